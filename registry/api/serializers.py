from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from django.core.exceptions import ValidationError
from django.utils.translation import gettext as _
from rest_framework import serializers
from rest_framework.settings import api_settings

from registry.models import Association, Category, Organization, Service, ServiceBinding, Slot

if TYPE_CHECKING:
    ModelSerializer = serializers.ModelSerializer[Any]
else:
    ModelSerializer = serializers.ModelSerializer

COMMON_FIELDS = ["id", "version", "name", "description", "status", "categories", "slots"]


@contextmanager
def refusals_under(key: str | None = None) -> Iterator[None]:
    """Answer a broken rule with a 400. DRF takes Django's ``ValidationError`` for a crash."""
    try:
        yield
    except ValidationError as error:
        key = key or api_settings.NON_FIELD_ERRORS_KEY
        raise serializers.ValidationError({key: error.messages}) from None


class BaseSerializer(ModelSerializer):
    def save(self, **kwargs: Any) -> Any:
        with refusals_under():
            return super().save(**kwargs)


class CategorySerializer(BaseSerializer):
    class Meta:
        model = Category
        fields = ["id", "version", "name"]


class SlotSerializer(BaseSerializer):
    values = serializers.ListField(child=serializers.CharField(), required=False, max_length=1000)

    class Meta:
        model = Slot
        fields = ["id", "version", "registry_object", "name", "values"]


class ServiceBindingSerializer(BaseSerializer):
    class Meta:
        model = ServiceBinding
        fields = ["id", "version", "service", "access_uri", "description"]


class OrganizationSerializer(BaseSerializer):
    slots = SlotSerializer(many=True, read_only=True)

    class Meta:
        model = Organization
        fields = [*COMMON_FIELDS, "website", "contact_email"]


class ServiceSerializer(BaseSerializer):
    slots = SlotSerializer(many=True, read_only=True)
    bindings = ServiceBindingSerializer(many=True, read_only=True)

    class Meta:
        model = Service
        fields = [*COMMON_FIELDS, "organization", "bindings"]


class AssociationSerializer(BaseSerializer):
    class Meta:
        model = Association
        fields = ["id", "version", "source", "type", "target"]

    def validate(self, attrs: dict[str, Any]) -> dict[str, Any]:
        source, target = (
            attrs.get(end) or getattr(self.instance, end) for end in ("source", "target")
        )
        if source == target:
            raise serializers.ValidationError(_("An object cannot be associated with itself."))
        return attrs
