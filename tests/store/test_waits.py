"""Nothing waits without bound, and no isolation level lets a lease go unseen."""

from contextlib import contextmanager, nullcontext

import pytest
from django.core.management import CommandError, call_command
from django.db import OperationalError, connection, transaction
from django.db.models.signals import post_save
from django.db.transaction import TransactionManagementError

import locking
from locking import LockBackendError, LockNotAvailable, Owner
from locking.models import Lease
from locking.store import store_for
from locking.testing import expire
from locking.testing.forms import form_data
from tests.admin.clients import Browser, text_of
from tests.connections import elsewhere, open_transaction, row_locks
from tests.guards.test_upserts import upsert
from tests.receivers import receiving
from tests.testapp.models import Account, Doc, Report
from tests.users import make_user

pytestmark = pytest.mark.django_db(transaction=True)

CALLS = {
    "break_locks": lambda rows, held: locking.break_locks(*rows),
    "renew": lambda rows, held: locking.renew(*rows, owner=held.owner),
    "release": lambda rows, held: locking.release(*rows, owner=held.owner),
    "release_all": lambda rows, held: locking.release_all(held.owner),
    "Lock.renew": lambda rows, held: held.renew(),
    "Lock.release": lambda rows, held: held.release(),
}


def sql(text):
    with connection.cursor() as cursor:
        cursor.execute(text)


@pytest.fixture
def busy(settings):
    """Return a block during which another transaction has locked every lease, as a fence does."""
    settings.LOCKING_BUSY_TIMEOUT = 0.05

    def lock_them():
        store_for("default").lock_leases(Lease.objects.values_list("pk", flat=True), "share")

    return lambda: open_transaction(lock_them)


@pytest.mark.parametrize("count", [1, 2])
@pytest.mark.parametrize("around", [nullcontext, pytest.param(transaction.atomic, marks=row_locks)])
def test_changing_a_lease_gives_up_and_changes_nothing(busy, alice, count, around):
    rows = [Doc.objects.create() for _ in range(count)]
    held = locking.acquire(*rows, owner=alice)
    before = list(Lease.objects.order_by("pk").values())
    with busy(), around():
        for call in CALLS.values():
            with pytest.raises(LockNotAvailable, match=r"Doc \d+ is in use by a transaction"):
                call(rows, held)
        assert list(Lease.objects.order_by("pk").values()) == before
    held.release()
    assert not Lease.objects.exists()


@pytest.mark.only_on("postgresql")
@pytest.mark.parametrize("name", CALLS)
def test_the_callers_own_timeout_is_put_back(doc, alice, name):
    held = locking.acquire(doc, owner=alice)
    with transaction.atomic():
        sql("SET LOCAL lock_timeout = '77s'")
        CALLS[name]([doc], held)
        assert store_for("default").query("SHOW lock_timeout") == [("77s",)]


def test_a_block_that_cannot_release_does_not_look_refused(doc, busy, caplog):
    block = locking.lock(doc)
    block.__enter__()
    with busy():
        block.__exit__(None, None, None)
    assert "It will expire" in caplog.text


@row_locks
def test_the_admin_and_the_command_say_so(doc, busy):
    ann, boss = Browser(make_user("Ann")), Browser(make_user("Boss", without=()))
    tab, waiting = ann.open(doc), boss.open(doc)
    data = {"action": "break_selected", "_selected_action": [Lease.objects.get().pk]}
    data = form_data(boss.post("/admin/locking/lease/", data).content.decode())
    with busy():
        assert waiting.state("ask") == "held"
        assert tab.state("keep") == "holding"
        assert tab.save("_cancel").status_code == 302
        response = boss.post("/admin/locking/lease/", data, follow=True)
        assert "is being changed at this moment" in text_of(response)
        with pytest.raises(CommandError, match="still open"):
            call_command("break_locks", "--all", "--no-input")


@contextmanager
def isolated(level, scope):
    """``scope`` is the whole session, or one transaction."""
    session = "SESSION CHARACTERISTICS AS" if connection.vendor == "postgresql" else "SESSION"
    try:
        if scope == "session":
            sql(f"SET {session} TRANSACTION ISOLATION LEVEL {level}")
            yield
        else:
            with transaction.atomic():
                sql(f"SET TRANSACTION ISOLATION LEVEL {level}")
                yield
    finally:
        connection.close()


ATTEMPTS = {
    "save": lambda doc: doc.save(),
    "update": lambda doc: Doc.objects.update(title="past the lease"),
    "row": lambda doc: locking.acquire(doc, owner=Owner()),
    "model": lambda doc: locking.acquire(Doc, owner=Owner()),
}


@row_locks
@pytest.mark.parametrize("name", ATTEMPTS)
def test_an_old_snapshot_does_not_pass_a_lease(doc, alice, name):
    with isolated("REPEATABLE READ", "transaction"):
        Doc.objects.get()
        elsewhere(locking.acquire, doc, owner=alice)
        with pytest.raises(TransactionManagementError, match="is repeatable read.*snapshot"):
            ATTEMPTS[name](doc)
    assert (Lease.objects.count(), Doc.objects.get().version) == (1, doc.version)


@row_locks
@pytest.mark.parametrize("level", ["REPEATABLE READ", "SERIALIZABLE"])
def test_a_session_at_a_stricter_level_is_refused_but_may_repair(doc, level):
    with isolated(level, "session"):
        for attempt in ATTEMPTS.values():
            with pytest.raises(TransactionManagementError, match=level.lower()):
                attempt(doc)
        with locking.unguarded():
            Account.objects.create()


@pytest.mark.only_on("mysql")
def test_an_expired_lease_that_lives_on_in_an_old_snapshot_is_an_error_not_a_loop(doc, alice):
    locking.acquire(doc, owner=alice)
    expire(doc)
    with isolated("REPEATABLE READ", "transaction"):
        Doc.objects.get()
        elsewhere(Lease.objects.all().delete)
        with pytest.raises(LockBackendError, match="could be seen, but not removed"):
            doc.save()


@row_locks
def test_an_upsert_and_a_filter_on_a_childs_table_give_up_too(short_patience):
    Report.objects.create()

    def theirs():
        sql("UPDATE testapp_report SET pages = 1")
        Account.objects.create(name="a")

    with open_transaction(theirs):
        with pytest.raises(LockNotAvailable, match="still open"):
            Report.objects.filter(pages=0).update(pages=2)
        with pytest.raises(LockNotAvailable, match="still open"):
            upsert([Account(name="a")], ["name"], ["balance"])


@row_locks
def test_a_receivers_own_failure_to_lock_stays_a_database_error(doc):
    def lock_at_once(**kwargs):
        list(Account.objects.select_for_update(nowait=True))

    account = Account.objects.create()
    with (
        open_transaction(account.save),
        receiving(post_save, lock_at_once, Doc),
        pytest.raises(OperationalError),
    ):
        doc.save()
