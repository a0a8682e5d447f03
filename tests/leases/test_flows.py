"""Who owns a block's leases in generators, tasks, threads and forked processes."""

import asyncio
import multiprocessing
import os
from contextlib import suppress

import pytest
from asgiref.sync import sync_to_async
from django.db import connections

import locking
from locking import LockNotAvailable, UnitOfWork
from locking.models import Lease
from locking.testing import held_by_other
from tests.connections import TIMEOUT
from tests.testapp.models import Account, Doc

pytestmark = [
    pytest.mark.django_db(transaction=True),
    pytest.mark.filterwarnings("ignore:.*use of fork.. may lead to deadlocks"),
]


def run(main):
    """In a loop of its own, as a script would."""
    try:
        return asyncio.run(main())
    finally:
        asyncio.run(sync_to_async(connections.close_all)())


def has_no_owner():
    with locking.lock() as first:
        pass
    with locking.lock() as second:
        return first.owner != second.owner and UnitOfWork.current() is None


def rows(block):
    with block:
        yield 1
        yield 2


async def rows_async(block):
    async with block:
        yield 1
        yield 2


class TestGenerators:
    @pytest.mark.parametrize("order", [[0, 1], [1, 0]])
    def test_two_that_take_turns_each_keep_their_lease_to_the_end(self, doc, order):
        other = Doc.objects.create()
        generators = [rows(locking.lock(doc)), rows(locking.lock(doc, other))]
        list(map(next, generators))
        generators[order[0]].close()
        assert locking.is_locked(doc)
        doc.save()
        generators[order[1]].close()
        assert not Lease.objects.exists()
        assert has_no_owner()

    @pytest.mark.parametrize(
        "block", [locking.unguarded, UnitOfWork, lambda: locking.acting_as(locking.Owner())]
    )
    def test_our_other_blocks_leave_nothing_behind_either(self, doc, block):
        first, second = rows(block()), rows(block())
        next(first), next(second)
        first.close(), second.close()
        assert has_no_owner()
        with held_by_other(doc), pytest.raises(LockNotAvailable):
            doc.save()

    def test_an_async_one_is_released_after_a_break(self, doc):
        async def main():
            released = asyncio.Event()

            async def generator():
                try:
                    async with locking.lock(doc) as held:
                        yield held.owner
                finally:
                    released.set()

            async for owner in generator():  # noqa: B007
                break
            await asyncio.wait_for(released.wait(), TIMEOUT)
            async with locking.lock() as later:
                return later.owner == owner, await Lease.objects.acount()

        assert run(main) == (False, 0)

    @pytest.mark.parametrize("turns", range(4))
    def test_an_async_one_is_released_though_the_loop_is_about_to_end(self, doc, turns):
        async def main():
            async for _ in rows_async(locking.lock(doc)):
                break
            for _ in range(turns):
                await asyncio.sleep(0)

        run(main)
        assert not Lease.objects.exists()

    def test_a_plain_one_is_released_when_an_event_loop_drops_it(self, doc):
        async def main():
            generator = rows(locking.lock(doc))
            await sync_to_async(next)(generator)
            del generator
            return await sync_to_async(has_no_owner)()

        assert run(main)
        assert not Lease.objects.exists()


def test_tasks_that_share_one_block_object_each_leave_their_own_entry(doc):
    block = locking.lock(doc, shared=True)

    async def main():
        first_in, second_in, first_out = (asyncio.Event() for _ in range(3))

        async def first():
            async with block:
                first_in.set()
                await second_in.wait()
            first_out.set()

        async def second():
            await first_in.wait()
            async with block as held:
                second_in.set()
                await first_out.wait()
                return await sync_to_async(locking.is_locked)(doc, by=held.owner)

        return (await asyncio.gather(first(), second()))[1]

    assert run(main)


class TestForks:
    @pytest.mark.parametrize("owner", [None, locking.Owner(label="The job")])
    def test_workers_exclude_one_another_and_may_write_the_blocks_rows(self, doc, owner):
        job, fork = Account.objects.create(), multiprocessing.get_context("fork")
        both_tried = fork.Barrier(2)

        def work():
            try:
                with locking.lock(doc):
                    both_tried.wait(TIMEOUT)
            except LockNotAvailable:
                both_tried.wait(TIMEOUT)
                Account.objects.update(balance=1)

        with locking.lock(job, owner=owner):
            connections.close_all()
            workers = [fork.Process(target=work) for _ in range(2)]
            for worker in workers:
                worker.start()
            for worker in workers:
                worker.join(TIMEOUT)
        assert [worker.exitcode for worker in workers] == [0, 0]
        assert Account.objects.get().balance == 1

    def test_a_child_that_leaves_the_block_releases_nothing(self, doc):
        child = None
        try:
            with suppress(SystemExit), locking.lock(doc):
                connections.close_all()
                if not (child := os.fork()):
                    raise SystemExit
                os.waitpid(child, 0)
                assert locking.is_locked(doc)
        finally:
            if child == 0:
                os._exit(0)
