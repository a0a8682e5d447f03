from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

from django.apps import apps
from django.db.models import ProtectedError
from django.utils.translation import gettext as _
from rest_framework import exceptions, filters, pagination, permissions, viewsets
from rest_framework.decorators import action
from rest_framework.request import Request
from rest_framework.response import Response

from locking.drf import LockingViewSetMixin, guarded
from registry.api import serializers
from registry.api.filters import RegistryFilter
from registry.history import log_status_change
from registry.models import (
    Association,
    Category,
    Organization,
    RegistryObject,
    Service,
    ServiceBinding,
    Slot,
)
from registry.operations import deprecate_with_services

if TYPE_CHECKING:
    ModelViewSet = viewsets.ModelViewSet[Any]
else:
    ModelViewSet = viewsets.ModelViewSet


class Pagination(pagination.PageNumberPagination):
    page_size = 50
    page_size_query_param = "page_size"
    max_page_size = 500


class MayChange(permissions.DjangoModelPermissions):
    """A POST that moves a status changes the object, and adds nothing."""

    perms_map = {
        **permissions.DjangoModelPermissions.perms_map,
        "POST": ["%(app_label)s.change_%(model_name)s"],
    }


class BaseViewSet(LockingViewSetMixin, ModelViewSet):
    # Whatever the project's defaults are, anonymous users get nothing.
    permission_classes = [permissions.DjangoModelPermissions]
    pagination_class = Pagination
    filter_backends: Sequence[Any] = [filters.SearchFilter]
    search_fields = ["name"]

    def perform_destroy(self, instance: Any) -> None:
        with serializers.refusals_under():
            instance.delete()


def status_action(method: Callable[..., Response]) -> Any:
    handler = action(methods=["post"], detail=True, permission_classes=[MayChange])(guarded(method))
    if not apps.is_installed("drf_spectacular"):
        return handler
    from drf_spectacular.utils import extend_schema

    return extend_schema(request=None)(handler)  # Or it would ask for the whole object.


class RegistryObjectViewSet(BaseViewSet):
    filter_backends = [filters.SearchFilter, RegistryFilter]
    search_fields = ["name", "description"]
    list_filters = ["status", "category"]

    @status_action
    def approve(self, request: Request, **kwargs: Any) -> Response:
        """Approve a submitted object. A service needs its organization to be approved."""
        return self.move(RegistryObject.approve)

    @status_action
    def deprecate(self, request: Request, **kwargs: Any) -> Response:
        """Deprecate an approved object."""
        return self.move(RegistryObject.deprecate)

    @status_action
    def undeprecate(self, request: Request, **kwargs: Any) -> Response:
        """Approve a deprecated object again."""
        return self.move(RegistryObject.undeprecate)

    @status_action
    def withdraw(self, request: Request, **kwargs: Any) -> Response:
        """Withdraw a deprecated object, for good."""
        return self.move(RegistryObject.withdraw)

    def move(self, change: Callable[[Any], Any]) -> Response:
        obj = self.get_object()
        with serializers.refusals_under("status"):
            services = change(obj) or []
        log_status_change(self.request.user, [obj, *services])
        return Response(self.get_serializer(obj).data)


class OrganizationViewSet(RegistryObjectViewSet):
    """Organizations that offer services."""

    queryset = Organization.objects.prefetch_related("categories", "slots")
    serializer_class = serializers.OrganizationSerializer

    @status_action
    def deprecate_with_services(self, request: Request, **kwargs: Any) -> Response:
        """Deprecate the organization and each of its approved services: all, or none."""
        if not request.user.has_perm("registry.change_service"):
            raise exceptions.PermissionDenied
        return self.move(deprecate_with_services)

    def perform_destroy(self, instance: Organization) -> None:
        try:
            instance.delete()
        except ProtectedError:
            raise exceptions.ValidationError(_("Delete or move its services first.")) from None


class ServiceViewSet(RegistryObjectViewSet):
    """Services, with their bindings and slots."""

    queryset = Service.objects.prefetch_related("categories", "slots", "bindings")
    serializer_class = serializers.ServiceSerializer
    list_filters = ["status", "organization", "category"]


class ServiceBindingViewSet(BaseViewSet):
    """The addresses of services. Writing one needs its service free."""

    queryset = ServiceBinding.objects.all()
    serializer_class = serializers.ServiceBindingSerializer
    search_fields = ["access_uri"]


class SlotViewSet(BaseViewSet):
    """Named lists of values. Writing one needs its registry object free."""

    queryset = Slot.objects.all()
    serializer_class = serializers.SlotSerializer


class AssociationViewSet(BaseViewSet):
    """Typed links between registry objects."""

    queryset = Association.objects.all()
    serializer_class = serializers.AssociationSerializer
    search_fields = ["source__name", "target__name"]


class CategoryViewSet(BaseViewSet):
    """Categories of registry objects."""

    queryset = Category.objects.all()
    serializer_class = serializers.CategorySerializer
