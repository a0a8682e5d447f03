"""``lock()``: nesting, fencing, and tasks."""

import asyncio
import threading

import pytest
from asgiref.sync import async_to_sync, sync_to_async
from django.core.management import call_command
from django.db import IntegrityError, transaction

import locking
from locking import LockBackendError, LockLost, LockNotAvailable
from locking.models import Lease
from locking.owners import acting_owner
from locking.store.base import Store
from locking.testing import expire
from tests.testapp.models import Account, Doc, Tag

pytestmark = pytest.mark.django_db


def modes(target):
    return [holder.shared for holder in locking.holders(target)]


def test_a_block_writes_as_its_owner_and_releases(doc):
    with locking.lock(doc) as held:
        doc.save()
        assert locking.is_locked(doc, by=held.owner)
    assert not Lease.objects.exists()
    assert acting_owner.get() is None


def test_it_acts_as_the_given_owner_else_the_current_one(doc, alice, bob):
    with locking.acting_as(alice):
        with locking.lock(doc) as held:
            assert held.owner == alice
        with locking.lock(doc, owner=bob) as held:
            assert held.owner == bob
            with locking.acting_as(alice), pytest.raises(LockNotAvailable):
                doc.save()


def test_on_exit_the_owner_holds_what_it_held_before(doc):
    other = Doc.objects.create()
    with locking.lock(doc, shared=True):
        with locking.lock(doc, other):
            with locking.lock(doc, shared=True), locking.lock(other):
                assert modes(doc) == modes(other) == [False]
            assert modes(doc) == modes(other) == [False]
        assert (modes(doc), modes(other)) == ([True], [])
        doc.save()
    assert not Lease.objects.exists()


def test_a_block_neither_shortens_nor_releases_a_lease_that_it_found(doc, alice):
    held = locking.acquire(doc, owner=alice, ttl=1000)
    with locking.lock(doc, owner=alice, ttl=1) as inner:
        inner.renew()
    assert locking.holders(doc)[0].expires_at >= held.expires_at


def test_an_exception_releases(doc):
    with pytest.raises(KeyError), locking.lock(doc):
        raise KeyError
    assert not Lease.objects.exists()


def test_leaving_a_broken_transaction_does_not_mask_the_exception(doc):
    Account.objects.create(name="taken")
    tag = Tag.objects.create()
    with pytest.raises(IntegrityError), transaction.atomic(), locking.lock(doc):
        Tag.objects.create(pk=tag.pk)
    assert not Lease.objects.exists()


def test_a_failed_release_is_raised_only_if_nothing_else_is(doc, monkeypatch, caplog):
    def fail(*args, **kwargs):
        raise LockBackendError("the connection was cut")

    monkeypatch.setattr(Store, "release", fail)
    with pytest.raises(KeyError), locking.lock(doc):
        raise KeyError
    assert "Could not release" in caplog.text
    with pytest.raises(LockBackendError), locking.lock(Tag.objects.create()):
        pass


WRITES = {
    "save": lambda account: account.save(),
    "create": lambda account: Account.objects.create(),
    "update": lambda account: Account.objects.update(balance=1),
    "delete": lambda account: account.delete(),
}


class TestFencing:
    @pytest.mark.parametrize("write", WRITES)
    @pytest.mark.parametrize(
        ("lose", "reason"), [(expire, "expired"), (locking.break_locks, "broken")]
    )
    def test_a_lost_lease_stops_writes_to_any_row(self, doc, write, lose, reason):
        account = Account.objects.create()
        before = list(Account.objects.values())
        with locking.lock(doc):
            lose(doc)
            with pytest.raises(LockLost) as lost:
                WRITES[write](account)
        assert lost.value.reason == reason
        assert list(Account.objects.values()) == before

    def test_taking_the_lease_again_does_not_mend_the_outer_block(self, doc):
        with locking.lock(doc):
            expire(doc)
            with locking.lock(doc), pytest.raises(LockLost):
                doc.save()

    def test_acting_as_is_no_fence(self, doc, alice):
        locking.acquire(doc, owner=alice)
        expire(doc)
        version = doc.version
        with locking.acting_as(alice):
            doc.save()
        assert doc.version > version

    def test_a_block_that_released_on_purpose_is_not_fenced(self, doc):
        with locking.lock(doc) as held:
            held.release()
            Doc.objects.create()
        assert Doc.objects.count() == 2

    def test_clean_up_after_the_block_deleted_its_row_loses_nothing(self, doc):
        with locking.lock(doc):
            doc.delete()
            call_command("clear_stale_locks", verbosity=0)
            assert not Lease.objects.exists()
            Account.objects.create()


def run(coroutine_function):
    return async_to_sync(coroutine_function)()


class TestAsync:
    def test_async_with(self, doc):
        async def main():
            async with locking.lock(doc) as held:
                await doc.asave()
                await held.arenew()
                async with locking.lock(doc) as inner:
                    assert inner.owner == held.owner
                return await Lease.objects.acount()

        assert run(main) == 1
        assert not Lease.objects.exists()

    def test_aacquire(self, doc, alice):
        async def main():
            held = await locking.aacquire(doc, owner=alice)
            with pytest.raises(LockNotAvailable):
                await doc.asave()
            await held.arelease()

        run(main)
        assert not Lease.objects.exists()

    @pytest.mark.parametrize(
        ("around", "winners"),
        [
            (lambda: locking.lock(), 1),
            (lambda: locking.lock(Doc), 1),
            (lambda: locking.lock(Doc.objects.all()), 1),
            (lambda: locking.lock(owner=locking.Owner()), 2),
        ],
        ids=[
            "an empty block",
            "a block on the model",
            "a block on the row",
            "one owner on purpose",
        ],
    )
    def test_sibling_tasks_exclude_each_other(self, doc, around, winners):
        async def sibling(both_tried):
            try:
                async with locking.lock(doc):
                    await both_tried.wait()
            except LockNotAvailable:
                await both_tried.wait()
                return 0
            return 1

        async def main():
            both_tried = asyncio.Barrier(2)
            async with around():
                return sum(await asyncio.gather(sibling(both_tried), sibling(both_tried)))

        assert run(main) == winners

    def test_a_task_may_use_the_leases_of_the_block_that_began_it(self, doc):
        async def child():
            async with locking.lock(doc):
                await doc.asave()

        async def main():
            async with locking.lock(doc):
                await asyncio.create_task(child())
                return await Lease.objects.acount()

        assert run(main) == 1

    def test_a_tasks_lease_on_its_blocks_row_is_its_own(self, doc):
        async def child():
            async with locking.lock(doc) as held:
                assert await sync_to_async(locking.renew)(doc, owner=held.owner)
                async with locking.lock(doc):
                    assert await Lease.objects.acount() == 2
                await sync_to_async(locking.release)(doc, owner=held.owner)
                assert await Lease.objects.acount() == 1

        async def main():
            async with locking.lock(doc) as held:
                await asyncio.create_task(child())
                await doc.asave()
                return await sync_to_async(locking.is_locked)(doc, by=held.owner)

        assert run(main)

    def test_a_task_that_outlives_the_block_is_not_fenced_by_it(self, doc):
        async def main():
            left = asyncio.Event()

            async def later():
                await left.wait()
                await Account.objects.acreate()

            async with locking.lock(doc):
                task = asyncio.create_task(later())
            left.set()
            await task

        run(main)
        assert Account.objects.exists()

    @pytest.mark.django_db(transaction=True)
    def test_waiting_lets_the_holder_run(self, doc):
        async def add_one():
            copy = await Doc.objects.aget()
            async with locking.lock(copy, wait=30, on_outdated="reload"):
                copy.count += 1
                await copy.asave()

        async def main():
            await asyncio.gather(*(add_one() for _ in range(5)))

        run(main)
        assert Doc.objects.get().count == 5

    def test_a_task_cancelled_while_acquiring_leaves_no_lease(self, doc):
        granted, cancelled = threading.Event(), threading.Event()

        def pause(**kwargs):
            granted.set()
            cancelled.wait(30)

        async def hold():
            async with locking.lock(doc):
                raise AssertionError("The block must not run.")

        async def main():
            task = asyncio.create_task(hold())
            await sync_to_async(granted.wait, thread_sensitive=False)(30)
            task.cancel()
            await asyncio.sleep(0)
            cancelled.set()
            with pytest.raises(asyncio.CancelledError):
                await task

        locking.signals.lease_acquired.connect(pause)
        run(main)
        assert granted.is_set()
        assert not Lease.objects.exists()
