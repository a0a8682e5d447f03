"""``using``, routers, replicas and failures."""

from contextlib import nullcontext

import pytest
from django.core.exceptions import ImproperlyConfigured
from django.db import DatabaseError, connection, connections

import locking
from locking import LockBackendError, LockLost, LockNotAvailable, ObjectDeleted
from locking.models import Lease
from locking.store import postgresql_shortcuts as shortcuts
from locking.store import store_for
from tests.connections import elsewhere
from tests.testapp.models import Account, Doc

pytestmark = pytest.mark.django_db(transaction=True, databases="__all__")


class AccountsElsewhere:
    def db_for_write(self, model, **hints):
        return "other" if model is Account else None

    db_for_read = db_for_write


class ReadsFromReplica:
    def db_for_read(self, model, **hints):
        return "replica"

    def db_for_write(self, model, **hints):
        return "default"

    def allow_relation(self, *objs, **hints):
        return True


def test_a_lease_lives_in_its_rows_database(doc, alice):
    twin = Doc.objects.using("other").create(pk=doc.pk)
    locking.acquire(twin, owner=alice)
    assert (Lease.objects.count(), Lease.objects.using("other").count()) == (0, 1)
    doc.save()
    for write in (twin.save, twin.delete, lambda: Doc.objects.using("other").update(count=1)):
        with pytest.raises(LockNotAvailable):
            write()
    assert not locking.is_locked(Doc)
    assert locking.is_locked(Doc, using="other")
    locking.release_all(alice, using="other")
    twin.save()


def test_a_router_is_followed_and_one_call_cannot_span_databases(doc, alice, settings):
    settings.DATABASE_ROUTERS = [AccountsElsewhere()]
    account = Account.objects.create()
    with locking.lock(Account.objects.all()), locking.lock(Account):
        assert Lease.objects.using("other").count() == 2
    with pytest.raises(ValueError, match=r"cannot span databases.*\['default', 'other'\]"):
        locking.acquire(doc, account, owner=alice)


def test_a_block_fences_writes_to_other_databases(doc):
    with locking.lock(doc):
        Account.objects.using("other").create()
        locking.break_locks(doc)
        with pytest.raises(LockLost):
            Account.objects.using("other").create()


def test_a_row_can_be_copied_to_another_database(doc):
    doc.save(using="other")
    assert Doc.objects.using("other").get().title == Doc.objects.get().title


def test_nothing_is_asked_of_a_replica(doc, alice, settings, statements):
    settings.DATABASE_ROUTERS = [ReadsFromReplica()]
    copy, stale, gone = Doc.objects.get(), Doc.objects.get(), Doc.objects.get()
    assert copy._state.db == "replica"
    with statements("replica") as sent:
        with locking.lock(copy, Doc.objects.all()) as held:
            copy.save()
            copy.sections.create()
            Doc.objects.update(count=1)
            held.renew()
            assert locking.holders(copy)
            locking.revision(Doc)
        locking.acquire(stale, owner=alice, on_outdated="reload").release()
        stale.delete()
        with pytest.raises(ObjectDeleted):
            gone.save()
    assert sent == []


@pytest.mark.parametrize(
    "operation",
    [
        lambda doc: doc.save(),
        lambda doc: locking.acquire(doc, owner=locking.Owner()),
        locking.holders,
    ],
    ids=["save", "acquire", "holders"],
)
@pytest.mark.only_on("postgresql", "mysql")
def test_a_cut_connection_is_a_backend_error(doc, operation):
    def cut_and_try():
        suicide = {
            "postgresql": "SELECT pg_terminate_backend(pg_backend_pid())",
            "mysql": "KILL CONNECTION_ID()",
        }
        with pytest.raises(DatabaseError), connection.cursor() as cursor:
            cursor.execute(suicide[connection.vendor])
        operation(doc)

    version = doc.version
    with pytest.raises(LockBackendError) as failure:
        elsewhere(cut_and_try)
    assert failure.value.cause is failure.value.__cause__ is not None
    assert doc.version == version


def test_an_unsupported_database_is_named(doc, monkeypatch):
    monkeypatch.setattr(connections["default"], "vendor", "oracle")
    with pytest.raises(ImproperlyConfigured, match="need PostgreSQL, MariaDB or SQLite"):
        doc.save()


@pytest.mark.only_on("postgresql")
def test_postgresql_takes_one_statement_with_its_functions_and_works_without(
    doc, alice, statements
):
    def count_statements():
        with statements() as sent:
            held = locking.acquire(doc, owner=alice)
        with pytest.raises(LockNotAvailable):
            doc.save()
        held.release()
        doc.save()
        return len(sent)

    store = store_for("default")
    store.install([])
    doc.save()
    assert count_statements() == 1
    store.execute(f"DROP FUNCTION {shortcuts.GRANT}, {shortcuts.IS_FREE}")
    shortcuts._installed.clear()
    try:
        assert count_statements() > 1
    finally:
        store.install([])


@pytest.mark.parametrize("is_deadlock", [True, False])
def test_a_grant_is_tried_again_after_a_deadlock_alone(doc, alice, monkeypatch, is_deadlock):
    store_class = type(store_for("default"))
    insert, failures = store_class.insert, [DatabaseError("it failed")]

    def fail_once(store, *args):
        if failures:
            raise LockBackendError("it failed") from failures.pop()
        insert(store, *args)

    monkeypatch.setattr(store_class, "insert", fail_once)
    if is_deadlock:
        monkeypatch.setattr(store_class, "is_deadlock", lambda store, error: True)
    with nullcontext() if is_deadlock else pytest.raises(LockBackendError):
        locking.acquire(doc, owner=alice, shared=True)
    assert locking.is_locked(doc) is is_deadlock


def test_a_database_that_cannot_be_reached_is_a_backend_error(doc, alice):
    def acquire_nowhere():
        connection.settings_dict = {**connection.settings_dict, "NAME": "/no/such/database"}
        locking.acquire(doc, owner=alice)

    with pytest.raises(LockBackendError):
        elsewhere(acquire_nowhere)
