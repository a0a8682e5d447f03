"""Who is told who holds a row, and that no holder's info breaks another's request."""

import pytest
from rest_framework import exceptions, permissions
from rest_framework.mixins import RetrieveModelMixin

import locking
from locking.models import Lease
from tests.drf.clients import Api, problem
from tests.testapp.models import Doc, Folder, Section
from tests.users import make_user

pytestmark = pytest.mark.django_db


@pytest.fixture
def held(doc, ben):
    return locking.acquire(doc, owner=locking.Owner(user=ben.user, info={"desk": 4}))


def holders_at_every_door(client, doc):
    at, item = f"/rows/{doc.pk}/", {"op": "delete", "id": doc.pk, "version": doc.version}
    refusals = [
        client.call("patch", at, if_match="*").json(),
        client.post(at + "lock/").json(),
        client.post("/rows/-/batch/", [item]).json()["errors"][0],
    ]
    for refusal in refusals:
        assert (refusal["code"], "Ben" in refusal["detail"]) == ("locked", bool(refusal["holders"]))
    listed = client.get("/rows/?with_locks=true").json()[0]["_lock"]
    return [
        each.get("holders", []) for each in (*refusals, listed, client.get(at + "lock/").json())
    ]


class NoDetail(permissions.BasePermission):
    def has_permission(self, request, view):
        return view.action != "retrieve"


class NotThisOne(permissions.BasePermission):
    def has_object_permission(self, request, view, obj):
        return request.method != "GET"


def forbidding(view, request, pk):
    raise exceptions.PermissionDenied


def hiding(view):
    return Doc.objects.none() if view.action == "retrieve" else Doc.objects.all()


@pytest.mark.parametrize(
    "attributes",
    [
        {"permission_classes": [NoDetail]},
        {"permission_classes": [NotThisOne]},
        {"retrieve": forbidding},
        {"get_queryset": hiding},
    ],
)
def test_none_for_one_who_may_not_read_the_row(serve, ann, doc, held, attributes):
    serve(**attributes)
    assert holders_at_every_door(ann, doc) == [[]] * 5


@pytest.mark.parametrize(
    "attributes", [{}, {"retrieve": lambda *a, **k: RetrieveModelMixin.retrieve(*a, **k)}]
)
def test_the_public_learns_only_the_label(serve, ann, ben, doc, held, attributes):
    serve(permission_classes=[], allow_anonymous_leases=True, **attributes)
    for client, expected in ((ann, (ben.user.pk, {"desk": 4})), (Api(), (None, {}))):
        for [holder] in holders_at_every_door(client, doc):
            assert (holder["label"], holder["user_id"], holder["info"]) == ("Ben", *expected)


def test_a_view_that_shows_only_ones_own_row_lists_no_others_holder(serve, ann, held):
    own = Doc.objects.create()
    serve(get_object=lambda view: own)
    ann.lock(f"/rows/{own.pk}/")
    rows = ann.get("/rows/?with_locks=true").json()
    assert [len(row["_lock"]["holders"]) for row in rows] == [0, 1]


def test_no_cache_may_keep_a_list_with_holders(ann, held):
    assert "no-store" in ann.get("/t/docs/?with_locks=true")["Cache-Control"]


def test_the_holder_of_a_parts_whole_is_the_parts(serve, doc, held):
    serve(Section, ["title"])
    with locking.acting_as(held.owner):
        section = doc.sections.create()
    refusal = Api(make_user("Cat", only=[])).call("patch", f"/rows/{section.pk}/", if_match="*")
    assert refusal.json()["holders"][0]["label"] == "Ben"


@pytest.mark.parametrize(("granted", "count"), [([], 0), (["view_doc"], 1)])
def test_a_row_that_a_cascade_reaches_needs_its_models_permission(serve, alice, granted, count):
    serve(Folder, ["name"])
    folder = Folder.objects.create()
    locking.acquire(folder.docs.create(), owner=alice)
    refusal = Api(make_user("Cat", only=granted)).call(
        "delete", f"/rows/{folder.pk}/", if_match="*"
    )
    assert (refusal.status_code, len(refusal.json()["holders"])) == (423, count)


@pytest.mark.parametrize("value", ['"cut \\ud83d"', "[" * 600 + "]" * 600, "1e999"])
def test_info_that_could_not_be_shown_is_refused(ann, url, value):
    body = f'{{"info": {{"a": {value}}}}}'
    refusal = ann.post(url + "lock/", body, content_type="application/json")
    assert (problem(refusal), list(refusal.json()["errors"])) == ((400, "invalid"), ["info"])


@pytest.mark.parametrize(
    ("stored", "shown"),
    [
        ('{"\\udc00": ["cut \\ud83d"]}', {"\ufffd": ["cut \ufffd"]}),
        ('{"a": ' + "[" * 600 + "]" * 600 + "}", {}),
        ('{"a": ' + "[" * 2000 + "]" * 2000 + "}", {}),
        ("not JSON", {}),
    ],
    ids=["surrogates", "deep", "deeper", "garbled"],
)
def test_such_info_that_is_stored_already_breaks_nothing(serve, ann, doc, held, stored, shown):
    serve()
    Lease.objects.update(info=stored)
    assert [holder["info"] for [holder] in holders_at_every_door(ann, doc)] == [shown] * 5
