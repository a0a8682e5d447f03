"""What we show comes from the view's own handler, and a tag belongs to the body that it is on."""

import pytest
from django.contrib.auth.models import Group
from django.core.cache import cache
from django.db.models import F, Prefetch
from django.http import JsonResponse, StreamingHttpResponse
from django.utils import timezone
from django.utils.decorators import method_decorator
from django.views.decorators.cache import cache_control, cache_page
from django.views.decorators.http import etag
from rest_framework import exceptions, serializers
from rest_framework.mixins import RetrieveModelMixin
from rest_framework.response import Response
from rest_framework.viewsets import ModelViewSet

import locking
from tests.drf.clients import problem
from tests.testapp.api import serializer_for
from tests.testapp.models import Article, Doc, Tag

pytestmark = pytest.mark.django_db

stock = RetrieveModelMixin.retrieve


def redacting(view, request, pk):
    response = stock(view, request, pk)
    response.data["title"] = "hidden"
    return response


def forbidding(view, request, pk):
    raise exceptions.PermissionDenied


def failing(view, request, pk):
    raise KeyError(pk)


def as_json(view, request, pk):
    return JsonResponse({"title": view.get_object().title})


def caching_data(view, request, pk):
    return Response(cache.get_or_set(pk, view.get_serializer(view.get_object()).data))


def stale_requests(client, at, doc):
    """Return the refusal of each kind of request that may carry the current row."""
    item = {"op": "update", "id": doc.pk, "version": 1}
    return [
        client.call("patch", at, if_match='"1"').json(),
        client.call("delete", at, {"version": 1}).json(),
        client.call("post", at + "lock/", if_match='"1"').json(),
        client.post("/rows/-/batch/", [item]).json()["errors"][0],
    ]


class TestCurrent:
    def test_it_is_what_the_handler_shows(self, serve, ann, at, doc):
        serve(retrieve=redacting)
        shown = ann.get(at)
        assert shown.json()["title"] == "hidden"
        for refusal in (*stale_requests(ann, at, doc), ann.call("get", at, if_match='"1"').json()):
            assert (refusal["current"], refusal["etag"]) == (shown.json(), shown["ETag"])
        assert ann.call("patch", at, if_match=shown["ETag"]).status_code == 200

    @pytest.mark.parametrize(
        "attributes",
        [
            {"retrieve": forbidding},
            {"retrieve": failing},
            {"retrieve": lambda *args, **kwargs: Response({"title": "first"}, 403)},
            {"http_method_names": ["post", "patch", "delete"]},
        ],
    )
    def test_there_is_none_where_a_get_shows_none(self, serve, ann, at, doc, attributes):
        serve(**attributes)
        for refusal in stale_requests(ann, at, doc):
            assert (refusal["code"], "current" in refusal) == ("outdated", False)

    @pytest.mark.parametrize("decorator", [cache_page(60), etag(lambda request, pk: "theirs")])
    def test_it_is_past_page_caches_and_preconditions(self, serve, ann, at, decorator):
        serve(retrieve=method_decorator(decorator)(stock))
        old = ann.etag(at)
        Doc.objects.update(title="second")
        assert ann.call("patch", at, if_match=old).json()["current"]["title"] == "second"

    def test_asking_for_it_counts_no_view(self, serve, ann, at):
        def retrieve(view, request, pk):
            Tag.objects.create()
            return stock(view, request, pk)

        serve(retrieve=retrieve)
        assert ann.get(at + "lock/").status_code == 200
        assert not Tag.objects.exists()


@pytest.mark.parametrize("fields", [["title"], ["version", "title"]])
@pytest.mark.parametrize(
    "retrieve",
    [
        method_decorator(cache_page(60))(stock),
        method_decorator(cache_page(60))(as_json),
        caching_data,
    ],
)
def test_an_old_body_never_gets_the_new_tag(serve, ann, at, fields, retrieve):
    serve(fields=fields, retrieve=retrieve)
    first = ann.get(at)
    assert ann.etag(at) == first["ETag"]
    assert ann.call("patch", at, {"title": "theirs"}, if_match=first["ETag"]).status_code == 200
    old = ann.get(at)
    assert old.json()["title"] == "first"
    assert ann.call("put", at, old.json(), if_match=old.get("ETag", "")).status_code in {412, 428}
    assert Doc.objects.get().title == "theirs"


@pytest.mark.parametrize(
    "retrieve",
    [
        as_json,
        lambda view, request, pk: Response({"data": stock(view, request, pk).data}),
        lambda view, request, pk: Response({"name": view.get_object().title}),
        lambda view, request, pk: Response({"title": Doc.objects.get(pk=pk).title}),
        lambda view, request, pk: StreamingHttpResponse([view.get_object().title]),
    ],
)
def test_a_body_that_is_made_by_hand_has_a_tag_to_write_with(serve, ann, at, retrieve):
    serve(retrieve=retrieve)
    tag = ann.etag(at)
    assert [ann.call("patch", at, if_match=tag).status_code for _ in range(2)] == [200, 412]


def test_a_row_with_no_version_is_tagged_as_it_was_read(serve, ann):
    def retrieve(view, request, pk):
        group = view.get_object()
        group.name = group.name.upper()
        return Response(view.get_serializer(group).data)

    serve(Group, ["name"], retrieve=retrieve)
    at = f"/rows/{Group.objects.create(name='a').pk}/"
    assert ann.call("patch", at, if_match=ann.etag(at)).status_code == 200


class TestAliases:
    @pytest.fixture(autouse=True)
    def _latest(self, serve, doc):
        self.before_update = lambda: None

        def resolve(view):
            if view.kwargs["pk"] == "latest":
                view.kwargs["pk"] = Doc.objects.latest("pk").pk

        def retrieve(view, request, pk):
            resolve(view)
            return stock(view, request)

        def update(view, request, pk, **kwargs):
            self.before_update()
            resolve(view)
            return ModelViewSet.update(view, request, **kwargs)

        serve(retrieve=retrieve, update=update)

    def test_the_whole_cycle(self, ann, ben, at):
        url = "/rows/latest/"
        tag, token = ann.etag(url), ann.lock(url)
        assert ben.call("patch", at, if_match=tag).status_code == 423
        assert ann.call("patch", url, if_match=tag, lock_token=token).status_code == 200
        assert ann.call("patch", url, if_match=tag).json()["etag"] == ann.etag(at)

    def test_a_handler_that_does_not_know_it_is_not_taught(self, ann):
        assert ann.call("delete", "/rows/latest/", if_match="*").status_code == 404
        assert problem(ann.get("/rows/earliest/")) == (404, "not_found")

    def test_one_that_comes_to_mean_another_row_is_refused(self, ann):
        self.before_update = Doc.objects.create
        refusal = ann.call("patch", "/rows/latest/", {"title": "x"}, if_match="*")
        assert problem(refusal) == (412, "outdated")


@pytest.mark.parametrize("fields", [["id", "version", "title"], ["id", "title"]])
def test_a_values_queryset(serve, ann, doc, at, fields):
    serve(fields=fields, queryset=Doc.objects.values(*fields))
    assert ann.etag(at) == f'"{doc.version}"'
    ann.lock(at)
    [state] = [row["_lock"] for row in ann.get("/rows/?with_locks=true").json()]
    assert state["version"] == (str(doc.version) if "version" in fields else None)
    assert state["holders"][0]["label"] == "Ann"


def test_a_list_serializer_that_leaves_rows_out(serve, ann, doc):
    class Some(serializers.ListSerializer):
        def to_representation(self, rows):
            return super().to_representation(rows[1:])

    serve().serializer_class.Meta.list_serializer_class = Some
    shown = Doc.objects.create()
    [row] = ann.get("/rows/?with_locks=true").json()
    assert row["_lock"]["version"] == str(shown.version)


class TestNotModified:
    def check(self, client, at, change, **headers):
        """It is a 304 until the body changes, and the old tag stays good for a write."""
        old = client.get(at)
        assert client.call("get", at, if_none_match=old["ETag"]).status_code == 304
        change()
        new = client.call("get", at, if_none_match=old["ETag"], **headers)
        assert (new.status_code, new.content != old.content) == (200, True)
        assert client.call("get", at, if_none_match=new["ETag"], **headers).status_code == 304
        assert client.call("patch", at, if_match=old["ETag"]).status_code == 200

    @pytest.mark.parametrize("name", ["title", "extra"])
    @pytest.mark.parametrize(
        "middleware", [[], ["django.middleware.http.ConditionalGetMiddleware"]]
    )
    def test_a_computed_value(self, serve, ann, at, settings, name, middleware):
        class Computed(serializer_for(Doc, ["title"])):
            def to_representation(self, doc):
                return {"title": doc.title, name: Tag.objects.count()}

        settings.MIDDLEWARE = middleware
        serve(serializer_class=Computed)
        self.check(ann, at, Tag.objects.create)

    @pytest.mark.parametrize("name", ["views", "touched"])
    def test_an_exempt_field_and_a_timestamp_that_rides_along(self, serve, ann, name):
        serve(Article, [name])
        at = f"/rows/{Article.objects.create().pk}/"
        self.check(
            ann, at, lambda: Article.objects.update(views=F("views") + 1, touched=timezone.now())
        )

    def test_fields_that_depend_on_the_request(self, serve, ann, at):
        def get_serializer_class(view):
            return serializer_for(Doc, ["title"] if "X-Brief" in view.request.headers else ["id"])

        serve(fields=["id"], get_serializer_class=get_serializer_class)
        self.check(ann, at, lambda: None, x_brief="1")

    def test_another_media_type(self, serve, ann, at):
        serve()
        self.check(ann, at, lambda: None, accept="application/json; indent=2")

    def test_links_that_a_prefetch_filters(self, serve, ann, at, doc):
        doc.tags.add(Tag.objects.create(name="on"))
        some = Prefetch("tags", Tag.objects.filter(name="on"))
        serve(fields=["title", "tags"], queryset=Doc.objects.prefetch_related(some))
        self.check(ann, at, lambda: Tag.objects.update(name="off"))

    def test_what_finalize_response_adds(self, serve, ann, at):
        def finalize_response(view, request, response, **kwargs):
            response.data = {"data": response.data, "tags": Tag.objects.count()}
            return ModelViewSet.finalize_response(view, request, response, **kwargs)

        serve(finalize_response=finalize_response)
        self.check(ann, at, Tag.objects.create)

    @pytest.mark.parametrize("decorator", [cache_control(private=True), cache_page(60)])
    def test_it_repeats_the_caching_headers(self, serve, ann, at, doc, decorator):
        serve(retrieve=method_decorator(decorator)(stock))
        short, full = ann.call("get", at, if_none_match=f'"{doc.version}"'), ann.get(at)
        assert (short.status_code, "Content-Type" in short) == (304, False)
        for name in ("Cache-Control", "Vary", "ETag"):
            assert short[name] == full[name]

    def test_not_for_one_whom_the_handler_refuses(self, serve, ann, at, doc):
        serve(retrieve=forbidding)
        assert ann.call("get", at, if_none_match=f'"{doc.version}"').status_code == 403

    def test_a_tag_that_cannot_be_read_is_no_match(self, ann, url):
        assert ann.call("get", url, if_none_match="abc").status_code == 200


@pytest.mark.parametrize("spell", ["{}", 'W/"{}-gzip"'])
def test_a_tag_with_a_digest_is_taken_wherever_the_revision_is(serve, ann, at, doc, spell):
    serve(retrieve=redacting)
    tag = ann.etag(at).strip('"')
    assert tag.partition(".")[0] == locking.revision(doc) != tag
    assert ann.call("patch", at, {"version": tag}, if_match=spell.format(tag)).status_code == 200
