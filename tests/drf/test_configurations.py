"""Ordinary things that projects do to a view keep working, and stay guarded."""

from contextlib import nullcontext

import pytest
from django.core.exceptions import ImproperlyConfigured, PermissionDenied
from django.db import IntegrityError
from django.http import Http404
from rest_framework import generics, permissions, serializers, viewsets
from rest_framework.decorators import action
from rest_framework.response import Response
from rest_framework.test import APIRequestFactory, force_authenticate

from locking import LockBackendError, LockNotAvailable, ObjectDeleted, ObjectOutdated
from locking.drf import LockingViewMixin, LockingViewSetMixin, guarded
from locking.testing import held_by_other
from tests.testapp.api import serializer_for
from tests.testapp.models import Doc, Folder, Node, Person, Section, Tag

pytestmark = pytest.mark.django_db

TagSerializer = serializer_for(Tag, ["id", "name"])


@pytest.fixture
def call(admin_user):
    def call(view, method, data=None, headers=None, **kwargs):
        request = getattr(APIRequestFactory(), method)("/", data, format="json", headers=headers)
        force_authenticate(request, admin_user)
        return view(request, **kwargs)

    return call


def generic(base, model=Tag, fields=("id", "name"), **attributes):
    defaults = {"queryset": model.objects.all(), "serializer_class": serializer_for(model, fields)}
    return type("View", (LockingViewMixin, base), {**defaults, **attributes})


STALE, ANY = {"If-Match": '"1"'}, {"If-Match": "*"}


@pytest.mark.parametrize("may_read", [True, False])
def test_an_actions_own_permissions_and_serializer_do_not_show_the_row(call, may_read):
    class View(LockingViewSetMixin, viewsets.ModelViewSet):
        queryset, serializer_class = Tag.objects.all(), TagSerializer
        permission_classes = [permissions.IsAdminUser if may_read else ~permissions.IsAdminUser]

        @action(["post"], True, permission_classes=[], serializer_class=serializers.Serializer)
        @guarded
        def poke(self, request, pk):
            return Response()

    tag = Tag.objects.create(name="secret")
    refusal = call(
        View.as_view({"post": "poke"}, **View.poke.kwargs), "post", headers=STALE, pk=tag.pk
    )
    assert refusal.status_code == 412
    assert refusal.data.get("current") == ({"id": tag.pk, "name": "secret"} if may_read else None)


def test_a_view_that_only_deletes_shows_nothing(call):
    view = generic(generics.DestroyAPIView, serializer_class=None).as_view()
    refusal = call(view, "delete", headers=STALE, pk=Tag.objects.create().pk)
    assert (refusal.status_code, "current" in refusal.data) == (412, False)


def test_views_with_no_queryset(call):
    tag = Tag.objects.create()
    me = generic(
        generics.RetrieveUpdateAPIView, queryset=None, get_object=lambda view: Tag.objects.get()
    )
    creator = generic(generics.CreateAPIView, queryset=None)
    with held_by_other(Tag):
        assert call(me.as_view(), "patch", headers=ANY).status_code == 423
        assert call(creator.as_view(), "post").status_code == 423
    assert call(me.as_view(), "patch", headers=STALE).data["current"]["id"] == tag.pk
    modelless = generic(
        generics.CreateAPIView, queryset=None, serializer_class=None, create=lambda *a: Response()
    )
    assert call(modelless.as_view(), "post").status_code == 200


def test_a_put_that_is_written_by_hand(call):
    view = generic(generics.GenericAPIView, put=lambda *args, **kwargs: Response()).as_view()
    with held_by_other(tag := Tag.objects.create()):
        assert call(view, "put", headers=ANY, pk=tag.pk).status_code == 423
    assert call(view, "put", headers=STALE, pk=tag.pk).status_code == 412


@pytest.mark.django_db(transaction=True)
def test_a_queryset_that_locks(call):
    view = generic(generics.UpdateAPIView, queryset=Tag.objects.select_for_update()).as_view()
    assert call(view, "patch", headers=ANY, pk=Tag.objects.create().pk).status_code == 200


def test_a_swallowed_database_error_is_no_success(call):
    def perform_destroy(view, tag):
        with pytest.raises(IntegrityError):
            Tag.objects.create(pk=tag.pk)

    view = generic(generics.DestroyAPIView, perform_destroy=perform_destroy).as_view()
    assert call(view, "delete", headers=ANY, pk=Tag.objects.create().pk).status_code == 503


@pytest.mark.parametrize(
    ("name", "field", "status"),
    [
        ("sections", lambda: serializer_for(Section, ["id", "title"])(many=True), 304),
        ("sections", lambda: serializers.PrimaryKeyRelatedField(many=True, read_only=True), 304),
        ("folder", lambda: serializer_for(Folder, ["name"])(), 200),
        ("folder", serializers.StringRelatedField, 200),
        ("place", lambda: serializers.CharField(source="folder.name", default=""), 200),
    ],
)
def test_304_only_where_the_tag_covers_all_that_is_shown(call, doc, name, field, status):
    serializer = type("S", (serializer_for(Doc, ["id", name]),), {name: field()})
    view = generic(generics.RetrieveAPIView, Doc, serializer_class=serializer).as_view()
    assert (
        call(view, "get", headers={"If-None-Match": f'"{doc.version}"'}, pk=doc.pk).status_code
        == status
    )


class TestBatches:
    def item(self, op, row, **data):
        return {"op": op, "id": row.pk, "version": row.version, "data": data}

    def test_a_generic_views_own_delete_has_its_say(self, call):
        view = generic(generics.DestroyAPIView, Node, delete=lambda *a, **k: Response(status=403))
        node = Node.objects.create()
        assert call(view.as_batch_view(), "post", [self.item("delete", node)]).status_code == 403
        assert Node.objects.exists()

    def test_items_do_not_outdate_one_another(self, call):
        first, second = Person.objects.create(), Person.objects.create()
        view = generic(generics.UpdateAPIView, Person, ["version", "friends"]).as_batch_view()
        items = [self.item("update", first), self.item("update", second, friends=[first.pk])]
        results = call(view, "post", items[::-1]).data["results"]
        assert results[1]["data"]["version"] == Person.objects.get(pk=first.pk).version

    def test_a_row_that_an_earlier_items_cascade_took_counts_as_deleted(self, call):
        parent = Node.objects.create(name="a")
        child = Node.objects.create(name="b", parent=parent)
        view = generic(generics.DestroyAPIView, Node).as_batch_view()
        assert (
            call(view, "post", [self.item("delete", row) for row in (parent, child)]).status_code
            == 200
        )
        assert not Node.objects.exists()


@pytest.mark.parametrize(
    ("error", "status"),
    [(ObjectOutdated(None), 409), (ObjectDeleted(None), 404), (LockNotAvailable(), 423)],
)
def test_a_refusal_anywhere_in_the_view_is_a_problem_document(call, error, status):
    def fail(*args):
        raise error

    view = generic(
        generics.ListAPIView, queryset=None, get_queryset=lambda view: Tag.objects.all(), list=fail
    )
    assert call(view.as_view(), "get").data["status"] == status


def test_a_row_that_is_deleted_as_it_is_fetched(call):
    def get_object(view):
        tag = Tag.objects.get()
        Tag.objects.all().delete()
        return tag

    Tag.objects.create()
    view = generic(generics.UpdateAPIView, get_object=get_object).as_view()
    assert call(view, "patch", headers=ANY).data["code"] == "not_found"


def test_a_guarded_action_may_read_freely_and_may_delete(call):
    @guarded
    def read(view, request, pk):
        return Response()

    @guarded(require_version=False)
    def burn(view, request, pk):
        view.get_object().delete()
        return Response()

    view = generic(generics.GenericAPIView, get=read, post=burn).as_view()
    with held_by_other(tag := Tag.objects.create()):
        assert call(view, "get", pk=tag.pk).status_code == 200
    assert "ETag" not in call(view, "post", pk=tag.pk)
    assert not Tag.objects.exists()


def test_a_plain_serializer_never_gets_a_304(call, doc):
    view = generic(generics.RetrieveAPIView, Doc, serializer_class=serializers.Serializer)
    assert call(view.as_view(), "get", headers={"If-None-Match": "*"}, pk=doc.pk).status_code == 200


def test_a_model_endpoint_needs_a_model(call):
    view = generic(
        generics.UpdateAPIView, queryset=None, serializer_class=None
    ).as_model_lock_view()
    with pytest.raises(ImproperlyConfigured, match="needs a queryset"):
        call(view, "get")


def test_another_schema_class_is_left_alone(settings):
    settings.REST_FRAMEWORK = {}
    assert (
        type(generic(generics.ListAPIView)().schema).__module__ == "rest_framework.schemas.openapi"
    )


def test_the_browsable_api_points_its_forms_at_the_state_that_it_shows(admin_client, doc):
    page = admin_client.get(f"/t/docs/{doc.pk}/", headers={"Accept": "text/html"}).text
    assert f'action="/t/docs/{doc.pk}/?if_match={doc.version}" data-method="DELETE"' in page


@pytest.mark.parametrize(
    ("error", "status"),
    [
        (PermissionDenied(), 403),
        (Http404(), 404),
        (LockBackendError("down"), 503),
        (KeyError(), None),
    ],
)
def test_what_a_batch_items_own_code_raises(call, error, status):
    def fail(*args):
        raise error

    node = Node.objects.create()
    view = generic(generics.DestroyAPIView, Node, perform_destroy=fail).as_batch_view()
    item = {"op": "delete", "id": node.pk, "version": node.version}
    assert call(view, "post", [{**item, "op": "update"}]).status_code == 405
    with nullcontext() if status else pytest.raises(KeyError):
        assert call(view, "post", [item]).status_code == status


def test_a_list_may_serialize_something_beside_its_rows(admin_user):
    def summarize(self, request):
        return Response(self.get_serializer(Tag(name="All")).data)

    request = APIRequestFactory().get("/?with_locks=true")
    force_authenticate(request, admin_user)
    view = generic(generics.ListAPIView, list=summarize).as_view()
    assert view(request).data == {"id": None, "name": "All"}


def test_a_row_that_its_base_manager_hides_meanwhile_is_not_found(call, monkeypatch):
    tag = Tag.objects.create(name="kept")
    view = generic(generics.UpdateAPIView).as_view()
    monkeypatch.setattr(Tag._base_manager, "get_queryset", Tag.objects.none)
    assert call(view, "patch", {"name": "new"}, ANY, pk=tag.pk).status_code == 404
    assert Tag.objects.get().name == "kept"
