"""The protocol, with real connections in separate threads."""

import threading
import time
from contextlib import ExitStack
from contextvars import copy_context
from datetime import timedelta
from functools import partial

import pytest
from django.db import connection, transaction
from django.db.models import F
from django.db.transaction import TransactionManagementError

import locking
from locking import LockBackendError, LockLost, LockNotAvailable, ObjectOutdated, Owner
from locking.leases.housekeeping import clear_stale
from locking.models import Gate, Lease
from locking.store import store_for
from locking.testing import expire
from tests.connections import (
    TIMEOUT,
    elsewhere,
    open_transaction,
    row_locks,
    start,
    together,
    wait_until_blocked,
)
from tests.testapp.models import Account, Doc, Folder, Report, Section, Tag

pytestmark = [pytest.mark.django_db(transaction=True), pytest.mark.usefixtures("long_patience")]


def save_as(owner, instance):
    with locking.acting_as(owner):
        instance.save()


def wait_for_expiry(held):
    while store_for("default").now() <= held.expires_at.timestamp() * 1e6 + 1000:
        time.sleep(0.02)


def test_both_read_one_locks_and_the_other_is_told_who(doc, alice, bob):
    theirs = elsewhere(Doc.objects.get)
    locking.acquire(doc, owner=alice)
    for attempt in (lambda: locking.acquire(theirs, owner=bob), theirs.save, theirs.delete):
        with pytest.raises(LockNotAvailable, match="held by 'Alice' since") as refusal:
            elsewhere(attempt)
        assert [holder.label for holder in refusal.value.holders] == ["Alice"]


def test_both_read_one_saves_and_the_other_must_read_again(doc, alice, bob):
    theirs = elsewhere(Doc.objects.get)
    with locking.lock(doc, owner=alice):
        doc.title = "Alice's"
        doc.save()
    theirs.count = 1
    for attempt in (lambda: locking.acquire(theirs, owner=bob), theirs.save):
        with pytest.raises(ObjectOutdated):
            elsewhere(attempt)

    def read_again_and_save():
        theirs.refresh_from_db()
        with locking.lock(theirs, owner=bob):
            theirs.count = 1
            theirs.save()

    elsewhere(read_again_and_save)
    assert Doc.objects.values_list("title", "count").get() == ("Alice's", 1)


@pytest.mark.parametrize("target", [Doc.objects.all(), Doc], ids=["row", "model"])
@pytest.mark.parametrize(
    "write",
    [
        lambda doc: doc.save(),
        lambda doc: doc.delete(),
        lambda doc: Doc.objects.update(count=1),
        lambda doc: doc.sections.create(),
    ],
    ids=["save", "delete", "update", "part"],
)
def test_a_write_that_races_a_grant_sees_the_lease(doc, alice, target, write):
    with open_transaction(lambda: locking.acquire(target, owner=alice)):
        writer = start(write, doc)
        wait_until_blocked(writer)
    with pytest.raises(LockNotAvailable, match="Alice"):
        writer.result(TIMEOUT)


def test_a_grant_that_races_a_write_sees_the_new_version(doc, alice):
    with open_transaction(lambda: Doc.objects.get().save()):
        acquirer = start(locking.acquire, doc, owner=alice)
        wait_until_blocked(acquirer)
    with pytest.raises(ObjectOutdated):
        acquirer.result(TIMEOUT)


def test_a_model_wide_grant_waits_for_an_insert_in_flight(alice):
    def lock_and_count():
        with locking.lock(Doc):
            return Doc.objects.count()

    with open_transaction(Report.objects.create):
        acquirer = start(lock_and_count)
        wait_until_blocked(acquirer)
    assert acquirer.result(TIMEOUT) == 1


@pytest.mark.parametrize("commit", [True, False])
def test_an_uncommitted_lease_refuses_in_bounded_time_and_goes_with_a_rollback(
    doc, alice, bob, short_patience, commit
):
    with open_transaction(lambda: locking.acquire(doc, owner=alice), commit=commit):
        assert Doc.objects.get() == doc  # Readers never wait.
        for attempt in (lambda: locking.acquire(doc, owner=bob), doc.save):
            with pytest.raises(LockNotAvailable, match="still open") as refusal:
                attempt()
            assert refusal.value.holders == []
    assert locking.is_locked(doc) is commit


def test_a_holder_whose_transaction_is_open_is_still_named(doc, alice, bob, short_patience):
    locking.acquire(doc, owner=alice)
    with open_transaction(lambda: save_as(alice, Doc.objects.get())):
        for attempt in (lambda: locking.acquire(doc, owner=bob), doc.save):
            with pytest.raises(LockNotAvailable, match="Alice"):
                attempt()


@row_locks
def test_a_timeout_leaves_the_callers_transaction_usable(doc, alice, bob, short_patience):
    with open_transaction(lambda: locking.acquire(doc, owner=alice)), transaction.atomic():
        Account.objects.create()
        with pytest.raises(LockNotAvailable):
            locking.acquire(doc, owner=bob)
        Account.objects.create()
    assert Account.objects.count() == 2


def test_no_state_is_left_on_the_connection(doc, alice):
    setting = {
        "postgresql": "SELECT current_setting('lock_timeout')",
        "mysql": "SELECT @@innodb_lock_wait_timeout",
        "sqlite": "PRAGMA busy_timeout",
    }[connection.vendor]

    def read():
        return store_for("default").query(setting)

    before = read()
    with transaction.atomic(), locking.lock(doc), locking.lock(Account):
        doc.save()
        with pytest.raises(LockNotAvailable):
            locking.acquire(doc, owner=alice)
        assert read() == before
    assert read() == before


@row_locks
def test_writers_to_different_rows_do_not_queue(doc, alice, bob, short_patience):
    other = Doc.objects.create()

    def work(row, owner):
        with locking.lock(row, owner=owner) as held:
            held.renew()
            row.save()
            row.sections.create()
            row.tags.create()
            Doc.objects.filter(pk=row.pk).update(count=1)
            Doc.objects.create()

    with open_transaction(lambda: work(doc, alice)):
        work(other, bob)
    assert Doc.objects.filter(count=1).count() == 2


@row_locks
def test_shared_grants_do_not_queue(doc, alice, bob, short_patience):
    with open_transaction(lambda: locking.acquire(doc, owner=alice, shared=True)):
        locking.acquire(doc, owner=bob, shared=True)
    assert len(locking.holders(doc)) == 2


def test_a_renewal_in_flight_is_not_taken_over(doc, alice, bob):
    held = locking.acquire(doc, owner=alice, ttl=2)
    seen = locking.acquire(doc, owner=alice, ttl=2)
    with open_transaction(lambda: held.renew(ttl=300)):
        wait_for_expiry(seen)
        rival = start(locking.acquire, doc, owner=bob)
        wait_until_blocked(rival)
    with pytest.raises(LockNotAvailable, match="Alice"):
        rival.result(TIMEOUT)


def test_clean_up_spares_a_lease_that_is_being_renewed(doc, alice):
    held = locking.acquire(doc, owner=alice, ttl=2)
    seen = locking.acquire(doc, owner=alice, ttl=2)
    with open_transaction(lambda: held.renew(ttl=300)):
        wait_for_expiry(seen)
        cleaner = start(lambda: list(clear_stale("default")))
        wait_until_blocked(cleaner) if connection.vendor == "sqlite" else cleaner.result(TIMEOUT)
    assert cleaner.result(TIMEOUT) == [(1, 0, 0)]
    assert locking.is_locked(doc, by=alice)


def test_a_takeover_waits_for_a_fenced_write_to_commit(doc, bob):
    written, finish = threading.Event(), threading.Event()
    blocks = []

    def hold_and_write():
        with locking.lock(doc, ttl=2) as held, transaction.atomic():
            Account.objects.create()
            blocks.append(held)
            written.set()
            finish.wait(TIMEOUT)

    def take_over():
        locking.acquire(doc, owner=bob)
        return Account.objects.count()

    holder = start(hold_and_write)
    written.wait(TIMEOUT)
    wait_for_expiry(blocks[0])
    rival = start(take_over)
    wait_until_blocked(rival)
    finish.set()
    holder.result(TIMEOUT)
    assert rival.result(TIMEOUT) == 1


def test_a_holder_that_was_paused_past_its_ttl_is_fenced(doc, bob):
    with locking.lock(doc, ttl=0.05) as held:
        wait_for_expiry(held)
        elsewhere(lambda: locking.acquire(doc, owner=bob).release())
        with pytest.raises(LockLost) as lost:
            doc.save()
    assert lost.value.reason == "expired"


def test_update_writes_only_rows_that_it_checked_and_that_still_match(alice):
    spent, kept = Account.objects.create(balance=5), Account.objects.create(balance=5)

    def spend_and_add_a_held_row():
        Account.objects.filter(pk=spent.pk).update(balance=0)
        locking.acquire(Account.objects.create(name="held", balance=5), owner=alice)

    with open_transaction(spend_and_add_a_held_row):
        updater = start(Account.objects.filter(balance=5).update, balance=F("balance") - 5)
        wait_until_blocked(updater)
    if connection.vendor == "sqlite":  # It chooses its rows only once it is the one writer.
        with pytest.raises(LockNotAvailable):
            updater.result(TIMEOUT)
    else:
        assert updater.result(TIMEOUT) == 1
        assert Account.objects.get(pk=kept.pk).balance == 0
    assert Account.objects.get(pk=spent.pk).balance == 0
    assert Account.objects.get(name="held").balance == 5


@pytest.mark.parametrize("through", ["instance", "queryset"])
def test_a_cascade_spares_a_row_that_was_moved_away_meanwhile(through):
    folder = Folder.objects.create()
    Doc.objects.create(folder=folder)
    with open_transaction(lambda: Doc.objects.update(folder=None)):
        deleter = start(folder.delete if through == "instance" else Folder.objects.all().delete)
        wait_until_blocked(deleter)
    deleter.result(TIMEOUT)
    assert (Folder.objects.count(), Doc.objects.count()) == (0, 1)


def test_a_part_that_moved_meanwhile_is_guarded_by_its_new_whole(doc, alice):
    doc.sections.create()
    other = Doc.objects.create()

    def move_and_hold():
        Section.objects.update(doc=other)
        locking.acquire(Doc.objects.filter(pk=other.pk), owner=alice)

    with open_transaction(move_and_hold):
        writer = start(Section.objects.update, title="x")
        wait_until_blocked(writer)
    with pytest.raises(LockNotAvailable, match="Alice"):
        writer.result(TIMEOUT)


def test_an_upsert_does_not_overwrite_a_row_that_was_inserted_and_leased_meanwhile(alice):
    by = ["name"] if connection.features.supports_update_conflicts_with_target else None
    with open_transaction(lambda: locking.acquire(Account.objects.create(name="a"), owner=alice)):
        writer = start(
            Account.objects.bulk_create,
            [Account(name="a", balance=9)],
            update_conflicts=True,
            unique_fields=by,
            update_fields=["balance"],
        )
        wait_until_blocked(writer)
    with pytest.raises(LockNotAvailable, match="Alice"):
        writer.result(TIMEOUT)
    assert Account.objects.get().balance == 0


class TestWaiting:
    def test_a_waiter_holds_no_row_lock_and_gets_the_lease_on_release(self, doc, alice, settings):
        settings.LOCKING_BUSY_TIMEOUT = 1
        held = locking.acquire(doc, owner=alice)
        polled = threading.Event()

        def note(execute, sql, *args):
            result = execute(sql, *args)
            if "locking_lease" in sql:
                polled.set()
            return result

        def wait():
            copy = Doc.objects.get()
            in_transaction = connection.vendor != "sqlite"
            with connection.execute_wrapper(note), ExitStack() as stack:
                if in_transaction:
                    stack.enter_context(transaction.atomic())
                locking.acquire(copy, owner=Owner(), wait=TIMEOUT, on_outdated="reload")
            return copy.title

        waiter = start(wait)
        polled.wait(TIMEOUT)
        doc.title = "Alice's"
        save_as(alice, doc)
        held.release()
        assert waiter.result(TIMEOUT) == "Alice's"

    def test_the_budget_runs_out(self, doc, alice, bob):
        locking.acquire(doc, owner=alice)
        with pytest.raises(LockNotAvailable, match="Alice"):
            locking.acquire(doc, owner=bob, wait=timedelta(milliseconds=50))

    @pytest.mark.only_on("sqlite")
    def test_inside_a_sqlite_transaction_it_is_an_error(self, doc, alice):
        with transaction.atomic(), pytest.raises(TransactionManagementError, match="wait cannot"):
            locking.acquire(doc, owner=alice, wait=1)


@pytest.mark.only_on("mysql")
def test_gates_are_made_by_migrate_or_else_on_demand(doc, alice):
    assert Gate.objects.count() > 10
    Gate.objects.all().delete()
    with open_transaction(lambda: locking.acquire(Doc, owner=alice)):
        writer = start(doc.save)
        wait_until_blocked(writer)
    with pytest.raises(LockNotAvailable):
        writer.result(TIMEOUT)
    assert Gate.objects.count() == 1


def test_the_current_owner_and_unguarded_stay_in_their_thread(doc):
    with locking.lock(doc), locking.unguarded(), pytest.raises(LockNotAvailable):
        elsewhere(doc.save)


def test_the_primary_key_backs_up_exclusivity(doc, alice, bob, monkeypatch):
    locking.acquire(doc, owner=alice)
    monkeypatch.setattr("locking.leases.grants.sweep", lambda store, *args: (store.now(), []))
    with pytest.raises(LockBackendError):
        locking.acquire(doc, owner=bob)
    expire(doc)
    assert Lease.objects.get().label == "Alice"


@row_locks
@pytest.mark.parametrize(
    "attempt",
    [
        lambda: Doc.objects.get().save(),
        lambda: locking.acquire(Doc.objects.get(), owner=Owner()),
        lambda: locking.acquire(Doc, owner=Owner()),
    ],
    ids=["save", "row", "model"],
)
def test_a_refused_rivals_open_transaction_is_not_in_the_holders_way(
    doc, alice, attempt, short_patience
):
    locking.acquire(doc, owner=alice)

    def be_refused():
        Tag.objects.create()
        with pytest.raises(LockNotAvailable):
            attempt()

    with open_transaction(be_refused):
        save_as(alice, doc)


@row_locks
def test_releasing_a_lease_that_is_now_anothers_waits_for_nothing(doc, alice, bob):
    lapsed = locking.acquire(doc, owner=alice)
    expire(doc)
    held = locking.acquire(doc, owner=bob)
    with open_transaction(held.renew):
        start(lapsed.release).result(TIMEOUT / 3)
    assert locking.is_locked(doc, by=bob)


def test_threads_begun_inside_a_block_exclude_each_other(doc):
    both_tried = threading.Barrier(2)

    def job():
        try:
            with locking.lock(doc):
                both_tried.wait(TIMEOUT)
        except LockNotAvailable:
            both_tried.wait(TIMEOUT)
            return False
        return True

    with locking.lock(Account):
        jobs = [partial(copy_context().run, job) for _ in range(2)]
        assert sorted(together(*jobs)) == [False, True]
