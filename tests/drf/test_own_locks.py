"""A lost token locks nobody out, and taking a row from someone else leaves a trace."""

import pytest
from django.contrib.admin.models import LogEntry
from rest_framework.permissions import AllowAny

import locking
from locking.models import Lease
from locking.testing import expire
from registry.models import Organization, Service
from tests.admin.clients import Browser
from tests.drf.clients import Api, problem
from tests.testapp.models import Account, Doc, Page
from tests.users import make_user

pytestmark = pytest.mark.django_db

MINE = "/t/docs/-/my-locks/"


def listed(api, url=MINE, name="id"):
    response = api.get(url)
    assert response["Cache-Control"] == "no-store"
    return [lease[name] for lease in response.json()["leases"]]


def labels():
    return sorted(Lease.objects.live().values_list("label", flat=True))


def test_a_user_lists_and_releases_their_own_on_one_model(ann, ben, doc, url):
    paged, lapsed, bens = (Doc.objects.create() for _ in range(3))
    token = ann.lock(url, ttl=60, info={"job": 4})
    Browser(ann.user).open(paged)
    ann.lock(f"/t/docs/{lapsed.pk}/")
    expire(lapsed)
    ben.lock(f"/t/docs/{bens.pk}/")
    account = Account.objects.create()
    ann.lock(f"/t/accounts/{account.pk}/")

    assert listed(ann) == [str(doc.pk), str(paged.pk)]
    assert listed(ann, name="in_page") == [False, True]
    assert listed(ann, name="info") == [{"job": 4}, {}]
    assert 0 < listed(ann, name="expires_in")[0] <= 60
    assert token.encode() not in ann.get(MINE).content
    assert ann.delete(MINE).status_code == 204
    assert (listed(ann), labels()) == ([], ["Ann", "Ben"])
    assert listed(ann, "/t/accounts/-/my-locks/") == [str(account.pk)]


def test_a_row_goes_by_its_lookup_and_a_hidden_one_by_none(ann, doc, url):
    page = Page.objects.create(code=41)
    ann.lock(f"/t/pages/{page.code}/")
    assert listed(ann, "/t/pages/-/my-locks/") == ["41"]
    token = ann.lock(url)
    ann.call("patch", url + "?keep_lock=1", {"title": "hidden"}, if_match="*", lock_token=token)
    assert listed(ann) == [None]
    ann.delete(MINE)
    assert not locking.is_locked(doc)


@pytest.mark.django_db(transaction=True)
def test_a_queryset_that_locks_its_rows_needs_no_transaction(ann, doc, serve, at):
    serve(queryset=Doc.objects.select_for_update())
    ann.lock(at)
    assert listed(ann, "/rows/-/my-locks/") == [str(doc.pk)]


def test_models_that_share_a_table_keep_to_their_own(boss):
    organization = Organization.objects.create(name="Mappers")
    service = Service.objects.create(name="Maps", organization=organization)
    boss.lock(f"/api/organizations/{organization.pk}/")
    boss.lock(f"/api/services/{service.pk}/")
    assert listed(boss, "/api/services/-/my-locks/") == [str(service.pk)]
    boss.delete("/api/services/-/my-locks/")
    assert (locking.is_locked(organization), locking.is_locked(service)) == (True, False)


def test_the_queries_do_not_grow_with_the_leases(ann, statements):
    counts = []
    for _ in range(2):
        for _ in range(3):
            ann.lock(f"/t/docs/{Doc.objects.create().pk}/")
        with statements() as sent:
            listed(ann)
        counts.append(len(sent))
    assert counts == [3, 3]


def test_one_row_is_released_with_no_token_and_only_its_users_lease(ann, ben, url):
    token = ann.lock(url, shared=True)
    ben.lock(url, shared=True)
    assert ann.delete(url + "lock/?any_token=true").status_code == 204
    assert labels() == ["Ben"]
    assert problem(ann.call("patch", url + "lock/", lock_token=token)) == (409, "lock_lost")


def test_a_model_wide_lease_is_released_only_by_naming_the_model(boss, url):
    boss.lock("/t/docs/-/")
    boss.delete(url + "lock/?any_token=true")
    assert listed(boss, name="whole_model") == [True]
    boss.delete("/t/docs/-/lock/?any_token=true")
    assert labels() == []


def test_resuming_takes_only_the_users_own_and_keeps_the_queue(ann, ben, url, settings):
    settings.LOCKING_MAX_LEASES_PER_USER = 1
    lost = ann.lock(url)
    assert [api.get(url + "lock/").data["holders"][0]["can_resume"] for api in (ann, ben)] == [
        True,
        False,
    ]
    assert problem(ben.post(url + "lock/", {"resume": True})) == (423, "locked")
    ben.post(url + "lock/", {"ask": True})
    grant = ann.post(url + "lock/", {"resume": True})
    assert (grant.status_code, grant.data["waiters"]) == (201, [{"label": "Ben"}])
    assert problem(ann.call("patch", url, if_match="*", lock_token=lost)) == (409, "lock_lost")
    assert not LogEntry.objects.exists()


def test_anonymous_users_have_none_of_their_own(serve, at):
    serve(permission_classes=[AllowAny], allow_anonymous_leases=True)
    Api().lock(at)
    for refusal in (
        Api().get("/rows/-/my-locks/"),
        Api().delete("/rows/-/my-locks/"),
        Api().delete(at + "lock/?any_token=true"),
    ):
        assert refusal.status_code == 401
    assert problem(Api().post(at + "lock/", {"resume": True})) == (423, "locked")


def test_it_needs_what_updating_needs(boss):
    viewer = Api(make_user("Viewer", only=["view_doc"]))
    assert viewer.get(MINE).status_code == viewer.delete(MINE).status_code == 403
    assert boss.get("/t/tags/-/my-locks/").status_code == 405


@pytest.mark.parametrize("whole_model", [False, True])
def test_a_takeover_reaches_the_admins_history(ann, boss, doc, url, whole_model, caplog):
    base = "/t/docs/-/" if whole_model else url
    ann.lock(url)
    assert boss.call("post", base + "lock/", {"force": True}, if_match='"1"').status_code == 412
    assert not LogEntry.objects.exists()
    assert "broken" not in caplog.text
    boss.lock(base, force=True)
    entry = LogEntry.objects.get()
    assert (entry.user, entry.get_edited_object(), entry.change_message) == (
        boss.user,
        doc,
        "Took over the edit lease from Ann.",
    )
