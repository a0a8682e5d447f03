"""The queue for a row, with owners and no pages, and its races on real connections."""

from contextlib import suppress
from functools import partial

import pytest
from django.db import connection

import locking
from locking import conf, signals
from locking.editing.queues import Queue, QueueFull
from locking.leases.acquiring import make_acquisition, obtain
from locking.models import Lease, Waiter
from locking.owners import ActingOwner
from locking.testing import expire
from tests.connections import (
    TIMEOUT,
    open_transaction,
    row_locks,
    start,
    together,
    wait_until_blocked,
)
from tests.testapp.models import Doc, Event

pytestmark = [pytest.mark.django_db(transaction=True), pytest.mark.usefixtures("long_patience")]

ROUNDS = 4


def queue_of(obj, owner):
    return Queue(obj, owner, "default")


def ask(obj, owner):
    queue_of(obj, owner).join(60)


def poll(obj, owner):
    return queue_of(obj, owner).stay(60)


def holders(obj):
    return [holder.label for holder in locking.holders(obj)]


def barge(obj):
    with suppress(locking.LockNotAvailable):
        locking.acquire(obj, owner=locking.Owner(label="Barger"), on_outdated="ignore")


def write(obj):
    with suppress(locking.LockNotAvailable):
        Doc.objects.filter(pk=obj.pk).update(title="Barged")


def take_over(obj, **options):
    acquisition = make_acquisition(
        [obj], ActingOwner.chosen(locking.Owner(label="Boss")), **options
    )
    acquisition.displace = lambda lease: True
    obtain(acquisition)


@pytest.fixture
def held(doc, alice):
    return locking.acquire(doc, owner=alice)


def test_an_ordinary_acquire_claims_a_reservation_and_is_announced(doc, held, bob):
    ask(doc, bob)
    held.release()
    queue, heard = queue_of(doc, bob), []
    assert queue.place(queue.standing()) == 0

    def receiver(owner, **facts):
        heard.append(owner)

    signals.lease_acquired.connect(receiver)
    try:
        locking.acquire(doc, owner=bob)
    finally:
        signals.lease_acquired.disconnect(receiver)
    assert (queue.place(queue.standing()), heard, Waiter.objects.count()) == (None, [bob], 0)


def test_asking_for_a_part_asks_for_its_whole(event, alice, bob):
    locking.acquire(event, owner=alice, on_outdated="ignore")
    ask(event.slides.first(), bob)
    assert queue_of(event, alice).standing().names == ["Bob"]
    locking.release_all(alice)
    assert holders(event) == ["Bob"]


def test_a_nameless_waiter_is_served_too(doc, held):
    ask(doc, locking.Owner())
    held.release()
    assert holders(doc) == [""]


def test_releasing_both_modes_at_once_passes_it_on(doc, held, alice, bob):
    locking.acquire(doc, owner=alice, shared=True)
    ask(doc, bob)
    locking.release(doc, owner=alice)
    assert holders(doc) == ["Bob"]


@pytest.mark.parametrize("whole_model", [False, True])
def test_nothing_is_reserved_under_the_holders_other_lease(doc, held, alice, bob, whole_model):
    ask(doc, bob)
    locking.acquire(Doc if whole_model else doc, owner=alice, shared=True)
    Lease.objects.filter(shared=False).update(expires_at=0)
    queue = queue_of(doc, bob)
    assert (queue.place(queue.stay(60)), holders(doc)) == (1, ["Alice"])
    locking.release_all(alice)
    assert queue.place(queue.stay(60)) == 0


@pytest.mark.parametrize("lapses", [False, True])
def test_any_row_of_a_large_grant_passes_on(alice, bob, lapses):
    events = [Event.objects.create() for _ in range(12)]
    held = locking.acquire(*events, owner=alice)
    for event in events:
        ask(event, bob)
    expire(*events) if lapses else held.release()
    for event in events:
        assert queue_of(event, alice).standing().reserved_for.label == "Bob"


def test_a_deleted_row_cannot_be_asked_for(doc, bob):
    Doc.objects.all().delete()
    with pytest.raises(locking.ObjectDeleted):
        ask(doc, bob)


class TestRaces:
    @pytest.mark.parametrize("rival", [barge, write])
    def test_a_rival_cannot_pass_a_release_in_flight(self, doc, held, bob, rival):
        ask(doc, bob)
        with open_transaction(held.release):
            future = start(rival, doc)
            wait_until_blocked(future) if connection.vendor == "sqlite" else future.result(TIMEOUT)
        future.result(TIMEOUT)
        assert (holders(doc), Doc.objects.get().title) == (["Bob"], "first")

    def test_a_release_sees_a_request_in_flight(self, doc, held, bob):
        with open_transaction(partial(ask, doc, bob)):
            wait_until_blocked(future := start(held.release))
        future.result(TIMEOUT)
        assert holders(doc) == ["Bob"]

    @pytest.mark.parametrize("ahead", [[], ["Carol"]])
    def test_a_request_sees_a_release_in_flight(self, doc, held, bob, ahead):
        for label in ahead:
            ask(doc, locking.Owner(label=label))
        with open_transaction(held.release):
            wait_until_blocked(future := start(ask, doc, bob))
        future.result(TIMEOUT)
        assert holders(doc) == (ahead or ["Bob"])
        assert queue_of(doc, bob).standing().names == ["Bob"] * len(ahead)

    @row_locks
    @pytest.mark.parametrize("shared", [False, True])
    def test_a_takeover_displaces_a_reservation_in_flight(self, doc, held, bob, shared):
        ask(doc, bob)
        with open_transaction(held.release):
            wait_until_blocked(future := start(take_over, doc, shared=shared))
        future.result(TIMEOUT)
        assert holders(doc) == ["Boss"]

    def test_a_renewal_in_flight_is_not_passed_on(self, doc, held, bob):
        ask(doc, bob)
        expire(doc)
        with open_transaction(lambda: Lease.objects.update(expires_at=2**55)):
            wait_until_blocked(future := start(poll, doc, bob))
        future.result(TIMEOUT)
        assert holders(doc) == ["Alice"]

    @pytest.mark.parametrize("lapses", [False, True])
    def test_the_row_goes_down_the_queue_through_a_crowd(self, doc, held, alice, lapses):
        owners = [alice, *(locking.Owner(label=f"No. {n}") for n in range(ROUNDS + 1))]
        ask(doc, owners[1])
        for holder, first, newcomer in zip(owners, owners[1:], owners[2:], strict=False):
            leave = partial(expire, doc) if lapses else partial(locking.release, doc, owner=holder)
            together(
                leave,
                partial(poll, doc, first),
                partial(barge, doc),
                partial(write, doc),
                partial(ask, doc, newcomer),
            )
            standing = poll(doc, first)
            assert (standing.reserved_for.label, standing.names) == (first.label, [newcomer.label])
            locking.acquire(doc, owner=first)
        assert Doc.objects.get().title == "first"

    def test_a_crowd_cannot_overfill_the_queue(self, doc, held, monkeypatch):
        def try_asking():
            with suppress(QueueFull):
                ask(doc, locking.Owner())
                return True

        monkeypatch.setattr(conf, "MAX_WAITERS", 3)
        assert together(*[try_asking] * 6).count(True) == Waiter.objects.count() == 3
