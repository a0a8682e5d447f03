"""Commit, rollback, callbacks, and where a unit may be used."""

import asyncio
import contextvars
from contextlib import contextmanager, nullcontext

import pytest
from django.db import connection, transaction
from django.db.models import F
from django.db.models.signals import post_save, pre_delete

import locking
from locking import LockBackendError, UnitOfWork
from locking.models import Gate, Lease
from tests.connections import elsewhere
from tests.receivers import fail_after_the_commit, receiving, swallow_an_orm_error
from tests.testapp.models import Account, Doc, Folder

pytestmark = pytest.mark.django_db(transaction=True, databases="__all__")


@pytest.fixture
def calls():
    return []


def listen(work, calls):
    work.on_commit(lambda: calls.append(("commit", Lease.objects.count())))
    work.on_rollback(lambda: calls.append(("rollback", Lease.objects.count())))


def fail():
    raise ZeroDivisionError


@pytest.mark.parametrize("explicitly", [True, False])
def test_commit_releases_and_calls_back_once(doc, calls, explicitly):
    with UnitOfWork() as work:
        listen(work, calls)
        work.lock(doc, Doc.objects.create())
        if explicitly:
            work.commit()
    assert calls == [("commit", 0)]


@pytest.mark.parametrize("explicitly", [True, False])
def test_rollback_restores_what_was_not_flushed(doc, calls, explicitly):
    with pytest.raises(KeyError), UnitOfWork() as work:  # noqa: PT012
        listen(work, calls)
        mine = work.get(Doc.objects.defer("count"), pk=doc.pk)
        mine.title = "flushed"
        work.flush()
        mine.title, mine.count, mine.folder = "dropped", 9, Folder.objects.create()
        mine.data.append(1)
        if explicitly:
            work.rollback()
        raise KeyError
    assert calls == [("rollback", 0)]
    assert (mine.title, mine.count, mine.folder, mine.data) == ("flushed", 0, None, [])
    assert Doc.objects.get().title == "flushed"
    mine.save()


@pytest.mark.parametrize("commits", [True, False])
def test_inside_atomic_on_commit_waits_for_the_real_commit(doc, calls, commits):
    with transaction.atomic():
        with UnitOfWork() as work:
            listen(work, calls)
            work.lock(doc)
        assert calls == []
        transaction.set_rollback(not commits)
    assert calls == [("commit", 0)] * commits


def test_a_failing_callback_stops_no_other_and_masks_nothing(calls):
    with pytest.raises(ZeroDivisionError), UnitOfWork() as work:  # noqa: PT012
        work.on_commit(fail)
        listen(work, calls)
    with pytest.raises(KeyError), UnitOfWork() as work:  # noqa: PT012
        work.on_rollback(fail)
        listen(work, calls)
        raise KeyError
    assert calls == [("commit", 0), ("rollback", 0)]


def test_it_leaves_the_leases_of_the_block_around_it(doc):
    with locking.lock(doc):
        with UnitOfWork() as work:
            work.add(doc)
            doc.title = "mine"
        assert locking.is_locked(doc)


def test_creating_and_ending_an_empty_one_runs_no_query(django_assert_num_queries):
    with django_assert_num_queries(0), UnitOfWork() as outer:
        with UnitOfWork() as inner:
            assert UnitOfWork.current() is inner
        assert UnitOfWork.current() is outer
    assert UnitOfWork.current() is None


def test_using_it_after_the_end_is_an_error(doc):
    with UnitOfWork() as work:
        work.add(doc)
        with pytest.raises(RuntimeError, match="entered already"), work:
            pass
    for use in (work.flush, work.commit, work.rollback, work.__enter__, lambda: work.add(doc)):
        with pytest.raises(RuntimeError, match="has ended"):
            use()
    doc.title = "an ordinary instance again"
    assert not Lease.objects.exists()


def test_using_it_from_another_thread_is_an_error(doc):
    with UnitOfWork() as work:
        work.lock(doc)
        for use in (work.flush, lambda: setattr(doc, "title", "x")):
            with pytest.raises(RuntimeError, match="another thread"):
                elsewhere(use)
        assert elsewhere(contextvars.copy_context().run, UnitOfWork.current) is None


def test_using_it_from_another_task_is_an_error():
    async def flush(work):
        work.flush()

    async def main():
        await asyncio.create_task(flush(UnitOfWork()))

    with pytest.raises(RuntimeError, match="another thread or task"):
        asyncio.run(main())


def test_adding_work_during_the_flush_is_an_error():
    def add_more(**kwargs):
        UnitOfWork.current().add(Doc())

    with receiving(post_save, add_more, Doc), UnitOfWork() as work:
        work.add(Doc())
        with pytest.raises(RuntimeError, match="being flushed"):
            work.flush()
        work.rollback()


def test_it_keeps_to_one_database(doc):
    twin = Doc.objects.using("other").create()
    with UnitOfWork() as work:
        work.add(twin)
        twin.title = "there"
        assert Lease.objects.using("other").exists()
        with pytest.raises(ValueError, match="cannot span databases"):
            work.add(doc)
    with UnitOfWork(using="other") as work:
        assert work.get(Doc, pk=twin.pk).title == "there"


@pytest.mark.parametrize("options", [{"style": "eager"}, {"on_outdated": "ignore"}, {"ttl": 0}])
def test_bad_options(options):
    with pytest.raises(ValueError, match=r"(?i)" + next(iter(options))):
        UnitOfWork(**options)


def test_a_failed_release_does_not_make_stored_work_look_failed(doc, calls, monkeypatch, caplog):
    def fail_to_release(*args, **kwargs):
        raise locking.LockBackendError("the connection was cut")

    with UnitOfWork() as work:
        listen(work, calls)
        work.add(doc)
        doc.title = "mine"
        monkeypatch.setattr(locking.Lock, "release", fail_to_release)
    assert (Doc.objects.get().title, calls) == ("mine", [("commit", 1)])
    assert "Could not release" in caplog.text


def test_a_callback_must_be_a_function():
    work = UnitOfWork(style="optimistic")
    assert work.style is locking.Style.OPTIMISTIC
    with pytest.raises(TypeError, match="Expected a function"):
        work.on_commit(None)


def test_a_receiver_that_breaks_the_transaction_leaves_no_half_of_a_transfer(calls):
    payer, payee = Account.objects.create(balance=100), Account.objects.create()

    def break_the_first(instance, **kwargs):
        if instance == payer:
            swallow_an_orm_error()

    def transfer():
        with UnitOfWork() as work:
            listen(work, calls)
            work.get(Account, pk=payer.pk).balance -= 40
            work.get(Account, pk=payee.pk).balance += 40

    with receiving(post_save, break_the_first, Account), pytest.raises(LockBackendError):
        transfer()
    assert sorted(Account.objects.values_list("balance", flat=True)) == [0, 100]
    assert calls == [("rollback", 0)]


class TestAReceiversFailingHook:
    def test_the_unit_still_ends_as_committed(self, doc, calls):
        new = Doc()
        with (
            receiving(post_save, fail_after_the_commit, Doc),
            pytest.raises(ConnectionError),
            UnitOfWork() as work,
        ):
            listen(work, calls), work.lock(doc, new)
        assert calls == [("commit", 0)]
        assert Doc.objects.exclude(pk=doc.pk).get() == new

    @pytest.mark.parametrize("direct", [True, False], ids=["save", "flush"])
    def test_nothing_is_written_twice(self, doc, direct):
        with UnitOfWork() as work:
            work.add(doc, Account())
            doc.count = F("count") + 1
            with receiving(post_save, fail_after_the_commit, Doc), pytest.raises(ConnectionError):
                doc.save() if direct else work.flush()
        assert (Doc.objects.get().count, Account.objects.count()) == (1, 1)


def test_a_receivers_hook_writes_as_the_unit(doc):
    def register(**kwargs):
        transaction.on_commit(lambda: Doc.objects.update(count=1))

    with receiving(post_save, register, Doc), UnitOfWork() as work:
        work.get(Doc, pk=doc.pk).title = "mine"
    assert Doc.objects.values_list("title", "count").get() == ("mine", 1)


@contextmanager
def in_a_block(rolls_back):
    with transaction.atomic():
        yield
        transaction.set_rollback(rolls_back)


@contextmanager
def in_a_savepoint_made_by_hand(rolls_back):
    with transaction.atomic():
        savepoint = connection.savepoint()
        yield
        (transaction.savepoint_rollback if rolls_back else transaction.savepoint_commit)(savepoint)


@pytest.mark.parametrize(
    ("around", "inside", "write"),
    [
        (nullcontext, in_a_block, lambda work, doc: work.flush()),
        (transaction.atomic, in_a_block, lambda work, doc: work.flush()),
        (nullcontext, in_a_savepoint_made_by_hand, lambda work, doc: work.flush()),
        (nullcontext, in_a_block, lambda work, doc: doc.save()),
        (nullcontext, in_a_block, lambda work, doc: doc.delete()),
    ],
)
@pytest.mark.parametrize("rolls_back", [True, False])
def test_work_that_the_caller_rolled_back_cannot_be_committed(
    doc, calls, around, inside, write, rolls_back
):
    refusal = pytest.raises(LockBackendError, match="has been rolled back")
    with refusal if rolls_back else nullcontext(), around(), UnitOfWork() as work:
        listen(work, calls)
        work.add(doc)
        doc.title = "first half"
        with inside(rolls_back):
            write(work, doc)
        work.add(Account(name="second half"))
    assert calls == [("rollback" if rolls_back else "commit", 0)]
    assert Account.objects.exists() != Doc.objects.filter(title="first").exists() == rolls_back
    assert not Gate.objects.filter(pk__lt=0).exists()


@pytest.mark.parametrize("end", [UnitOfWork.commit, UnitOfWork.rollback])
def test_a_failing_hook_of_the_callers_does_not_read_as_a_rollback(end):
    work = UnitOfWork()
    work.add(Account())
    with pytest.raises(ConnectionError), transaction.atomic():
        fail_after_the_commit(), work.flush()
    end(work)
    assert (Account.objects.count(), Gate.objects.filter(pk__lt=0).count()) == (1, 0)


def test_a_delete_that_fails_on_another_deleted_row_is_not_taken_for_done(doc):
    gone = Account.objects.create()
    Account.objects.all().delete()
    with (
        receiving(pre_delete, lambda **kwargs: gone.save(), Doc),
        pytest.raises(locking.ObjectDeleted),
        UnitOfWork() as work,
    ):
        work.delete(doc)
    assert Doc.objects.exists()
