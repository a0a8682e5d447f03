"""A serializer that works in plain DRF works here, whenever and however it builds its fields."""

import pytest
from rest_framework.response import Response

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
