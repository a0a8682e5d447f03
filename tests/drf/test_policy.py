"""Our endpoints follow the view's methods, permissions, throttles and parsers."""

import pytest
from django.urls import path
from rest_framework import parsers, permissions, serializers, throttling
from rest_framework.decorators import action
from rest_framework.response import Response

import locking
from locking.drf import guarded
from locking.models import Lease
from tests.drf.clients import problem
from tests.testapp.api import AccountDetail
from tests.testapp.models import Account, Doc, Page

pytestmark = pytest.mark.django_db

BATCH = "/rows/-/batch/"


def update(row, **more):
    return {"op": "update", "id": row.pk, "version": locking.revision(row), **more}


class TestMethods:
    def test_a_view_that_only_patches_gives_the_whole_cycle(self, serve, ann, doc, at):
        serve(http_method_names=["get", "patch"])
        token = ann.lock(at)
        assert ann.call("delete", at + "lock/", lock_token=token).status_code == 204
        assert ann.post(BATCH, [update(doc)]).status_code == 200
        assert ann.post(BATCH, [update(doc, op="delete")]).status_code == 405
        assert ann.call("delete", at, if_match="*").status_code == 405

    @pytest.mark.parametrize(
        ("methods", "refused", "allowed"),
        [
            (["get", "post", "options"], "post", "GET, OPTIONS"),
            (["put"], "get", "POST, PATCH, DELETE"),
        ],
    )
    def test_what_it_does_not_offer_is_not_allowed(self, serve, ann, at, methods, refused, allowed):
        serve(http_method_names=methods)
        refusal = ann.call(refused, at + "lock/")
        assert (refusal.status_code, refusal["Allow"]) == (405, allowed)

    def test_a_generic_view_may_be_given_them_as_an_argument(self, settings, ann):
        view = AccountDetail.as_lock_view(http_method_names=["get"])
        settings.ROOT_URLCONF = type("Urls", (), {"urlpatterns": [path("<pk>/", view)]})
        url = f"/{Account.objects.create().pk}/"
        assert (ann.get(url).status_code, ann.post(url).status_code) == (200, 405)


@pytest.mark.parametrize("hook", ["has_permission", "has_object_permission"])
@pytest.mark.parametrize("permitted", ["update", "partial_update", "destroy"])
def test_either_way_of_updating_allows_a_lease(serve, ann, doc, at, hook, permitted):
    only = {hook: lambda self, request, view, *obj: view.action == permitted}
    serve(permission_classes=[type("Only", (permissions.BasePermission,), only)])
    batch = ann.post(BATCH, [update(doc)])
    assert batch.status_code == (200 if permitted == "partial_update" else 403)
    assert ann.post(at + "lock/").status_code == (403 if permitted == "destroy" else 201)


class TwoAMinute(throttling.UserRateThrottle):
    rate = "2/min"


def on(*actions):
    return lambda view: [TwoAMinute()] if view.action in actions else []


class TestThrottles:
    def test_one_on_writes_counts_each_item(self, serve, ann):
        serve(get_throttles=on("partial_update"))
        items = [update(Doc.objects.create(), data={"title": "x"}) for _ in range(3)]
        refusal = ann.post(BATCH, items)
        assert (refusal.status_code, "Retry-After" in refusal) == (429, True)
        assert not Doc.objects.filter(title="x").exists()

    @pytest.mark.parametrize("actions", [["batch"], ["batch", "partial_update"]])
    def test_one_that_the_batch_has_anyway_counts_it_once(self, serve, ann, actions):
        serve(get_throttles=on(*actions))
        docs = [Doc.objects.create() for _ in range(3)]
        statuses = [ann.post(BATCH, list(map(update, docs))).status_code for _ in range(3)]
        assert statuses == [200, 200, 429]

    def test_one_on_writes_counts_taking_a_lease_but_not_keeping_it(self, serve, ann, at):
        serve(get_throttles=on("update", "partial_update"))
        token = ann.lock(at)
        for _ in range(3):
            assert ann.call("patch", at + "lock/", lock_token=token).status_code == 200
        assert [ann.post(at + "lock/").status_code for _ in range(2)] == [423, 429]
        assert ann.call("delete", at + "lock/", lock_token=token).status_code == 204

    def test_one_on_reads_counts_looking(self, serve, ann, at):
        serve(get_throttles=on("retrieve"))
        assert [ann.get(at + "lock/").status_code for _ in range(3)] == [200, 200, 429]


def test_a_view_for_uploads_takes_json_at_our_endpoints_alone(serve, ann, doc, at):
    serve(parser_classes=[parsers.MultiPartParser])
    assert ann.post(BATCH, [update(doc)]).status_code == 200
    assert ann.call("patch", at, {"title": "x"}, if_match="*").status_code == 415
    assert ann.post(at + "lock/", {"shared": True}).status_code == 201
    assert ann.post(at + "lock/", {"shared": True}, format="multipart").status_code == 201


def publishing(**options):
    def publish(view, request, pk):
        return Response(request.body if request.content_type == "text/csv" else request.data)

    return action(["post"], True, **options)(guarded(publish))


class Release(serializers.Serializer):
    version = serializers.CharField()


class TestAnActionsOwnBody:
    @pytest.mark.parametrize("label", ["2.1.0", "3", "1" * 16])
    def test_a_version_that_its_serializer_declares(self, serve, ann, at, label):
        serve(publish=publishing(serializer_class=Release))
        url, body = at + "publish/", {"version": label}
        assert ann.call("post", url, body, if_match="*").json() == body
        assert problem(ann.post(url, body)) == (428, "precondition_required")

    def test_a_version_that_it_reads_by_hand(self, serve, ann, doc, at):
        serve(publish=publishing())
        url, tag = at + "publish/", ann.etag(at)
        for label, status in (("2.1.0", 200), (3, 200), (doc.version - 1, 409)):
            assert ann.call("post", url, {"version": label}, if_match=tag).status_code == status
        assert ann.post(url, {"version": 3}).status_code == 409
        assert ann.post(url, {"version": doc.version}).status_code == 200

    def test_one_that_no_parser_reads(self, serve, ann, at):
        serve(publish=publishing())
        options = {"content_type": "text/csv", "headers": {"If-Match": "*"}}
        assert ann.post(at + "publish/", "a,b", **options).json() == "a,b"


@pytest.mark.parametrize(("key", "named"), [("title", "title"), ("\\ud83d", "\ufffd")])
def test_a_batch_item_with_an_unknown_key(serve, ann, doc, key, named):
    serve()
    body = f'[{{"op": "update", "id": {doc.pk}, "version": {doc.version}, "{key}": "x"}}]'
    refusal = ann.post(BATCH, body, content_type="application/json")
    assert (refusal.status_code, list(refusal.json()["errors"][0]["errors"])) == (400, [named])


class TestARowWhoseKeyIsADash:
    URL = "/rows/-/lock/"

    @pytest.fixture(autouse=True)
    def _pages(self, serve):
        serve(Page, ["title"])

    def held(self):
        return [lease.object_pk for lease in Lease.objects.all()]

    def test_its_url_means_the_row(self, ann):
        Page.objects.create(slug="-")
        token = ann.lock("/rows/-/")
        assert self.held() == ["-"]
        assert ann.call("get", self.URL, lock_token=token).json()["mine"]
        ann.call("delete", self.URL, lock_token=token)
        assert self.held() == []

    def test_the_model_can_still_be_named(self, ann, boss):
        Page.objects.create(slug="-")
        assert ann.post(self.URL + "?whole_model=true").status_code == 403
        boss.post(self.URL + "?whole_model=true")
        assert self.held() == [None]

    def test_the_models_holder_can_let_go_after_creating_it(self, boss):
        token = boss.lock("/rows/-/")
        with locking.acting_as(locking.Owner(token=token)):
            Page.objects.create(slug="-")
        boss.call("delete", self.URL, lock_token=token)
        assert self.held() == []


class TestTheBrowsableApi:
    HTML = {"Accept": "text/html"}

    @pytest.mark.parametrize("encoding", ["multipart", "json"])
    @pytest.mark.parametrize("status", [404, 412, 423])
    def test_a_refusal_hands_the_text_back(self, serve, ann, ben, at, encoding, status):
        view = serve(fields=["title", "password"])
        view.serializer_class._declared_fields["password"] = serializers.CharField(write_only=True)
        if status == 423:
            ben.lock(at)
        url = "/rows/0/" if status == 404 else at
        body = {"title": "<b>Typed", "password": "hunter2"}
        page = ann.put(url + "?if_match=1", body, format=encoding, headers=self.HTML)
        assert (page.status_code, page.text.count("&lt;b&gt;Typed")) == (status, 2)
        assert f'action="{url}?if_match=1" data-method="PUT"' in page.text
        assert "hunter2" not in page.text

    def test_a_guarded_actions_form_says_what_it_is_based_on(self, serve, ann, doc, at):
        serve(publish=publishing())
        page = ann.get(at + "publish/", headers=self.HTML)
        assert f'action="{at}publish/?if_match={doc.version}" method="POST"' in page.text
