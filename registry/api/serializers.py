from __future__ import annotations

from typing import TYPE_CHECKING, Any

from django.utils.translation import gettext as _
from rest_framework import serializers

from registry.models import Association, Category, Organization, Service, ServiceBinding, Slot

if TYPE_CHECKING:
    ModelSerializer = serializers.ModelSerializer[Any]
else:
    ModelSerializer = serializers.ModelSerializer

COMMON_FIELDS = ["id", "version", "name", "description", "status", "categories", "slots"]


class CategorySerializer(ModelSerializer):
    class Meta:
        model = Category
        fields = ["id", "version", "name"]


class SlotSerializer(ModelSerializer):
    values = serializers.ListField(child=serializers.CharField(), required=False, max_length=1000)

    class Meta:
        model = Slot
        fields = ["id", "version", "registry_object", "name", "values"]


class ServiceBindingSerializer(ModelSerializer):
    class Meta:
        model = ServiceBinding
        fields = ["id", "version", "service", "access_uri", "description"]


class OrganizationSerializer(ModelSerializer):
    slots = SlotSerializer(many=True, read_only=True)

    class Meta:
        model = Organization
        fields = [*COMMON_FIELDS, "website", "contact_email"]


class ServiceSerializer(ModelSerializer):
    slots = SlotSerializer(many=True, read_only=True)
    bindings = ServiceBindingSerializer(many=True, read_only=True)

    class Meta:
        model = Service
        fields = [*COMMON_FIELDS, "organization", "bindings"]


class AssociationSerializer(ModelSerializer):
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
