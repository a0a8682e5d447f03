"""Serializers that got the version through ``__all__``, in views without our mixin."""

import pytest
from django.core.exceptions import ValidationError
from django.db.models import QuerySet
from rest_framework.serializers import ModelSerializer

from locking import ObjectOutdated
from tests.testapp.models import Account, Legacy

pytestmark = [
    pytest.mark.django_db,
    pytest.mark.parametrize(("model", "name"), [(Account, "version"), (Legacy, "revision")]),
]


def serializer_for(model, data):
    meta = type("Meta", (), {"model": model, "fields": "__all__"})
    return type("Everything", (ModelSerializer,), {"Meta": meta})(model.objects.get(), data=data)


def save(model, data):
    serializer = serializer_for(model, data)
    serializer.is_valid(raise_exception=True)
    serializer.save()
    return serializer.data


def test_a_malformed_version_is_an_error_that_names_the_remedy(model, name):
    model.objects.create()
    for version in ["x", "", "%s", "²", 2.9, float("inf"), True, -1, 2**63, "9" * 5000, [1], {}]:
        serializer = serializer_for(model, {name: version})
        assert not serializer.is_valid(), version
        assert "Read the record again" in serializer.errors[name][0]


@pytest.mark.parametrize("spell", [int, str, float])
def test_the_version_that_was_read_saves_once(model, name, spell):
    model.objects.create()
    QuerySet(model).update(**{name: 0})
    version = save(model, {name: spell(0)})[name]
    save(model, {name: spell(version)})
    with pytest.raises(ObjectOutdated):
        save(model, {name: spell(version)})


def test_a_client_that_knows_of_no_version_still_saves(model, name):
    before = getattr(model.objects.create(), name)
    assert save(model, {})[name] > before


def test_the_models_own_validation_reports_it(model, name):
    with pytest.raises(ValidationError) as error:
        model(**{name: "x"}).clean_fields()
    assert name in error.value.message_dict
