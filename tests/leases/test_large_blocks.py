"""A block of many leases checks a few for each write, and still notices the loss of any."""

from contextlib import nullcontext

import pytest
from django.core.management import call_command
from django.db import connection, transaction

import locking
from locking import LockLost, LockNotAvailable, Owner
from locking.guards import locked_rows
from locking.leases.housekeeping import clear_stale
from locking.models import Lease
from locking.store import store_for
from locking.store.base import Store
from locking.store.fences import claim_of
from locking.store.postgresql_shortcuts import IS_UNCHANGED
from locking.store.records import EPOCH
from locking.testing import expire
from tests.connections import elsewhere, open_transaction, row_locks
from tests.testapp.models import Account

pytestmark = pytest.mark.django_db

SIZE = 30


@pytest.fixture
def rows(db):
    Account.objects.bulk_create(Account() for _ in range(SIZE))
    return list(Account.objects.all())


@pytest.fixture
def leases_read(monkeypatch):
    """How many leases each check has read, step by step or in a shortcut."""
    counts, read = [], Store.lock_leases

    def counting(store, ids, *args, **kwargs):
        counts.append(len(ids))
        return read(store, ids, *args, **kwargs)

    def counting_witnesses(*args):
        if claim := claim_of(*args):
            counts.append(len({witness.id for witness in claim.witnesses}))
        return claim

    monkeypatch.setattr(Store, "lock_leases", counting)
    monkeypatch.setattr(locked_rows, "claim_of", counting_witnesses)
    return counts


def move_the_clock_on(monkeypatch, seconds):
    store = store_for("default")
    monkeypatch.setattr(type(store), "now_sql", f"({store.now_sql} + {seconds * 10**6})")
    if connection.vendor == "postgresql":  # The test's rollback brings the real one back.
        store.execute(f"DROP FUNCTION {IS_UNCHANGED}")
        store.install([])


def bystanders(rows):
    """Two rows, of which neither is the anchor's."""
    anchor = Lease.objects.order_by("pk").first()
    return [row for row in rows if str(row.pk) != anchor.object_pk][:2]


@pytest.mark.parametrize("shared", [False, True])
@pytest.mark.parametrize("found", [False, True], ids=["taken", "found"])
def test_only_the_first_write_reads_them_all(rows, leases_read, alice, shared, found):
    if found:
        locking.acquire(*rows, owner=alice, shared=shared)
    with locking.lock(Account.objects.all(), owner=alice, shared=shared) as held:
        for row in rows:
            with locking.lock(row, shared=shared):
                row.save()
            held.renew()
    assert leases_read[0] == SIZE
    assert max(leases_read[1:]) <= 2


def shorten(row, held):
    locking.renew(row, owner=held.owner, ttl=1e-6)


def shorten_by_asking_again(row, held):
    locking.acquire(row, owner=held.owner, ttl=1e-6)


def lapse_unseen_and_be_taken(row, held):
    Lease.objects.filter(object_pk=row.pk).update(expires_at=EPOCH)
    locking.acquire(row, owner=Owner())


def lapse_unseen_and_be_cleared(row, held):
    Lease.objects.filter(object_pk=row.pk).update(expires_at=EPOCH)
    call_command("clear_stale_locks", verbosity=0)


@pytest.mark.parametrize("which", ["the anchor", "another"])
@pytest.mark.parametrize(
    "lose",
    [
        lambda row, held: locking.break_locks(row),
        lambda row, held: locking.release(row, owner=held.owner),
        lambda row, held: expire(row),
        pytest.param(lapse_unseen_and_be_taken, marks=pytest.mark.django_db(transaction=True)),
        lapse_unseen_and_be_cleared,
        # SQLite's clock may not have moved on by the time of the write.
        pytest.param(shorten, marks=row_locks),
        pytest.param(shorten_by_asking_again, marks=row_locks),
    ],
)
def test_losing_any_one_stops_writes_to_every_row(rows, lose, which):
    with locking.lock(*rows) as held:
        written, lost = bystanders(rows)
        if which == "the anchor":
            lost = Account.objects.get(pk=Lease.objects.order_by("pk").first().object_pk)
        written.save()
        lose(lost, held)
        for write in (written.save, Account.objects.create):
            with pytest.raises(LockLost):
                write()


def test_a_row_whose_lease_was_removed_with_no_stamp_is_not_written(rows):
    with locking.lock(*rows):
        first, second = bystanders(rows)
        first.save()
        Lease.objects.filter(object_pk=second.pk).delete()  # As an older release would.
        with pytest.raises(LockLost):
            second.save()


def test_renewing_the_anchor_alone_does_not_vouch_for_the_rest(rows, monkeypatch):
    with locking.lock(*rows, ttl=100):
        written, _ = bystanders(rows)
        written.save()
        anchor = Account.objects.get(pk=Lease.objects.order_by("pk").first().object_pk)
        with locking.lock(anchor, written, ttl=1000):
            pass
        move_the_clock_on(monkeypatch, 200)
        with pytest.raises(LockLost, match="expired"):
            written.save()


@pytest.mark.parametrize("shared", [False, True])
def test_a_harmless_change_costs_one_full_check(rows, leases_read, shared):
    with locking.lock(*rows, shared=shared):
        written, deleted = bystanders(rows)
        deleted.delete()
        call_command("clear_stale_locks", verbosity=0)
        leases_read.clear()
        for _ in range(5):
            written.save()
    assert [count for count in leases_read if count > 3] == [SIZE]


def test_releasing_a_row_gives_up_its_lease_in_a_large_grant_and_its_other_one(rows, alice):
    locking.acquire(*rows, owner=alice)
    locking.acquire(rows[0], owner=alice, shared=True)
    locking.release(rows[0], owner=alice)
    assert not locking.is_locked(rows[0])


@row_locks
@pytest.mark.django_db(transaction=True)
def test_no_lease_of_the_block_is_removed_while_a_write_is_in_flight(rows, short_patience):
    with locking.lock(*rows):
        written, other = bystanders(rows)
        written.save()
        with transaction.atomic():
            written.save()
            with pytest.raises(LockNotAvailable, match="still open"):
                elsewhere(locking.break_locks, other)
            elsewhere(Lease.objects.filter(object_pk=other.pk).update, expires_at=EPOCH)
            assert elsewhere(lambda: list(clear_stale("default"))) == [(SIZE, 0, 0)]


def test_a_lease_that_a_plain_renewal_has_cut_short_is_noticed(rows, alice, monkeypatch):
    locking.acquire(*rows, owner=alice, ttl=10)
    with locking.lock(*rows, owner=alice, ttl=1000):
        written, other = bystanders(rows)
        written.save()
        locking.renew(other, owner=alice)
        move_the_clock_on(monkeypatch, 20)
        with pytest.raises(LockLost, match="expired"):
            written.save()


@row_locks
@pytest.mark.django_db(transaction=True)
def test_a_lapsed_grant_does_not_make_writers_to_different_rows_queue(rows, alice, short_patience):
    locking.acquire(*rows, owner=alice)
    first, second = bystanders(rows)
    expire(Account)
    if connection.vendor == "mysql":  # Where the first of them does hold the others up.
        next(row for row in reversed(rows) if row not in (first, second)).save()
    with open_transaction(first.save):
        second.save()
    assert not Lease.objects.filter(object_pk__in=[first.pk, second.pk]).exists()


@row_locks
@pytest.mark.django_db(transaction=True)
@pytest.mark.parametrize("around", [nullcontext, transaction.atomic])
def test_taking_a_lapsed_one_waits_for_a_write_in_flight(rows, short_patience, around):
    def take(row):
        Lease.objects.filter(object_pk=row.pk).update(expires_at=EPOCH)
        with around():
            locking.acquire(row, owner=Owner())

    with locking.lock(*rows):
        written, other = bystanders(rows)
        written.save()
        with transaction.atomic():
            written.save()
            with pytest.raises(LockNotAvailable, match="still open"):
                elsewhere(take, other)
