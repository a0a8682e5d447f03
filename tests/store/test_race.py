"""Eight processes, released by a barrier, go for one lease. One must win each round."""

import multiprocessing

import pytest
from django.db import connections

import locking
from locking.models import Lease
from locking.testing import expire
from tests.connections import TIMEOUT

PROCESSES = 8
ROUNDS = 50


def contend(doc, barrier, outcomes):
    for _ in range(ROUNDS):
        owner = locking.Owner()
        barrier.wait(TIMEOUT)
        try:
            locking.acquire(doc, owner=owner)
        except Exception as error:
            outcomes.put(type(error).__name__)
        else:
            outcomes.put("won")


@pytest.mark.django_db(transaction=True)
@pytest.mark.filterwarnings("ignore:.*multi-threaded, use of fork:DeprecationWarning")
@pytest.mark.parametrize("start_from", ["a free row", "an expired lease"])
def test_one_winner_in_every_round(doc, start_from):
    context = multiprocessing.get_context("fork")
    barrier, outcomes = context.Barrier(PROCESSES + 1), context.Queue()
    locking.acquire(doc, owner=locking.Owner())
    connections.close_all()  # Each process must open its own.
    processes = [
        context.Process(target=contend, args=(doc, barrier, outcomes), daemon=True)
        for _ in range(PROCESSES)
    ]
    for process in processes:
        process.start()
    try:
        for _ in range(ROUNDS):
            locking.break_locks(doc) if start_from == "a free row" else expire(doc)
            assert Lease.objects.count() == (start_from == "an expired lease")
            barrier.wait(TIMEOUT)
            results = sorted(outcomes.get(timeout=TIMEOUT) for _ in processes)
            assert results == ["LockNotAvailable"] * (PROCESSES - 1) + ["won"]
    finally:
        for process in processes:
            process.kill()
            process.join()
