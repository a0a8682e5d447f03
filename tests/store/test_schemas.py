"""PostgreSQL's schemas and roles. Tenants here have a table each, and share the lease table."""

import io
import os
from contextlib import contextmanager

import pytest
from django.core.management import call_command
from django.db import connection, transaction

import locking
from locking import LockBackendError, LockNotAvailable, Owner
from locking.editing.queues import Queue
from locking.models import Lease
from locking.store import postgresql_shortcuts as shortcuts
from locking.testing import expire
from tests.connections import open_transaction
from tests.testapp.models import Account

pytestmark = [pytest.mark.only_on("postgresql"), pytest.mark.django_db]

SCHEMAS = ["public", "one", "two"]


def sql(text):
    with connection.cursor() as cursor:
        cursor.execute(text)


def command(*args):
    output = io.StringIO()
    call_command(*args, stdout=output)
    return output.getvalue()


@contextmanager
def tenant(name):
    sql(f"SET search_path = {name}, public")
    try:
        yield Account.objects.first()
    finally:
        sql("RESET search_path")


@pytest.fixture
def tenants():
    for name in SCHEMAS[1:]:
        sql(f"CREATE SCHEMA {name}")
        sql(f"CREATE TABLE {name}.testapp_account (LIKE public.testapp_account INCLUDING ALL)")
    for name in SCHEMAS:
        with tenant(name):
            Account.objects.create(pk=1)
    yield
    sql("DROP SCHEMA one, two CASCADE")


@pytest.mark.usefixtures("tenants")
class TestTenants:
    def test_each_has_a_queue_of_its_own(self, alice):
        for name in SCHEMAS:
            with tenant(name) as row:
                locking.acquire(row, owner=alice)
                Queue(row, Owner(label=name), "default").join(60)
        for name in reversed(SCHEMAS):
            with tenant(name) as row:
                assert Queue(row, alice, "default").standing().names == [name]
                locking.release(row, owner=alice)
                assert [holder.label for holder in locking.holders(row)] == [name]

    @pytest.mark.parametrize("shared", [False, True])
    @pytest.mark.parametrize("whole_model", [False, True])
    @pytest.mark.parametrize("home", ["public", "one"])
    def test_a_lease_holds_in_its_own_schema_alone(self, home, whole_model, shared, alice):
        with tenant(home) as row:
            locking.acquire(Account if whole_model else row, owner=alice, shared=shared)
        for name in set(SCHEMAS) - {home}:
            with tenant(name) as row:
                row.save()
                with locking.lock(row, Account):
                    assert len(locking.holders(row)) == 1
                assert locking.break_locks(Account) == Lease.objects.live().count() == 0
                assert "Alice" not in command("list_locks")
                locking.release(Account if whole_model else row, owner=alice)
                locking.release_all(alice)
        with tenant(home) as row, pytest.raises(LockNotAvailable, match="Alice"):
            row.save()

    def test_one_owner_has_a_lease_of_its_own_in_each(self, alice):
        for name in SCHEMAS * 2:
            with tenant(name) as row:
                locking.acquire(row, owner=alice)
        for count, name in enumerate(SCHEMAS):
            assert Lease.objects.count() == len(SCHEMAS) - count
            with tenant(name) as row:
                assert locking.renew(row, owner=alice)
                locking.release(row, owner=alice)
                with pytest.raises(locking.LockLost):
                    locking.renew(row, owner=alice)

    def test_a_block_may_visit_another_schema_and_end_there(self):
        with tenant("one") as row, locking.lock(row):
            sql("SET search_path = two, public")
            Account.objects.update(balance=1)
        assert not Lease.objects.exists()

    def test_an_older_releases_lease_holds_everywhere_and_can_be_renewed(self, alice):
        locking.acquire(Account.objects.get(), owner=alice)
        Lease.objects.update(table_oid=0)
        with tenant("one") as row:
            with pytest.raises(LockNotAvailable):
                row.save()
            locking.acquire(row, owner=alice)
            sql("DELETE FROM testapp_account")
            assert "0 orphaned" in command("clear_stale_locks")
        assert Lease.objects.count() == 1

    def test_clean_up_judges_the_live_leases_of_its_own_schema_alone(self):
        for name in SCHEMAS:
            with tenant(name) as row:
                held = locking.acquire(row, owner=Owner(label=name))
                with locking.acting_as(held.owner):
                    expire(row) if name == "public" else row.delete()
        with tenant("two"):
            assert "1 expired lease and 1 orphaned lease" in command("clear_stale_locks")
        assert Lease.objects.get().label == "one"

    @pytest.mark.django_db(transaction=True)
    @pytest.mark.parametrize("home", ["public", "one"])
    def test_a_grant_in_flight_does_not_hold_up_another_schemas(self, home, short_patience, alice):
        def take():
            sql("SET search_path = two, public")
            locking.acquire(Account.objects.get(), owner=Owner())

        with open_transaction(take), tenant(home) as row:
            locking.acquire(row, owner=alice)
        with tenant("two") as row:
            assert not locking.is_locked(row, by=alice)


def test_a_lease_holds_through_a_view_of_the_same_name(alice):
    locking.acquire(Account.objects.create(), owner=alice)
    sql("CREATE SCHEMA one")
    sql("CREATE VIEW one.testapp_account AS TABLE public.testapp_account")
    with tenant("one") as row, pytest.raises(LockNotAvailable, match="Alice"):
        row.save()


@pytest.fixture
def role():
    """In the test's transaction, which takes the role away again."""
    name = f"leases_role_{os.getpid()}"
    sql(f"CREATE ROLE {name}")
    sql(f"GRANT SELECT, INSERT, UPDATE, DELETE ON ALL TABLES IN SCHEMA public TO {name}")
    yield name
    sql("RESET ROLE")
    shortcuts._installed.clear()


def test_a_role_that_may_not_call_the_functions_can_save_and_take_leases(role, doc):
    sql("REVOKE EXECUTE ON ALL FUNCTIONS IN SCHEMA public FROM PUBLIC")
    shortcuts._installed.clear()  # As in a new process, which first works as the owner.
    doc.save()
    sql(f"SET ROLE {role}")
    doc.save()
    with locking.lock(doc):
        assert locking.is_locked(doc)


def test_a_right_that_is_revoked_meanwhile_costs_one_retry(role, doc):
    doc.save()
    sql("REVOKE EXECUTE ON ALL FUNCTIONS IN SCHEMA public FROM PUBLIC")
    sql(f"SET ROLE {role}")
    with pytest.raises(LockBackendError), transaction.atomic():
        doc.save()
    doc.save()


def test_clean_up_keeps_the_lease_of_a_row_that_a_policy_hides(role, alice):
    locking.acquire(Account.objects.create(), owner=alice)
    sql("ALTER TABLE testapp_account ENABLE ROW LEVEL SECURITY")
    sql(f"SET ROLE {role}")
    assert not Account.objects.exists()
    assert "0 orphaned" in command("clear_stale_locks")
