"""A write that returns is stored, and once it is stored, it is over."""

import threading
from contextlib import nullcontext, suppress
from contextvars import copy_context

import pytest
from django.db import DatabaseError, OperationalError, connection, transaction
from django.db.models.signals import m2m_changed, post_delete, post_save, pre_save

import locking
from locking import LockBackendError, LockLost, LockNotAvailable, ObjectDeleted
from locking.testing import held_by_other
from tests.connections import TIMEOUT, elsewhere, row_locks, start, wait_until_blocked
from tests.receivers import (
    fail_after_the_commit,
    receiving,
    roll_back_by_hand,
    swallow_a_raw_error,
    swallow_an_orm_error,
)
from tests.testapp.models import Account, Doc, Folder, Tag

pytestmark = pytest.mark.django_db(transaction=True)

ADVICE = r"nothing was stored.*its own transaction.atomic\(\) block"

WRITES = {
    "save": (post_save, Doc, lambda doc: doc.save()),
    "before a save": (pre_save, Doc, lambda doc: doc.save()),
    "create": (post_save, Doc, lambda doc: Doc.objects.create()),
    "update_or_create": (post_save, Doc, lambda doc: Doc.objects.update_or_create(pk=doc.pk)),
    "delete": (post_delete, Doc, lambda doc: doc.delete()),
    "delete a queryset": (post_delete, Doc, lambda doc: Doc.objects.all().delete()),
    "link": (m2m_changed, Doc.tags.through, lambda doc: doc.tags.create()),
}


def sql(text):
    with connection.cursor() as cursor:
        cursor.execute(text)


def roll_back_through_the_driver(**kwargs):
    swallow_a_raw_error()
    connection.connection.rollback()


def roll_back_and_go_on(**kwargs):
    roll_back_by_hand()
    Tag.objects.create()


def close_the_connection(**kwargs):
    connection.close()


def lose_the_transaction_to_a_conflict_clause(**kwargs):
    with suppress(DatabaseError):
        sql("INSERT OR ROLLBACK INTO testapp_tag (name) VALUES (NULL)")
    Tag.objects.create()


@pytest.mark.parametrize(
    ("name", "receiver"),
    [
        *((name, swallow_an_orm_error) for name in WRITES),
        *((name, roll_back_by_hand) for name in WRITES),
        ("save", roll_back_and_go_on),
        ("save", roll_back_through_the_driver),
        ("save", close_the_connection),
        pytest.param("save", swallow_a_raw_error, marks=pytest.mark.only_on("postgresql")),
        pytest.param(
            "save", lose_the_transaction_to_a_conflict_clause, marks=pytest.mark.only_on("sqlite")
        ),
    ],
)
def test_a_broken_transaction_is_an_error_that_says_what_to_do(doc, name, receiver):
    signal, sender, write = WRITES[name]
    before = list(Doc.objects.values())
    with receiving(signal, receiver, sender), pytest.raises(LockBackendError, match=ADVICE):
        write(doc)
    assert (list(Doc.objects.values()), Tag.objects.count()) == (before, 0)
    doc.save()


@pytest.mark.parametrize(
    "receiver",
    [
        swallow_an_orm_error,
        pytest.param(swallow_a_raw_error, marks=pytest.mark.only_on("postgresql")),
    ],
)
def test_the_callers_transaction_survives_that(doc, receiver):
    with transaction.atomic():
        Account.objects.create()
        with receiving(post_save, receiver, Doc), pytest.raises(LockBackendError, match=ADVICE):
            doc.save()
        Account.objects.create()
    assert Account.objects.count() == 2


def test_a_transaction_that_was_broken_before_gets_djangos_own_error(doc):
    with transaction.atomic():
        swallow_an_orm_error()
        with pytest.raises(transaction.TransactionManagementError):
            doc.save()


def follow_the_advice(**kwargs):
    with suppress(DatabaseError), transaction.atomic():
        sql("SELECT * FROM no_such_table")
    Tag.objects.create()


@pytest.mark.parametrize(
    "receiver",
    [
        follow_the_advice,
        pytest.param(swallow_a_raw_error, marks=pytest.mark.only_on("mysql", "sqlite")),
    ],
)
def test_an_error_that_leaves_the_transaction_whole_stops_nothing(doc, receiver):
    doc.title = "new"
    with receiving(post_save, receiver, Doc):
        doc.save()
    assert Doc.objects.get().title == "new"


@pytest.mark.only_on("mysql")
@pytest.mark.usefixtures("long_patience")
def test_a_deadlock_that_a_receiver_swallows_is_noticed(doc):
    folder, holding, go_on = Folder.objects.create(), threading.Event(), threading.Event()

    def heavier_transaction():  # InnoDB ends the one that has written less.
        with transaction.atomic():
            Tag.objects.bulk_create(Tag() for _ in range(100))
            Folder.objects.filter(pk=folder.pk).update(name="theirs")
            holding.set()
            go_on.wait(TIMEOUT)
            sql("UPDATE testapp_doc SET count = 1")

    def deadlock(**kwargs):
        go_on.set()
        wait_until_blocked(other)
        with suppress(OperationalError):
            sql("UPDATE testapp_folder SET name = 'mine'")

    other = start(heavier_transaction)
    holding.wait(TIMEOUT)
    with receiving(post_save, deadlock, Doc), pytest.raises(LockBackendError, match=ADVICE):
        doc.save()
    other.result(TIMEOUT)


def test_a_failure_takes_back_what_the_writes_inside_it_did_to_their_instances(doc):
    new, changed, deleted = Account(), Account.objects.create(), Account.objects.create()

    def write_others_then_fail(**kwargs):
        new.save()
        changed.save()
        deleted.delete()
        raise KeyError

    with receiving(post_save, write_others_then_fail, Doc), pytest.raises(KeyError):
        doc.save()
    assert new.pk is None
    for account in (new, changed, deleted):
        account.save()
    assert Account.objects.count() == 3


@row_locks
def test_a_thread_that_a_receiver_starts_is_no_part_of_the_write(doc):
    account = Account()

    def write_elsewhere(**kwargs):
        elsewhere(copy_context().run, account.save)
        raise ZeroDivisionError

    with receiving(post_save, write_elsewhere, Doc), pytest.raises(ZeroDivisionError):
        doc.save()
    assert account.version == Account.objects.get(pk=account.pk).version


class TestHooks:
    def test_one_that_fails_leaves_an_insert_its_key(self):
        doc = Doc()
        with receiving(post_save, fail_after_the_commit, Doc), pytest.raises(ConnectionError):
            doc.save()
        doc.save()
        assert Doc.objects.get() == doc

    def test_one_that_fails_leaves_an_update_its_version(self, doc):
        with receiving(post_save, fail_after_the_commit, Doc), pytest.raises(ConnectionError):
            doc.save()
        assert doc.version == Doc.objects.get().version

    def test_one_that_fails_leaves_a_deleted_instance_deleted(self, doc):
        with receiving(post_delete, fail_after_the_commit, Doc), pytest.raises(ConnectionError):
            doc.delete()
        assert doc.pk is None
        with pytest.raises(ObjectDeleted):
            doc.save()

    def test_its_database_error_is_not_taken_for_ours(self, doc):
        def hook():
            raise OperationalError

        def register(**kwargs):
            transaction.on_commit(hook)

        with receiving(post_save, register, Doc), pytest.raises(OperationalError) as error:
            doc.save()
        assert not isinstance(error.value, locking.LockError)

    @pytest.mark.parametrize("around", [nullcontext, transaction.atomic])
    def test_they_run_once_in_order_and_as_robustly_as_they_asked(self, doc, around):
        calls = []

        def register(**kwargs):
            transaction.on_commit(lambda: calls.append(connection.in_atomic_block))
            transaction.on_commit(lambda: 1 / 0, robust=True)
            transaction.on_commit(lambda: calls.append("last"))

        with receiving(post_save, register, Doc), around():
            doc.save()
        assert calls == [False, "last"]

    def test_those_of_a_refused_write_never_run(self, doc):
        account = Account.objects.create()

        def register_then_be_refused(**kwargs):
            fail_after_the_commit()
            account.save()

        with (
            held_by_other(account),
            receiving(post_save, register_then_be_refused, Doc),
            pytest.raises(LockNotAvailable),
        ):
            doc.save()
        doc.save()

    def test_their_writes_are_fenced(self, doc):
        def lose_the_lease_and_write():
            elsewhere(locking.break_locks, doc)
            Account.objects.create()

        def register(**kwargs):
            transaction.on_commit(lose_the_lease_and_write)

        with locking.lock(doc), receiving(post_save, register, Doc), pytest.raises(LockLost):
            doc.save()
        assert not Account.objects.exists()
        assert doc.version == Doc.objects.get().version


def test_a_comment_before_each_statement_hides_nothing_and_breaks_nothing(doc):
    def comment(execute, text, *args):
        return execute(f"/* a trace */ {text}", *args)

    with connection.execute_wrapper(comment):
        with receiving(post_save, follow_the_advice, Doc):
            doc.save()
        with receiving(post_save, roll_back_by_hand, Doc), pytest.raises(LockBackendError):
            doc.save()
