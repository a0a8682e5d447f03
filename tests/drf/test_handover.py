"""Asking for a row and being asked, between API clients and admin pages."""

import pytest
from django.db import connection, transaction
from django.db.models import F

import locking
from locking import conf
from locking.models import Lease, Waiter
from locking.testing import held_by_other
from tests.admin.clients import Browser, saved
from tests.connections import together
from tests.drf.clients import Api, problem
from tests.testapp.api import DocViewSet
from tests.testapp.models import Doc, Event, Slide
from tests.users import make_user

pytestmark = pytest.mark.django_db


class Client:
    """One token's dealings with one row."""

    def __init__(self, api, url, **body):
        self.api, self.url = api, url
        self.first = api.post(url + "lock/", body)
        self.token = self.first.data["token"]

    def call(self, method, data=None, query=""):
        return self.api.call(method, f"{self.url}lock/{query}", data, lock_token=self.token)

    def save(self, **data):
        return self.api.call("patch", self.url, data, if_match="*", lock_token=self.token)

    def waiters(self, method="patch"):
        return [waiter["label"] for waiter in self.call(method).data["waiters"]]


def labels():
    return [holder.label for holder in locking.holders(Doc)]


def let_pass(seconds):
    for model in (Lease, Waiter):
        model.objects.update(expires_at=F("expires_at") - seconds * 1_000_000)


@pytest.fixture
def holder(ann, url):
    return Client(ann, url)


@pytest.fixture
def asker(holder, ben, url):
    return Client(ben, url, ask=True, info={"tab": 2})


@pytest.mark.parametrize("way", ["release", "save", "break"])
def test_the_row_passes_to_those_who_asked_in_order(holder, asker, boss, doc, url, way):
    later = Client(boss, url, ask=True)
    assert [(c.first.status_code, c.first.data["place"]) for c in (asker, later)] == [
        (202, 1),
        (202, 2),
    ]
    assert [each["label"] for each in asker.first.data["holders"]] == ["Ann"]
    assert holder.waiters() == holder.waiters("get") == ["Ben", "Boss"]
    assert "waiters" not in asker.call("get").data
    assert asker.token.encode() not in holder.call("patch").content
    {
        "release": lambda: holder.call("delete"),
        "save": lambda: holder.save(title="Ann's"),
        "break": lambda: locking.break_locks(doc),
    }[way]()

    assert problem(holder.api.post(url + "lock/")) == (423, "locked")
    assert (later.call("patch").status_code, later.call("patch").data["place"]) == (202, 1)
    grant = asker.call("patch")
    assert (grant.status_code, grant.data["waiters"]) == (200, [{"label": "Boss"}])
    assert grant.data["expires_in"] > conf.background_patience()
    assert locking.holders(doc)[0].info == {"tab": 2}
    assert asker.save(title="Ben's").status_code == 200
    assert later.call("post", {"ask": True}).status_code == 201
    assert (labels(), Waiter.objects.count()) == (["Boss"], 0)


def test_asking_for_a_free_row_takes_it(ann, url):
    assert Client(ann, url, ask=True).first.status_code == 201
    assert not Waiter.objects.exists()


def test_asking_again_keeps_the_place_and_silence_loses_it(holder, asker):
    for method in ("post", "patch", "post"):
        let_pass(conf.background_patience() - 5)
        assert holder.waiters() == ["Ben"]
        assert asker.call(method, {"ask": True}).data["place"] == 1
    let_pass(conf.background_patience() + 1)
    assert holder.waiters() == []
    assert problem(asker.call("patch")) == (409, "lock_lost")


@pytest.mark.parametrize("is_reserved", [False, True])
def test_releasing_withdraws_the_request(holder, asker, is_reserved):
    if is_reserved:
        holder.call("delete")
    assert asker.call("delete").status_code == 204
    assert (labels(), Waiter.objects.count()) == ([] if is_reserved else ["Ann"], 0)


def test_a_page_asks_a_client(holder, ben, doc):
    tab = Browser(ben.user).open(doc)
    assert "ask" in tab.tell("look").json()["actions"]
    tab.tell("ask")
    assert holder.waiters() == ["Ben"]
    holder.save(title="Ann's")
    assert tab.state() == "yours"


def test_a_client_asks_a_page(ann, ben, doc, url):
    tab, since = Browser(ann.user).open(doc), f"?since={ben.etag(url)}"
    assert ben.get(url + "lock/").data["can_ask"] is True
    asker = Client(ben, url, ask=True)
    assert tab.tell("look").json()["waiters"] == ["Ben"]
    assert asker.call("patch", query=since).data["changed"] is False
    saved(tab.save(title="Ann's"))
    grant = asker.call("patch", query=since)
    assert (grant.status_code, grant.data["changed"], labels()) == (200, True, ["Ben"])


def test_asking_for_a_part_asks_for_its_whole(ann, ben, serve):
    event = Event.objects.create()
    serve(Slide)
    one, another = (f"/rows/{event.slides.create().pk}/" for _ in range(2))
    holder, asker = Client(ann, one), Client(ben, another, ask=True)
    assert holder.waiters() == ["Ben"]
    assert holder.save(title="Ann's").status_code == 200
    assert asker.call("patch").status_code == 200


def test_nobody_queues_where_nobody_would_hear(ann, ben, doc, url):
    with held_by_other(doc):
        assert ann.get(url + "lock/").data["can_ask"] is False
        assert problem(ann.post(url + "lock/", {"ask": True})) == (423, "locked")
    ben.lock(url, shared=True)
    assert problem(ann.post(url + "lock/", {"ask": True})) == (423, "locked")
    assert not Waiter.objects.exists()


def test_only_one_row_is_asked_for_or_compared(boss, url):
    for address, body, field in (
        (url + "lock/", {"ask": True, "shared": True}, "ask"),
        ("/t/docs/-/lock/", {"ask": True}, "ask"),
        ("/t/docs/-/lock/?since=1", {}, "since"),
    ):
        assert list(boss.post(address, body).json()["errors"]) == [field]
    assert problem(boss.post(url + "lock/?since=yesterday")) == (400, "malformed_version")
    assert not Lease.objects.exists()


def test_queues_and_a_users_requests_are_limited(asker, ben, boss, url, monkeypatch, settings):
    monkeypatch.setattr(conf, "MAX_WAITERS", 1)
    assert problem(boss.post(url + "lock/", {"ask": True})) == (429, "queue_full")
    assert boss.get(url + "lock/").data["can_ask"] is False
    settings.LOCKING_MAX_LEASES_PER_USER = 1
    other = f"/t/docs/{Doc.objects.create().pk}/lock/"
    assert problem(ben.post(other, {"ask": True})) == (429, "too_many_leases")
    assert asker.call("post", {"ask": True}).status_code == 202


def test_an_asker_who_may_not_read_the_row_is_not_told_who_holds_it(ann, ben, serve, at):
    def check_object_permissions(self, request, obj):
        if request.method == "GET":
            self.permission_denied(request)

    serve(check_object_permissions=check_object_permissions)
    ann.lock(at)
    waiting = Client(ben, at, ask=True).first
    assert (waiting.status_code, waiting.data["holders"]) == (202, [])


def test_a_renewal_says_whether_the_row_has_changed(holder, url):
    since = f"?since={holder.api.etag(url)}"
    assert "changed" not in holder.call("patch").data
    assert holder.call("patch", query=since).data["changed"] is False
    with locking.unguarded():
        Doc.objects.update(title="Repaired", version=F("version") + 1)
    for method in ("patch", "get", "post"):
        assert holder.call(method, query=since).data["changed"] is True


def test_remaining_times_are_by_the_databases_clock(ann, ben, url):
    grant = Client(ann, url, ttl=60).first.data
    assert grant["expires_in"] == pytest.approx(60, abs=10)
    assert grant["heartbeat"] <= grant["expires_in"] / 3 + 0.001
    assert grant["idle_timeout"] == conf.idle_timeout()
    let_pass(30)
    inspected, listed = ben.get(url + "lock/").data, ben.get("/t/docs/?with_locks=1").data[0]
    for state in (inspected, listed["_lock"]):
        assert state["holders"][0]["expires_in"] == pytest.approx(25, abs=5)


@pytest.mark.django_db(transaction=True)
@pytest.mark.parametrize("atomic_requests", [False, True])
def test_a_writes_commit_hooks_write_before_the_asker_gets_it(
    holder, asker, monkeypatch, atomic_requests
):
    def perform_update(self, serializer):
        serializer.save()
        transaction.on_commit(lambda: Doc.objects.update(count=7))

    monkeypatch.setattr(DocViewSet, "perform_update", perform_update)
    monkeypatch.setitem(connection.settings_dict, "ATOMIC_REQUESTS", atomic_requests)
    assert holder.save(title="New").status_code == 200
    assert (Doc.objects.get().count, labels()) == (7, ["Ben"])


@pytest.mark.django_db(transaction=True)
def test_askers_who_race_a_release_are_all_served_one_at_a_time(holder, url, long_patience):
    apis = [Api(make_user(name)) for name in ("Ben", "Cat", "Dan")]
    _, *askers = together(
        lambda: holder.call("delete"), *(lambda a=a: Client(a, url, ask=True) for a in apis)
    )
    while askers:
        [served] = [each for each in askers if each.call("patch").status_code == 200]
        assert labels() == [served.api.user.first_name]
        served.call("delete")
        askers.remove(served)
    assert (Lease.objects.count(), Waiter.objects.count()) == (0, 0)
