"""A serializer that works in plain DRF works here, whenever and however it builds its fields."""

import pytest
from rest_framework import serializers
from rest_framework.decorators import action
from rest_framework.response import Response

from locking.drf import guarded
from tests.drf.clients import problem
from tests.testapp.api import serializer_for
from tests.testapp.models import Doc, Legacy, Node

pytestmark = pytest.mark.django_db


class TreeSerializer(serializer_for(Node, ["id", "version", "name"])):
    def get_fields(self):
        parent = TreeSerializer(required=False, allow_null=True)
        return {**super().get_fields(), "parent": parent}


def test_a_serializer_that_contains_itself(serve, ann):
    serve(Node, serializer_class=TreeSerializer)
    root = Node.objects.create(name="Root")
    leaf = Node.objects.create(name="Leaf", parent=Node.objects.create(name="Twig", parent=root))
    read = ann.get(at := f"/rows/{leaf.pk}/")
    assert read.json() == TreeSerializer(leaf).data
    assert len(ann.get("/rows/?with_locks=true").json()) == 3
    assert ann.call("patch", at, {"name": "Mine"}, if_match=read["ETag"]).status_code == 200
    refusal = ann.call("patch", at, {"name": "Late"}, if_match=read["ETag"])
    assert refusal.json()["current"]["parent"]["parent"]["name"] == "Root"
    assert ann.post("/rows/", {"name": "New"}).status_code == 201


def others_in_get_fields(fields):
    class Lazy(serializer_for(Legacy, fields)):
        def get_fields(self):
            return {**super().get_fields(), "others": Lazy(many=True, required=False)}

    return Lazy


def others_in_init(fields):
    class Eager(serializer_for(Legacy, fields)):
        def __init__(self, *args, levels=2, **kwargs):
            super().__init__(*args, **kwargs)
            if levels:
                self.fields["others"] = Eager(many=True, required=False, levels=levels - 1)

    return Eager


@pytest.mark.parametrize("nesting", [others_in_get_fields, others_in_init])
@pytest.mark.parametrize("revision", ["abc", -1, 2**63])
def test_a_version_is_validated_at_any_depth(serve, ann, nesting, revision):
    serve(Legacy, serializer_class=nesting(["revision"]))
    body = {"revision": revision, "others": [{"others": [{"revision": revision}]}]}
    refusal = ann.post("/rows/", body)
    assert refusal.status_code == 400
    assert list(refusal.json()) == ["others"]
    assert "revision" in str(refusal.json()["others"])


def test_a_view_may_add_to_the_context_before_the_fields_are_built(serve, ann, doc, at):
    class Chosen(serializer_for(Doc, ["id", "version", "title"])):
        def get_fields(self):
            fields = super().get_fields()
            return {name: fields[name] for name in self.context.get("only", fields)}

    def retrieve(view, request, pk):
        serializer = view.get_serializer(view.get_object())
        serializer.context["only"] = ["id"]
        return Response(serializer.data)

    serve(serializer_class=Chosen, retrieve=retrieve)
    assert ann.get(at).json() == {"id": doc.pk}


class NeedsItsRow(serializer_for(Doc, ["id", "edition", "title"])):
    edition = serializers.IntegerField(source="version")

    def get_fields(self):
        fields = super().get_fields()
        fields["title"].read_only = self.instance.count > 0
        return fields


class NeedsItsHandler(serializer_for(Doc, ["id", "version", "title"])):
    def __init__(self, *args, editor, **kwargs):
        super().__init__(*args, **kwargs)


def update_as_editor(view, request, pk, partial=False):
    serializer = view.get_serializer(view.get_object(), request.data, editor=request.user)
    serializer.is_valid(raise_exception=True)
    serializer.save()
    return Response(serializer.data)


@pytest.mark.parametrize(
    ("attributes", "name"),
    [
        ({"serializer_class": NeedsItsRow}, "edition"),
        ({"serializer_class": NeedsItsHandler, "update": update_as_editor}, "version"),
    ],
)
def test_a_serializer_that_cannot_be_built_bare(serve, ann, doc, at, attributes, name):
    serve(**attributes)
    assert problem(ann.patch(at, {"title": "Mine"})) == (428, "precondition_required")
    saved = ann.patch(at, {"title": "Mine", name: doc.version}).json()
    assert problem(ann.patch(at, {"title": "Late", name: doc.version})) == (409, "outdated")
    assert Doc.objects.get().title == "Mine"
    item = {"op": "update", "id": doc.pk, "version": saved[name], "data": {"title": "Next"}}
    assert ann.post("/rows/-/batch/", [item]).status_code == 200
    assert ann.delete(at, {name: Doc.objects.get().version}).status_code == 204


def test_an_action_whose_serializer_cannot_be_built_bare(serve, ann, doc, at):
    @action(methods=["post"], detail=True, serializer_class=NeedsItsHandler)
    @guarded
    def rename(view, request, pk):
        return update_as_editor(view, request, pk)

    serve(rename=rename)
    assert ann.post(at + "rename/", {"title": "Mine", "version": doc.version}).status_code == 200
    refusal = ann.post(at + "rename/", {"title": "Late", "version": doc.version})
    assert (problem(refusal), Doc.objects.get().title) == ((409, "outdated"), "Mine")


class OfAnotherModel(serializers.Serializer):
    version = serializers.CharField()

    def get_fields(self):
        return {} if self.instance and self.instance.is_published else super().get_fields()


class OfThisRow(serializers.Serializer):
    def get_fields(self):
        return {"version": serializers.CharField(label=self.instance.title)}


@pytest.mark.parametrize("serializer_class", [OfAnotherModel, OfThisRow])
def test_an_actions_own_version_is_known_with_the_row_or_without(serve, ann, at, serializer_class):
    @action(methods=["post"], detail=True, serializer_class=serializer_class)
    @guarded
    def release(view, request, pk):
        return Response(request.data["version"])

    serve(release=release)
    assert ann.call("post", at + "release/", {"version": "2.0"}, if_match="*").json() == "2.0"
