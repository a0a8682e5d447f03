import pytest
from django.contrib.auth.models import Group

import locking
from locking.models import Lease
from locking.testing import expire, held_by_other
from tests.drf.clients import Api, problem
from tests.testapp.models import Account, Doc, Page
from tests.users import make_user

pytestmark = pytest.mark.django_db

URL = "/t/docs/-/batch/"


def update(row, **data):
    return {"op": "update", "id": row.pk, "version": locking.revision(row), "data": data}


def delete(row):
    return {"op": "delete", "id": str(row.pk), "version": row.version}


def failures(response):
    assert problem(response)[1] == "batch_failed"
    return [(error["index"], error["status"], error["code"]) for error in response.json()["errors"]]


def test_all_are_written(ann, doc):
    doomed = Doc.objects.create()
    updated, deleted = ann.post(URL, {"items": [update(doc, count=2), delete(doomed)]}).json()[
        "results"
    ]
    now = ann.get(f"/t/docs/{doc.pk}/")
    assert updated == {"id": str(doc.pk), "status": 200, "etag": now["ETag"], "data": now.json()}
    assert (deleted["status"], Doc.objects.get().count) == (204, 2)


def test_other_kinds_of_view(ann):
    group, account = Group.objects.create(name="a"), Account.objects.create()
    assert ann.post("/t/groups/-/batch/", [update(group, name="b")]).status_code == 200
    assert ann.post("/t/accounts/-/batch/", [update(account, balance=3)]).status_code == 200
    assert (Group.objects.get().name, Account.objects.get().balance) == ("b", 3)
    page = Page.objects.create(slug="a", code=7)
    refusal = ann.post("/t/pages/-/batch/", [{**update(page, title="bad"), "id": 7}])
    assert (failures(refusal), Page.objects.get().title) == ([(0, 422, "refused")], "")


def test_every_failure_is_reported_and_nothing_is_written(ann):
    good, stale, held, invalid, unsaid, garbled = (Doc.objects.create() for _ in range(6))
    items = [
        update(good, count=1),
        {**update(stale), "version": 1},
        delete(held),
        update(invalid, count="x"),
        update(Doc.objects.create(title="hidden")),
        update(Doc.objects.create(count=13)),
        {"op": "delete", "id": unsaid.pk},
        {**delete(garbled), "version": "abc"},
        {"op": "create"},
        delete(good),
        {**delete(good), "id": "not a key"},
    ]
    before = list(Doc.objects.order_by("pk").values())
    with held_by_other(held):
        response = ann.post(URL, {"items": items})
    assert failures(response) == [
        (1, 409, "outdated"),
        (2, 423, "locked"),
        (3, 400, "invalid"),
        (4, 404, "not_found"),
        (5, 403, "permission_denied"),
        (6, 428, "precondition_required"),
        (7, 400, "malformed_version"),
        (8, 400, "invalid"),
        (9, 400, "invalid"),
        (10, 404, "not_found"),
    ]
    assert (response.status_code, "Retry-After" in response) == (409, True)
    assert response.json()["errors"][0]["current"]["version"] == stale.version
    assert list(Doc.objects.order_by("pk").values()) == before


def test_each_item_needs_its_own_permission(doc):
    items = [update(doc), delete(Doc.objects.create())]
    assert Api(make_user("Adder", only=["add_doc"])).post(URL, items).status_code == 403
    changer, deleter = (Api(make_user(name, only=[f"{name}_doc"])) for name in ("change", "delete"))
    assert failures(changer.post(URL, items)) == [(1, 403, "permission_denied")]
    assert failures(deleter.post(URL, items)) == [(0, 403, "permission_denied")]


def test_a_token_covers_its_rows_and_releases_them(ann, doc, url):
    token, free = ann.lock(url), Doc.objects.create()
    assert ann.post(URL, [update(doc)]).status_code == 423
    assert ann.call("post", URL, [update(doc), update(free)], lock_token=token).status_code == 200
    assert not Lease.objects.exists()
    token = ann.lock(url)
    expire(doc)
    assert problem(ann.call("post", URL, [update(doc)], lock_token=token)) == (409, "lock_lost")


def test_the_limit_is_a_thousand_items(ann, doc):
    assert problem(ann.post(URL, [delete(doc)] * 1001)) == (400, "batch_too_large")
    for body in ({}, [], {"items": "all"}):
        assert problem(ann.post(URL, body)) == (400, "invalid")
