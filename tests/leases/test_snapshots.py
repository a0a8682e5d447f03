import pytest
from django.core.exceptions import ImproperlyConfigured
from django.db import DatabaseError, connection, transaction
from django.db.transaction import TransactionManagementError

import locking
from tests.connections import elsewhere
from tests.testapp.models import Account, Tag

pytestmark = pytest.mark.django_db(transaction=True)


def test_two_queries_see_one_moment_while_another_connection_commits():
    Account.objects.create(name="a", balance=10)
    Account.objects.create(name="b")

    @transaction.atomic
    def transfer():
        Account.objects.filter(name="a").update(balance=0)
        Account.objects.filter(name="b").update(balance=10)

    with locking.snapshot():
        first = Account.objects.get(name="a").balance
        elsewhere(transfer)
        assert first + Account.objects.get(name="b").balance == 10
    assert Account.objects.get(name="b").balance == 10


def test_the_moment_is_that_of_entering():
    with locking.snapshot():
        elsewhere(Tag.objects.create)
        assert not Tag.objects.exists()


def test_it_is_read_only_and_leaves_the_connection_as_it_was():
    with pytest.raises(DatabaseError, match=r"(?i)read.?only"), locking.snapshot():
        Tag.objects.create()
    with transaction.atomic():
        Account.objects.create()
        if connection.vendor == "sqlite":
            assert connection.transaction_mode == "IMMEDIATE"
        else:
            elsewhere(Tag.objects.create)
            assert Tag.objects.exists()


def test_it_raises_inside_atomic():
    with transaction.atomic(), pytest.raises(TransactionManagementError), locking.snapshot():
        pass


@pytest.mark.only_on("sqlite")
def test_sqlite_needs_wal(tmp_path):
    def without_wal():
        connection.settings_dict = {
            **connection.settings_dict,
            "NAME": tmp_path / "db",
            "OPTIONS": {},
        }
        with locking.snapshot():
            pass

    with pytest.raises(ImproperlyConfigured, match="WAL"):
        elsewhere(without_wal)
