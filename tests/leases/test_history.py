"""Breaks and takeovers in the admin's history."""

import pytest
from django.contrib.admin.models import CHANGE, LogEntry
from django.contrib.auth.models import AnonymousUser, User
from django.db import connection, transaction

import locking
from locking import Owner
from locking.leases import history
from locking.leases.inspecting import break_leases, live_leases
from locking.store import store_for
from tests.testapp.models import Doc, DocProxy, Report
from tests.users import make_user

pytestmark = pytest.mark.django_db


@pytest.fixture
def user():
    return make_user("Boss", without=())


@pytest.fixture
def held(doc, alice):
    locking.acquire(doc, owner=alice)
    return doc


def entries():
    return sorted(
        LogEntry.objects.values_list("content_type__model", "object_id", "change_message")
    )


@pytest.mark.parametrize("as_actor", [lambda user: user, lambda user: Owner(user=user)])
def test_a_break_is_in_the_rows_history(held, user, as_actor):
    locking.break_locks(held, by=as_actor(user))
    entry = LogEntry.objects.get()
    assert (entry.user, entry.action_flag, entry.object_repr) == (user, CHANGE, str(held))
    assert entries() == [("doc", str(held.pk), "Broke the edit lease of Alice.")]


def test_each_row_names_its_own_holders_once(held, user, alice, bob):
    report = Report.objects.create()
    for owner in (bob, Owner()):
        locking.acquire(report, owner=owner, shared=True)
    assert locking.break_locks(Doc, by=user) == 3
    assert entries() == [
        ("doc", str(held.pk), "Broke the edit lease of Alice."),
        ("report", str(report.pk), "Broke the edit lease of Bob, someone else."),
    ]


def test_a_proxy_has_a_history_of_its_own(held, user):
    locking.break_locks(DocProxy.objects.get(), by=user)
    assert entries()[0][0] == "docproxy"


@pytest.mark.parametrize(
    "by",
    [None, "cron", Owner(), AnonymousUser(), Owner(user=User(pk=10**6)), Doc(pk=1)],
    ids=["nobody", "a name", "an owner", "anonymous", "a missing user", "another model"],
)
def test_an_actor_who_is_no_user_leaves_no_entry(held, user, by, caplog):
    assert locking.break_locks(held, by=by) == 1
    connection.check_constraints()
    assert (entries(), "Could not" in caplog.text) == ([], False)


def test_without_the_admin_it_only_breaks(held, user, monkeypatch):
    monkeypatch.delitem(history.apps.app_configs, "admin")
    assert locking.break_locks(held, by=user) == 1
    monkeypatch.undo()
    assert entries() == []


def test_a_lease_that_ended_meanwhile_is_not_reported(held, user, alice, bob):
    locking.acquire(Doc.objects.create(), owner=bob)
    leases = live_leases(Doc)
    locking.release(held, owner=alice)
    locking.acquire(held, owner=alice)
    assert break_leases(store_for("default"), leases, user) == 1
    assert [note for *_, note in entries()] == ["Broke the edit lease of Bob."]


def test_a_failing_history_is_logged_and_the_break_stands(held, user, monkeypatch, caplog):
    def fail(*args, **kwargs):
        connection.cursor().execute("SELECT * FROM no_such_table")

    monkeypatch.setattr(LogEntry, "save", fail)
    assert locking.break_locks(held, by=user) == 1
    assert not locking.is_locked(held)
    assert "no_such_table" in caplog.text


@pytest.mark.django_db(transaction=True, databases=["default", "other"])
@pytest.mark.parametrize("using", ["default", "other"])
def test_a_break_that_is_rolled_back_leaves_no_entry(user, alice, using):
    locking.acquire(doc := Doc.objects.using(using).create(), owner=alice)
    for rollback, expected in ((True, 0), (False, 1)):
        with transaction.atomic(using):
            locking.break_locks(doc, by=user)
            transaction.set_rollback(rollback, using)
        assert len(entries()) == expected
