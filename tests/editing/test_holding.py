"""Who holds a page and who waits, as the server sees it with no script running."""

import pytest
from django.contrib import messages
from django.contrib.admin.models import LogEntry
from django.contrib.messages.storage.cookie import CookieStorage
from django.test import Client

import locking
from locking.editing.logins import taking_back_messages
from locking.models import Lease
from locking.testing import expire, held_by_other, post_admin_form
from tests.admin.clients import Browser, text_of, url_of
from tests.testapp.models import Event
from tests.testapp.sites import EventAdmin
from tests.users import make_user

pytestmark = pytest.mark.django_db


def holders(obj):
    return [holder.label for holder in locking.holders(obj)]


def is_editable(response):
    return b'name="_save"' in response.content


def test_the_first_holds_it_and_the_second_reads_who_and_since_when(event, ann, ben):
    ann.open(event)
    before = list(Lease.objects.values())
    page = ben.get(url_of(event))

    assert f"is held by Ann (since {locking.holders(event)[0].acquired_at:%b}" in text_of(page)
    assert "Doors open at six." in text_of(page)
    assert "Roadmap" in text_of(page)
    for control in (b'name="_save', b'name="title"', b'name="slides-0-title"', b"deletelink"):
        assert control not in page.content
    assert list(Lease.objects.values()) == before


@pytest.mark.parametrize("button", ["_save", "_addanother", "_cancel", "_saveasnew"])
def test_leaving_by_a_button_frees_it(event, ann, ben, button):
    assert ann.open(event).save(button, title="New").status_code == 302
    assert holders(event) == []
    assert is_editable(ben.get(url_of(event)))
    event.refresh_from_db()
    assert event.title == ("New" if button in {"_save", "_addanother"} else "Launch")


def test_cancel_returns_to_the_filtered_list(event, ann):
    tab = ann.open(event)
    tab.url += "?_changelist_filters=public__exact%3D0"
    assert tab.save("_cancel").url == "/tests/testapp/event/?public__exact=0"


def test_save_and_continue_and_a_validation_error_keep_it(event, ann):
    tab = ann.open(event)
    assert "This field is required" in text_of(tab.save(title=""))
    assert tab.state() == "holding"
    assert tab.save("_continue", title="New").status_code == 302
    assert holders(event) == ["Ann"]
    assert ann.open(event).state() == "holding"


def test_a_save_whose_lease_lapsed_succeeds_if_the_row_is_free(event, ann):
    tab = ann.open(event)
    expire(event)
    assert tab.save(title="New").status_code == 302


def test_the_heartbeat_renews_and_recovers_a_lapsed_lease_but_not_a_broken_one(event, ann):
    tab = ann.open(event)
    before = locking.holders(event)[0].expires_at
    assert tab.state("keep") == "holding"
    assert locking.holders(event)[0].expires_at > before
    expire(event)
    assert tab.state("keep") == "holding"
    locking.break_locks(event)
    assert tab.state("keep") == "free"
    assert tab.state("take") == "holding"


def test_a_page_hears_that_its_row_has_changed_or_is_gone(event, ann):
    tab = ann.open(event)
    assert tab.tell("release").json()["changed"] is False
    event.save()
    assert tab.tell("take").json()["changed"] is True
    with locking.unguarded():
        event.delete()
    assert tab.state("keep") == "deleted"


def test_logging_out_frees_this_logins_rows_alone(event, ann):
    other_event, other_device = Event.objects.create(), Browser(ann.user)
    ann.open(event)
    other_device.open(other_event)
    ann.post("/tests/logout/")
    assert (holders(event), holders(other_event)) == ([], ["Ann"])


class TestNobodyLocksThemselvesOut:
    def test_a_second_tab_takes_over_and_a_late_release_removes_nothing(self, event, ann, caplog):
        first, second = ann.open(event), ann.open(event)
        assert first.data["_lease_page"] != second.data["_lease_page"]
        assert (first.state("keep"), first.state("release")) == ("other_tab", "other_tab")
        assert second.state() == "holding"
        assert "broken" not in caplog.text

    def test_either_tab_can_save_version_permitting(self, event, ann):
        first, second = ann.open(event), ann.open(event)
        assert first.save(title="First").status_code == 302
        assert "Not saved yet" in text_of(second.save(title="Second"))

    def test_another_device_is_offered_to_continue(self, event, ann):
        desk, phone = ann.open(event), Browser(ann.user)
        waiting = phone.open(event)
        assert waiting.tell("look").json()["actions"] == ["continue"]
        waiting.tell("continue")
        assert is_editable(phone.get(url_of(event)))
        assert desk.state("keep") == "other_device"

    def test_continue_takes_nothing_from_others_or_from_the_users_own_script(self, event, ann, ben):
        waiting = ben.open(event)
        for user in (ann.user, ben.user):
            locking.break_locks(event)
            with held_by_other(event, user=user):
                assert waiting.state("continue") == "held"


@pytest.mark.parametrize(
    ("method", "headers"),
    [
        ("head", {}),
        ("get", {"Sec-Purpose": "prefetch;prerender"}),
        ("get", {"Purpose": "prefetch"}),
        ("get", {"Sec-Fetch-Dest": "image"}),
        ("get", {"Sec-Fetch-Dest": "script"}),
        ("get", {"Sec-Fetch-Dest": "empty"}),
        ("get", {"Sec-Fetch-Dest": "iframe", "Sec-Fetch-Site": "cross-site"}),
        ("get", {"Accept": "image/webp,*/*"}),
        ("get", {"Accept": "*/*", "User-Agent": "Mozilla/5.0"}),
    ],
)
def test_what_is_no_person_takes_no_lease(event, ann, method, headers):
    assert getattr(ann, method)(url_of(event), headers=headers).status_code == 200
    assert holders(event) == []


def test_a_view_only_user_takes_no_lease(event, ann):
    viewer = Browser(make_user("Viewer", only=["view_event"]))
    page = viewer.get(url_of(event))
    assert (page.status_code, holders(event)) == (200, [])
    assert b"_lease_page" not in page.content
    assert viewer.post(url_of(event), ann.open(event).data).status_code == 403


@pytest.mark.parametrize("lock_on", ["edit", "save"])
def test_lock_on(event, ann, ben, monkeypatch, lock_on):
    monkeypatch.setattr(EventAdmin, "lock_on", lock_on)
    first, second = ann.open(event), ben.open(event)
    assert holders(event) == []
    first.save(title="")
    assert holders(event) == (["Ann"] if lock_on == "edit" else [])
    assert first.save("_continue", title="Ann's").status_code == 302
    assert holders(event) == []
    assert "Not saved yet" in text_of(second.save(title="Ben's"))
    second.tell("release")
    with held_by_other(Event.objects.get()):
        assert is_editable(ann.get(url_of(event))) is (lock_on == "save")
        assert "held by Someone else" in text_of(second.save())


class TestWaiting:
    def test_asking_tells_the_holder_who_can_hand_over(self, event, ann, ben):
        holding, waiting = ann.open(event), ben.open(event)
        assert waiting.tell("look").json()["actions"] == ["ask"]
        assert "You have asked" in waiting.tell("ask").json()["text"]
        heard = holding.tell("keep").json()
        assert (heard["text"][:14], heard["actions"]) == ("Ben is waiting", ["release"])
        holding.tell("release")
        assert waiting.tell("look").json()["actions"] == ["edit"]
        assert holders(event) == ["Ben"]

    def test_taking_over_needs_the_permission_and_is_recorded(self, event, ann, ben, boss):
        holding = ann.open(event)
        assert ben.open(event).tell("take_over").status_code == 403
        waiting = boss.open(event)
        data = {"_lease_page": waiting.data["_lease_page"], "action": "take_over", "next": "//evil"}
        assert is_editable(boss.post(waiting.lease_url, data, follow=True))
        entry = LogEntry.objects.get()
        assert (entry.user, entry.change_message) == (
            boss.user,
            "Took over the edit lease from Ann.",
        )
        assert "held by Boss" in holding.tell("keep").json()["text"]

    def test_a_model_wide_lease_is_named_and_cannot_be_taken_over(self, event, boss):
        with held_by_other(Event, label="The import"):
            waiting = boss.open(event)
            status = waiting.tell("take_over").json()
        assert status["text"].startswith("All events are held by The import")
        assert (status["actions"], LogEntry.objects.count()) == ([], 0)

    def test_a_holders_name_stays_text(self, event, ann):
        with held_by_other(event, label="<script>alert(1)</script>"):
            for view in ("change", "changelist", "delete"):
                page = ann.get(url_of(event, view), follow=True)
                assert b"<script>alert" not in page.content
                assert b"&lt;script&gt;alert" in page.content


class TestEndpoint:
    def test_it_is_post_only_with_csrf_and_a_login(self, event, ann):
        tab = ann.open(event)
        data = {"_lease_page": tab.data["_lease_page"], "action": "release"}
        strict = Client(enforce_csrf_checks=True)
        strict.cookies = ann.cookies
        assert ann.get(tab.lease_url, data).status_code == 405
        assert strict.post(tab.lease_url, data).status_code == 403
        assert "/login/" in Client().post(tab.lease_url, data).url
        assert holders(event) == ["Ann"]

    def test_it_checks_the_objects_change_permission(self, event, ann, monkeypatch):
        tab = ann.open(event)
        monkeypatch.setattr(
            EventAdmin, "has_change_permission", lambda s, r, obj=None: obj != event
        )
        assert tab.tell("keep").status_code == 403

    def test_a_page_works_for_its_own_user_alone(self, event, ann, ben):
        tab = ann.open(event)
        assert tab.tell("dance").status_code == 400
        tab.browser = ben
        assert tab.tell("release").status_code == 400
        assert holders(event) == ["Ann"]


def test_the_current_owner_does_not_outlive_the_request(event, ann):
    assert post_admin_form(ann, url_of(event), _continue="1").status_code == 302
    with pytest.raises(locking.LockNotAvailable):
        Event.objects.get().save()


def test_messages_can_be_taken_back(rf):
    request = rf.get("/")
    request._messages = CookieStorage(request)
    messages.info(request, "kept")
    with pytest.raises(KeyError), taking_back_messages(request):  # noqa: PT012
        messages.success(request, "dropped")
        raise KeyError
    assert [str(message) for message in messages.get_messages(request)] == ["kept"]
