"""Ordinary things that projects do to a view keep working, and stay guarded."""

import pytest
from django.db import IntegrityError
from rest_framework import generics, permissions, serializers, viewsets
from rest_framework.decorators import action
from rest_framework.response import Response
from rest_framework.test import APIRequestFactory, force_authenticate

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
