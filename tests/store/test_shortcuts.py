"""The one-statement forms of the protocol. Most are only taken outside a transaction."""

from contextlib import nullcontext

import pytest
from django.core.management import call_command
from django.db import connection, models, transaction
from django.db.models.signals import post_save
from django.test.utils import isolate_apps

import locking
from locking import LockLost, LockNotAvailable, ObjectDeleted, ObjectOutdated
from locking.models import Lease, LockableModel
from locking.rows.tables import row_of
from locking.store import store_for
from locking.store.shortcuts import Claim, Witness
from locking.testing import expire
from tests.connections import elsewhere, open_transaction, row_locks
from tests.receivers import receiving
from tests.testapp.models import Account, Legacy, Quote, Ticket

pytestmark = pytest.mark.django_db(transaction=True)


def by_database(postgresql, mysql, sqlite):
    return locals()[connection.vendor]


@pytest.fixture
def row():
    account = Account.objects.create()
    account.save()  # The first use asks the database what it has.
    return account


@pytest.fixture(params=["alone", "with a receiver"])
def save(request):
    """On PostgreSQL, the first makes its claim in the UPDATE, and the second before it."""
    heard = receiving(post_save, lambda **kwargs: None, None)
    with nullcontext() if request.param == "alone" else heard:
        yield lambda instance: instance.save()


def claim(row, *witnesses, owners=()):
    store = store_for("default")
    with store.transaction():
        return store.claim_at_once(Claim(row_of(row), owners, witnesses))


class TestStatements:
    @pytest.mark.parametrize("model", [Account, Ticket, Legacy, Quote])
    def test_of_a_lease(self, row, model, alice, statements):
        instance = model.objects.create()
        with statements() as to_take:
            held = locking.acquire(instance, owner=alice, ttl=100)
        lease = Lease.objects.get()
        assert (lease.label, lease.expires_at) == ("Alice", held.expires_at)
        assert (lease.expires_at - lease.acquired_at).total_seconds() == 100
        with statements() as to_release:
            held.release()
        assert not Lease.objects.exists()
        assert (len(to_take), len(to_release)) == by_database((1, 1), (2, 2), (1, 1))

    @pytest.mark.parametrize("model", [Account, Ticket, Legacy])
    @pytest.mark.parametrize("others", [None, 0, 30], ids=["free", "in a block", "in a large one"])
    def test_of_a_save(self, row, model, others, statements):
        instance = model.objects.create()
        rest = [Account.objects.create() for _ in range(others or 0)]
        with nullcontext() if others is None else locking.lock(instance, *rest):
            if others:
                instance.save()  # This one reads every lease.
            with statements() as alone:
                instance.save()
            with receiving(post_save, lambda **kwargs: None, model), statements() as heard:
                instance.save()
        assert (len(alone), len(heard)) == by_database((1, 2), (2, 2), (3, 3))
        assert locking.revision(instance) == str(
            getattr(instance, "revision", 0) or instance.version
        )


class TestASave:
    @pytest.mark.parametrize("shared", [False, True])
    @pytest.mark.parametrize("whole_model", [False, True])
    def test_obeys_a_lease(self, row, save, alice, shared, whole_model):
        locking.acquire(Account if whole_model else row, owner=alice, shared=shared)
        version, row.balance = row.version, 5
        with pytest.raises(LockNotAvailable, match="Alice"):
            save(row)
        assert (row.version, Account.objects.get().balance) == (version, 0)
        with locking.acting_as(alice):
            save(row)
        assert Account.objects.values_list("version", "balance").get() == (row.version, 5)

    def test_removes_an_expired_lease_before_it_passes(self, row, save, alice):
        locking.acquire(row, owner=alice)
        expire(row)
        save(row)
        assert not Lease.objects.exists()
        assert Account.objects.get().version == row.version

    def test_of_an_outdated_or_deleted_copy_is_refused(self, row, save):
        Account.objects.update(balance=1)
        with pytest.raises(ObjectOutdated):
            save(row)
        assert Account.objects.get().balance == 1
        Account.objects.all().delete()
        with pytest.raises(ObjectDeleted):
            save(row)
        assert not Account.objects.exists()

    @pytest.mark.parametrize("lose", [locking.break_locks, expire])
    def test_is_fenced_by_another_rows_lease(self, row, save, doc, lose):
        with locking.lock(doc):
            save(row)
            lose(doc)
            with pytest.raises(LockLost):
                save(row)

    @pytest.mark.parametrize(
        ("end", "stored"), [(transaction.commit, 5), (transaction.rollback, 0)]
    )
    def test_without_autocommit_is_the_callers_to_end(self, row, save, end, stored):
        row.balance = 5
        transaction.set_autocommit(False)
        try:
            save(row)
        finally:
            end()
            transaction.set_autocommit(True)
        assert Account.objects.get().balance == stored

    def test_goes_on_after_the_block_has_deleted_a_row_that_it_shared(self, row, save, doc):
        with locking.lock(row, doc, shared=True):
            row.delete()
            call_command("clear_stale_locks", verbosity=0)
            assert Lease.objects.count() == 1
            save(doc)


@isolate_apps("tests.testapp")
def test_a_percent_sign_in_a_name(save, alice):
    class Rate(LockableModel):
        id = models.BigAutoField(primary_key=True, db_column="%%s")

        class Meta:
            app_label = "testapp"
            db_table = "100%%"  # As Django's own queries need it.

    table, key = map(connection.ops.quote_name, ["100%", "%s"])
    with connection.cursor() as cursor:
        cursor.execute(f"CREATE TABLE {table} ({key} bigint PRIMARY KEY, version bigint)")
        try:
            cursor.execute(f"INSERT INTO {table} VALUES (1, 1)")
            save(rate := Rate.objects.get())
            locking.acquire(rate, owner=alice)
            with pytest.raises(LockNotAvailable):
                save(rate)
        finally:
            cursor.execute(f"DROP TABLE {table}")


class TestAGrant:
    def test_is_refused_like_any_other(self, row, alice, bob):
        held = locking.acquire(Account, owner=alice)
        with pytest.raises(LockNotAvailable):
            locking.acquire(row, owner=bob)
        held.release()
        Account.objects.update(balance=1)
        with pytest.raises(ObjectOutdated):
            locking.acquire(row, owner=bob)
        Account.objects.all().delete()
        with pytest.raises(ObjectDeleted):
            locking.acquire(row, owner=bob)
        assert not Lease.objects.exists()

    def test_keeps_its_texts_as_they_are(self, row):
        owner = locking.Owner(label="O'Hara %s \\ ; é $$", info={"a": "'; --\\"})
        locking.acquire(row, owner=owner)
        [holder] = locking.holders(row)
        assert (holder.label, holder.info) == (owner.label, owner.info)


class TestARelease:
    @pytest.mark.parametrize("others", [0, 30])
    def test_ends_both_modes(self, row, alice, others):
        rest = [Account.objects.create() for _ in range(others)]
        locking.acquire(row, *rest, owner=alice, shared=True)
        locking.acquire(row, owner=alice).release()
        assert Lease.objects.count() == others

    def test_leaves_anothers_lease(self, row, alice, bob):
        locking.acquire(row, owner=alice)
        locking.release(row, owner=bob)
        assert locking.is_locked(row)

    def test_of_one_lease_in_a_large_grant_stops_its_block(self, row, alice):
        others = [Account.objects.create() for _ in range(30)]
        with locking.lock(*others, owner=alice):
            row.save()
            last = Lease.objects.order_by("pk").last()
            locking.release(Account.objects.get(pk=last.object_pk), owner=alice)
            with pytest.raises(LockLost):
                row.save()

    def test_of_nothing_does_not_wait_for_a_writer(self, row, alice, short_patience):
        with open_transaction(Account.objects.create):
            locking.release(row, owner=alice)


class TestAClaim:
    @pytest.fixture
    def witness(self, doc, alice):
        locking.acquire(doc, owner=alice)
        return Witness(*Lease.objects.values_list("id", "nonce", "stamp").get())

    def test_gives_the_version(self, row, witness):
        assert claim(row, witness) == claim(row, witness._replace(stamp=None)) == row.version

    @pytest.mark.parametrize("change", [{"id": 1}, {"nonce": 1}, {"stamp": 1}, {"until": 1}])
    def test_misses_unless_its_witness_is_as_it_was(self, row, witness, change):
        assert claim(row, witness, witness._replace(**change)) is None

    @row_locks
    @pytest.mark.parametrize("busy", ["the row", "the gate", "the witness"])
    def test_waits_for_nothing(self, row, doc, witness, alice, busy):
        in_flight = {
            "the row": lambda: Account.objects.update(balance=1),
            "the gate": lambda: locking.acquire(Account, owner=alice),
            "the witness": lambda: locking.renew(doc, owner=alice),
        }
        with open_transaction(in_flight[busy]):
            assert claim(row, witness) is None

    @row_locks
    def test_keeps_the_row_the_gate_and_the_witness(self, row, doc, witness, bob, short_patience):
        store = store_for("default")
        with store.transaction():
            assert store.claim_at_once(Claim(row_of(row), (), [witness]))
            for target in (row, Account):
                with pytest.raises(LockNotAvailable):
                    elsewhere(locking.acquire, target, owner=bob)
            with pytest.raises(LockNotAvailable):
                elsewhere(locking.break_locks, doc)
