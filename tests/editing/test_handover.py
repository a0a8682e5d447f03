"""Asking for a row, waiting in order, and getting it, as the pages' requests see it."""

from datetime import timedelta

import pytest
from django.contrib.auth.models import AnonymousUser
from django.core.management import call_command
from django.db import connection, transaction
from django.db.models import F

import locking
from locking import conf
from locking.editing.editors import Editor
from locking.models import Lease, Waiter
from locking.testing import expire, held_by_other
from tests.admin.clients import Browser, refused, saved, text_of, url_of
from tests.testapp.models import Event
from tests.testapp.sites import EventAdmin
from tests.users import make_user

pytestmark = pytest.mark.django_db


@pytest.fixture
def cat(db):
    return Browser(make_user("Cat"))


@pytest.fixture
def holding(event, ann):
    return ann.open(event)


@pytest.fixture
def first(event, holding, ben):
    return asking(ben, event)


@pytest.fixture
def second(event, first, cat):
    return asking(cat, event)


def asking(browser, event):
    tab = browser.open(event)
    assert tell(tab, "ask")["asked"] is True
    return tab


def tell(tab, action="look", visible="1"):
    return tab.tell(action, visible=visible).json()


def holders(obj):
    return [holder.label for holder in locking.holders(obj)]


def let_pass(seconds):
    for model in (Lease, Waiter):
        model.objects.update(expires_at=F("expires_at") - seconds * 1_000_000)


def test_everyone_is_told_how_things_stand(holding, first, second):
    tell(first, "ask")
    heard = tell(holding)
    assert (heard["state"], heard["waiters"], heard["asked"]) == ("wanted", ["Ben", "Cat"], False)
    assert heard["text"].startswith("Ben and Cat are waiting to edit this, in that order.")
    assert "and are next." in tell(first)["text"]
    heard = tell(second)
    assert "are number 2 in the queue." in heard["text"]
    assert (heard["state"], heard["actions"], heard["waiters"]) == ("held", ["withdraw"], [])


ENDINGS = {
    "hands over": lambda tab, event: tab.tell("release"),
    "saves": lambda tab, event: saved(tab.save(title="New")),
    "cancels": lambda tab, event: tab.save("_cancel"),
    "saves as new": lambda tab, event: tab.save("_saveasnew"),
    "logs out": lambda tab, event: tab.browser.post("/tests/logout/"),
    "lapses": lambda tab, event: expire(event),
    "lapses and is cleared": lambda tab, event: (expire(event), call_command("clear_stale_locks")),
    "is broken": lambda tab, event: locking.break_locks(event),
}


@pytest.mark.parametrize("ending", ENDINGS)
def test_however_the_holder_goes_the_first_asker_gets_it(event, holding, first, second, ending):
    ENDINGS[ending](holding, event)
    event.refresh_from_db()
    for rival in (event.save, lambda: locking.acquire(event, owner=locking.Owner())):
        with pytest.raises(locking.LockNotAvailable, match="held by 'Ben'"):
            rival()
    heard = tell(second, "take")
    assert (heard["state"], heard["asked"]) == ("held", True)
    assert "handed over to Ben" in heard["text"]
    heard = tell(first)
    assert (heard["state"], heard["actions"]) == ("yours", ["edit"])

    form = first.browser.open(event)
    tell(first, "release")  # The beacon of the page that was left.
    assert (form.waiting, tell(form)["waiters"], holders(event)) == (False, ["Cat"], ["Ben"])
    assert Lease.objects.get().ttl == conf.ttl() * 1_000_000


@pytest.mark.parametrize("ending", ["hands over", "lapses"])
def test_the_former_holder_and_a_newcomer_are_told_who_has_it(event, holding, first, cat, ending):
    ENDINGS[ending](holding, event)
    assert "held by Ben" in refused(holding.save(title="Late"))
    for action in ("keep", "take"):
        assert "handed over to Ben" in tell(holding, action)["text"]
    assert "handed over to Ben" in text_of(cat.get(url_of(event)))


def test_a_form_page_claims_it_by_taking_and_then_waits_no_more(event, holding, first):
    tell(holding, "release")
    tell(holding, "ask")
    form = first.browser.open(event)
    tell(form, "release")
    heard = tell(holding)
    assert (heard["state"], heard["actions"]) == ("yours", [])
    heard = tell(holding, "take")
    assert (heard["state"], heard["asked"], bool(heard["text"])) == ("holding", False, True)
    assert (Waiter.objects.count(), Lease.objects.get().wanted_by) == (0, "")


def test_a_page_that_opens_without_a_lease_is_told_to_take_it(event, holding, first, monkeypatch):
    monkeypatch.setattr(EventAdmin, "lock_on", "edit")
    tell(holding, "release")
    form = first.browser.open(event)
    assert (form.state(), form.state("take")) == ("yours", "holding")


def test_an_unclaimed_reservation_passes_on_though_its_page_polls(event, holding, first, second):
    tell(holding, "release")
    let_pass(15)
    assert (tell(first)["state"], tell(second)["state"]) == ("yours", "held")
    let_pass(6)
    heard = tell(first)
    assert (heard["asked"], heard["actions"], tell(second)["state"]) == (False, ["ask"], "yours")
    let_pass(21)
    assert (tell(holding)["state"], Waiter.objects.count()) == ("free", 0)


LEAVINGS = {
    "withdraws": lambda tab: tell(tab, "withdraw"),
    "closes": lambda tab: tell(tab, "release"),
    "cancels": lambda tab: tab.save("_cancel"),
    "logs out": lambda tab: tab.browser.post("/tests/logout/"),
}


@pytest.mark.parametrize("leaving", LEAVINGS)
def test_an_asker_who_leaves_is_passed_over(event, holding, first, second, boss, leaving):
    asking(boss, event)
    LEAVINGS[leaving](first)
    assert tell(holding)["waiters"] == ["Cat", "Boss"]
    tell(holding, "release")
    assert holders(event) == ["Cat"]
    LEAVINGS[leaving](second)
    assert holders(event) == ["Boss"]


def test_closing_another_tab_ends_no_request(event, holding, first):
    tell(first.browser.open(event), "release")
    assert tell(holding)["waiters"] == ["Ben"]


@pytest.mark.parametrize(
    ("says", "lasts"), [({"visible": "1"}, 20), ({"visible": "0"}, 80), ({}, 80)]
)
def test_a_request_outlasts_the_latest_poll_by_what_the_page_says(holding, first, says, lasts):
    for _ in range(2):
        first.tell("look", **says)
        tell(holding, "keep")
        let_pass(lasts - 3)
        assert tell(holding)["state"] == "wanted"
    let_pass(4)
    assert (tell(holding)["state"], tell(first)["asked"]) == ("holding", False)
    assert tell(holding, "release")["state"] == "free"


def test_with_scripts_off_one_post_asks_for_five_minutes(event, holding, ben):
    def press(action):
        tab = ben.open(event)
        data = {"_lease_page": tab.data["_lease_page"], "action": action, "waiting": "1"}
        return text_of(ben.post(tab.lease_url, data, follow=True))

    assert "are next" in press("ask")
    assert "are next" not in press("withdraw")
    press("ask")
    for _ in range(2):
        let_pass(145)
        assert tell(holding, "keep")["waiters"] == ["Ben"]
    tell(holding, "release")
    [reservation] = locking.holders(event)
    assert reservation.expires_at - reservation.acquired_at == timedelta(seconds=80)
    assert not ben.open(event).waiting


def test_save_and_continue_keeps_the_lease_and_the_queue(event, holding, first):
    saved(holding.save("_continue", title="New"))
    assert "Ben is waiting" in text_of(holding.browser.get(url_of(event)))
    saved(holding.browser.open(event).save())
    assert holders(event) == ["Ben"]


@pytest.mark.parametrize("reserved", [False, True])
def test_a_takeover_goes_past_the_queue_which_stays(event, holding, first, boss, reserved):
    taker = asking(boss, event)
    tell(holding, "release" if reserved else "look")
    tell(taker, "take_over")
    form = boss.open(event)
    assert tell(form)["waiters"] == ["Ben"]
    tell(form, "release")
    assert (holders(event), Waiter.objects.count()) == (["Ben"], 1)


def test_asking_for_a_row_that_has_just_become_free_reserves_it(event, holding, ben):
    waiting = ben.open(event)
    tell(holding, "release")
    assert tell(waiting, "ask")["state"] == "yours"


def test_nobody_queues_behind_a_script_or_themselves(event, holding, ben):
    assert tell(holding, "ask")["state"] == "holding"
    tell(holding, "release")
    with held_by_other(event):
        assert tell(ben.open(event), "ask")["actions"] == []
    assert not Waiter.objects.exists()


def test_the_queue_is_bounded(event, holding, first, cat, monkeypatch):
    monkeypatch.setattr(conf, "MAX_WAITERS", 1)
    heard = tell(cat.open(event), "ask")
    assert (heard["asked"], heard["actions"], Waiter.objects.count()) == (False, [], 1)
    assert "Too many are waiting" in heard["text"]
    assert tell(first, "ask")["asked"] is True


@pytest.mark.django_db(transaction=True)
@pytest.mark.parametrize("atomic_requests", [False, True])
@pytest.mark.parametrize(("button", "holder"), [("_save", "Ben"), ("_continue", "Ann")])
def test_a_saves_commit_hooks_write_before_the_asker_gets_it(
    event, holding, first, monkeypatch, atomic_requests, button, holder
):
    monkeypatch.setitem(connection.settings_dict, "ATOMIC_REQUESTS", atomic_requests)

    def save_model(self, request, obj, form, change):
        obj.save()
        transaction.on_commit(lambda: Event.objects.filter(pk=obj.pk).update(notes="Indexed"))

    monkeypatch.setattr(EventAdmin, "save_model", save_model)
    saved(holding.save(button, title="New"))
    assert (Event.objects.get().notes, holders(event)) == ("Indexed", [holder])


@pytest.mark.parametrize("lease_is_gone", [False, True])
def test_stale_requests_are_cleared(event, holding, first, second, lease_is_gone):
    tell(second, visible="0")
    if lease_is_gone:
        Lease.objects.all().delete()
    let_pass(21)
    call_command("clear_stale_locks", "--dry-run")
    assert Waiter.objects.count() == 2
    call_command("clear_stale_locks")
    assert [str(waiter) for waiter in Waiter.objects.all()] == ["Cat"]
    assert tell(holding)["waiters"] == ([] if lease_is_gone else ["Cat"])


class TestBesideAServerOfThePreviousRelease:
    def test_the_name_that_it_notes_is_shown(self, holding, first):
        assert Lease.objects.get().wanted_by == "Ben"
        Lease.objects.update(wanted_by="Old")
        assert tell(holding)["waiters"] == ["Ben", "Old"]

    def test_a_name_alone_reserves_nothing(self, holding):
        Lease.objects.update(wanted_by="Old")
        assert (tell(holding)["state"], tell(holding, "release")["state"]) == ("wanted", "free")

    def test_after_its_release_any_askers_poll_serves_the_first(self, event, first, second):
        Lease.objects.all().delete()
        assert "handed over to Ben" in tell(second)["text"]

    def test_a_lease_that_it_granted_hears_of_the_queue(self, event, holding, first):
        Lease.objects.update(wanted_by="", table_oid=0)
        tell(first)
        assert tell(holding)["waiters"] == ["Ben"]
        tell(holding, "release")
        assert holders(event) == ["Ben"]


class TestCost:
    @staticmethod
    def ours(sent):
        return [sql.split()[0] for sql in sent if "locking_" in sql]

    def test_with_nobody_waiting_the_queue_is_not_read(self, event, ann, ben, statements):
        with statements() as sent:
            tab = ann.open(event)
            ben.open(event)
            tell(tab, "keep")
            saved(tab.save("_continue", title="New"))
            saved(ann.open(event).save(title="Newer"))
        assert not [sql for sql in sent if "locking_waiter" in sql]

    def test_a_holders_look_only_reads(self, event, holding, ben, statements):
        with statements() as alone:
            tell(holding)
        asking(ben, event)
        with statements() as wanted:
            tell(holding)
        assert (self.ours(alone), self.ours(wanted)) == (["SELECT"], ["SELECT"] * 2)
        assert all(sql.startswith("SELECT") for sql in alone + wanted)


@pytest.mark.parametrize("has_user", [True, False])
def test_an_anonymous_visitor_is_told_no_name_and_offered_nothing(event, first, rf, has_user):
    request = rf.get("/")
    if has_user:
        request.user = AnonymousUser()
    editor = Editor(request, event, waiting=True)
    status = editor.status()
    assert (status.blocks, status.text, status.actions) == (
        True,
        "Someone else is editing this.",
        (),
    )
    assert (editor.may_take_over(), editor.revision()) == (False, locking.revision(event))
    Lease.objects.all().delete()
    assert (editor.status().state, editor.status().actions) == ("free", ())
