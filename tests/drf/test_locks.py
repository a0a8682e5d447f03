"""The lock endpoints, tokens, and who may do what."""

from datetime import datetime

import pytest
from django.contrib.auth.models import Group

import locking
from locking.models import Lease
from locking.testing import expire
from tests.admin.clients import Browser, text_of, url_of
from tests.drf.clients import Api, problem
from tests.testapp.models import Account, Doc, Legacy, Tag
from tests.users import make_user

pytestmark = pytest.mark.django_db


def labels(target=Doc):
    return [holder.label for holder in locking.holders(target)]


@pytest.fixture(params=["row", "model", "generic row", "generic model", "unversioned row"])
def base(request, doc):
    account, group = Account.objects.create(), Group.objects.create(name="a")
    return {
        "row": f"/t/docs/{doc.pk}/",
        "model": "/t/docs/-/",
        "generic row": f"/t/accounts/{account.pk}/",
        "generic model": "/t/accounts/-/",
        "unversioned row": f"/t/groups/{group.pk}/",
    }[request.param]


def test_acquire_inspect_renew_release(boss, ann, base):
    url = base + "lock/"
    assert ann.get(url).json() == {"locked": False, "mine": False, "holders": []}
    granted = boss.post(url, {"ttl": 60, "info": {"job": 4}})
    token = granted.data["token"]
    assert (granted.status_code, granted["Cache-Control"]) == (201, "no-store")

    theirs, mine = ann.get(url), boss.call("get", url, lock_token=f" <{token}> ")
    [holder] = theirs.json()["holders"]
    assert (holder["label"], holder["user_id"], holder["info"]) == (
        "Boss",
        boss.user.pk,
        {"job": 4},
    )
    assert holder["expires_at"] == granted.data["expires_at"]
    assert (theirs.data["mine"], mine.data["mine"], mine.data["holders"][0]["mine"]) == (
        False,
        True,
        True,
    )
    assert token.encode() not in theirs.content
    assert problem(boss.post(url)) == (423, "locked")

    renewed = boss.call("patch", url, {"ttl": "600"}, lock_token=token)
    before, after = (datetime.fromisoformat(r.data["expires_at"]) for r in (granted, renewed))
    assert (after - before).total_seconds() >= 540
    for _ in range(2):
        assert boss.call("delete", url, lock_token=token).status_code == 204
    assert not Lease.objects.exists()
    assert problem(boss.call("patch", url, lock_token=token)) == (409, "lock_lost")
    assert problem(boss.patch(url)) == problem(boss.delete(url)) == (400, "token_required")


def test_shared_leases_coexist_and_stop_writes(ann, ben, url):
    token = ann.lock(url, shared=True)
    ben.lock(url, shared=True)
    refusal = ann.call("patch", url, if_match="*", lock_token=token)
    assert [holder["label"] for holder in refusal.json()["holders"]] == ["Ben"]


@pytest.mark.parametrize("method", ["put", "patch", "delete"])
@pytest.mark.parametrize(("query", "kept"), [("", False), ("?keep_lock=TRUE", True)])
def test_a_write_with_the_token_releases_unless_told_to_keep(ann, url, method, query, kept):
    granted = ann.post(url + "lock/")
    response = ann.call(
        method, url + query, if_match=granted["ETag"], lock_token=granted.data["token"]
    )
    assert response.status_code in {200, 204}
    assert Lease.objects.exists() is kept


def test_an_invalid_write_keeps_the_lease(ann, url):
    token = ann.lock(url)
    assert ann.call("patch", url, {"count": "x"}, if_match="*", lock_token=token).status_code == 400
    assert (
        ann.call("patch", url + "?keep_lock=ture", if_match="*", lock_token=token).status_code
        == 400
    )
    assert labels() == ["Ann"]


def test_one_token_holds_several_rows(ann, url):
    other = Doc.objects.create()
    token = ann.lock(url)
    assert ann.call("post", f"/t/docs/{other.pk}/lock/", lock_token=token).data["token"] == token
    ann.call("patch", url, if_match="*", lock_token=token)
    assert [lease.object_pk for lease in Lease.objects.all()] == [str(other.pk)]


def test_a_model_wide_token_writes_and_creates_and_stays(boss, url):
    token = boss.lock("/t/docs/-/")
    assert boss.call("patch", url, if_match="*", lock_token=token).status_code == 200
    assert boss.call("post", "/t/docs/", lock_token=token).status_code == 201
    assert labels() == ["Boss"]


@pytest.mark.parametrize(("lose", "reason"), [(expire, "expired"), (locking.break_locks, None)])
def test_a_lost_lease_refuses_the_write(ann, doc, url, lose, reason):
    token = ann.lock(url)
    lose(doc)
    refusal = ann.call("patch", url, {"title": "x"}, if_match="*", lock_token=token)
    assert (problem(refusal), refusal.json()["reason"]) == ((409, "lock_lost"), reason)
    assert Doc.objects.get().title == "first"


def test_acquiring_honours_if_match(boss, ann, url):
    tag = boss.etag(url)
    Doc.objects.update(count=1)
    ann.lock(url)
    refusal = boss.call("post", url + "lock/", {"force": True}, if_match=tag)
    assert (problem(refusal), refusal.json()["current"]["count"]) == ((412, "outdated"), 1)
    assert labels() == ["Ann"]
    locking.break_locks(Doc)
    assert boss.call("post", "/t/docs/-/lock/", if_match=tag).status_code == 412
    assert boss.call("post", "/t/docs/-/lock/", if_match=locking.revision(Doc)).status_code == 201


def test_force_needs_its_permission_and_reaches_no_wider_lease(ann, ben, boss, url):
    token = ann.lock(url)
    assert ben.post(url + "lock/", {"force": True}).status_code == 403
    boss.lock(url, force=True)
    assert problem(ann.call("patch", url + "lock/", lock_token=token)) == (409, "lock_lost")
    boss.lock("/t/docs/-/", force=True)
    assert [lease.object_pk for lease in Lease.objects.all()] == [None]
    assert problem(boss.post(url + "lock/", {"force": True})) == (423, "locked")


def test_an_api_lease_blocks_the_admin_and_the_reverse(ann, doc, url):
    browser = Browser(ann.user)
    token = ann.lock(url)
    assert "held by Ann" in text_of(browser.get(url_of(doc)))
    ann.call("delete", url + "lock/", lock_token=token)
    browser.open(doc)
    assert problem(ann.call("patch", url, if_match="*")) == (423, "locked")


class TestSecurity:
    @pytest.mark.parametrize(("permission", "status"), [("add_doc", 403), ("change_doc", 201)])
    def test_a_lease_needs_what_updating_needs(self, url, permission, status):
        client = Api(make_user("Cat", only=[permission, "lock_model"]))
        assert client.post(url + "lock/", {"shared": True}).status_code == status
        assert client.post("/t/docs/-/lock/", {"shared": True}).status_code == status
        assert client.get(url + "lock/").status_code == 200

    def test_releasing_needs_no_permission_to_delete(self, url):
        client = Api(make_user("Cat", only=["change_doc"]))
        assert client.call("delete", url + "lock/", lock_token=client.lock(url)).status_code == 204

    def test_object_permissions_and_hidden_rows(self, ann, url):
        Doc.objects.update(count=13)
        assert ann.post(url + "lock/").status_code == 403
        Doc.objects.update(title="hidden")
        for method in ("get", "post", "patch", "delete"):
            assert problem(ann.call(method, url + "lock/")) == (404, "not_found")
        assert not Lease.objects.exists()

    def test_the_whole_model_needs_lock_model(self, ann, ben, url):
        assert ann.post("/t/docs/-/lock/").status_code == 403
        ben.lock(url)
        assert ann.get("/t/docs/-/lock/").data["holders"] == []

    def test_anonymous_users_take_none_by_default(self, monkeypatch):
        url = f"/t/legacy/{Legacy.objects.create().pk}/"
        assert Api().post(url + "lock/").status_code == 401
        monkeypatch.setattr("tests.testapp.api.LegacyViewSet.allow_anonymous_leases", True)
        assert Api().call("patch", url, if_match="*", lock_token=Api().lock(url)).status_code == 200

    def test_a_read_only_view_gives_none(self, boss):
        assert boss.post(f"/t/tags/{Tag.objects.create().pk}/lock/").status_code == 405
        assert boss.post("/t/tags/-/batch/").status_code == 405

    @pytest.mark.parametrize("given_by", ["the endpoint", "the project"])
    def test_a_token_works_for_its_user_alone(self, ann, ben, doc, url, given_by):
        if given_by == "the endpoint":
            token = ann.lock(url)
        else:
            token = locking.acquire(doc, owner=locking.Owner(user=ann.user)).token
        attempts = [("patch", url), ("post", "/t/docs/")]
        attempts += [(method, url + "lock/") for method in ("get", "post", "patch", "delete")]
        for method, address in attempts:
            refusal = ben.call(method, address, if_match="*", lock_token=token)
            assert problem(refusal) == (403, "token_not_yours")
        assert ann.call("patch", url, if_match="*", lock_token=token).status_code == 200

    def test_a_client_cannot_choose_its_token(self, ann, url):
        assert problem(ann.call("post", url + "lock/", lock_token="mine")) == (409, "lock_lost")

    @pytest.mark.parametrize(
        ("body", "field"),
        [
            ({"ttl": 86_401}, "ttl"),
            ({"ttl": 0}, "ttl"),
            ({"ttl": "nan"}, "ttl"),
            ({"ttl": 10**400}, "ttl"),
            ({"ttl": True}, "ttl"),
            ({"shared": "maybe"}, "shared"),
            ({"info": {"a": "x" * 5000}}, "info"),
            ({"info": "text"}, "info"),
            ([], "non_field_errors"),
        ],
    )
    def test_limits_and_bad_bodies(self, ann, url, body, field):
        refusal = ann.post(url + "lock/", body)
        assert (problem(refusal), list(refusal.json()["errors"])) == ((400, "invalid"), [field])
        assert not Lease.objects.exists()

    def test_live_leases_per_user_are_limited(self, ann, ben, settings):
        settings.LOCKING_MAX_LEASES_PER_USER = 2
        docs = [Doc.objects.create() for _ in range(4)]
        first, second, third, fourth = (f"/t/docs/{doc.pk}/" for doc in docs)
        token = ann.lock(first)
        ann.lock(second)
        assert problem(ann.call("post", third + "lock/", lock_token=token)) == (
            429,
            "too_many_leases",
        )
        assert ann.call("post", first + "lock/", lock_token=token).status_code == 201
        ben.lock(fourth)
        expire(docs[1])
        ann.lock(third)
