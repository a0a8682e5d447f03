from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from django import forms
from django.contrib import admin, messages
from django.core.exceptions import ValidationError
from django.db import models
from django.http import HttpRequest
from django.utils.translation import gettext_lazy as _
from django.utils.translation import ngettext

from locking.admin import LockingAdminMixin
from registry.history import STATUS_CHANGED
from registry.models import (
    Association,
    Category,
    Organization,
    RegistryObject,
    Service,
    ServiceBinding,
    Slot,
    Status,
)
from registry.operations import deprecate_with_services

if TYPE_CHECKING:
    ModelAdmin = admin.ModelAdmin[Any]
    TabularInline = admin.TabularInline[Any, Any]
else:
    ModelAdmin, TabularInline = admin.ModelAdmin, admin.TabularInline


class LinesField(forms.Field):
    """A list of texts, typed one to a line."""

    widget = forms.Textarea(attrs={"rows": 2, "cols": 40})

    def prepare_value(self, value: Any) -> Any:
        return "\n".join(map(str, value)) if isinstance(value, list) else value

    def to_python(self, value: Any) -> list[str]:
        lines = (self.prepare_value(value) or "").splitlines()
        return [line.strip() for line in lines if line.strip()]

    def has_changed(self, initial: Any, data: Any) -> bool:
        return not self.disabled and self.to_python(initial) != self.to_python(data)


class SlotInline(TabularInline):
    model = Slot
    fields = ["name", "values"]
    extra = 0

    def formfield_for_dbfield(self, db_field: Any, request: HttpRequest, **kwargs: Any) -> Any:
        if db_field.name == "values":
            return LinesField(label=_("Values, one to a line"), required=False)
        return super().formfield_for_dbfield(db_field, request, **kwargs)


class BindingInline(TabularInline):
    model = ServiceBinding
    fields = ["access_uri", "description"]
    extra = 0


class AssociationInline(TabularInline):
    model = Association
    fk_name = "source"
    fields = ["type", "target"]
    autocomplete_fields = ["target"]
    extra = 0


def status_action(
    name: str, description: Any, change: Callable[[Any], Any], permission: str = "change"
) -> Any:
    """Make an action that moves each selected object's status, and says where it could not."""

    def action(model_admin: ModelAdmin, request: HttpRequest, queryset: Any) -> None:
        done = 0
        for obj in queryset:
            try:
                services = change(obj) or []
            except ValidationError as error:
                model_admin.message_user(request, " ".join(error.messages), messages.WARNING)
                continue
            for changed in (obj, *services):
                model_admin.log_change(request, changed, STATUS_CHANGED)
                done += 1
        if done:
            text = ngettext("%d object was changed.", "%d objects were changed.", done)
            model_admin.message_user(request, text % done, messages.SUCCESS)

    action.__name__ = name
    return admin.action(action, description=description, permissions=[permission])


class BaseAdmin(LockingAdminMixin, ModelAdmin):
    list_display = ["name", "status"]
    list_filter = ["status", "categories"]
    search_fields = ["name", "description", "slots__name"]
    readonly_fields = ["status"]
    autocomplete_fields = ["categories"]
    inlines = [SlotInline, AssociationInline]
    formfield_overrides = {
        models.TextField: {"widget": forms.Textarea(attrs={"rows": 4, "class": "vLargeTextField"})},
        models.URLField: {"assume_scheme": "https"},
    }
    actions = [
        status_action("approve", _("Approve"), RegistryObject.approve),
        status_action("deprecate", _("Deprecate"), RegistryObject.deprecate),
        status_action("undeprecate", _("Undo deprecation"), RegistryObject.undeprecate),
        status_action("withdraw", _("Withdraw"), RegistryObject.withdraw),
    ]

    def has_change_permission(self, request: HttpRequest, obj: Any = None) -> bool:
        is_withdrawn = obj is not None and obj.status == Status.WITHDRAWN
        return not is_withdrawn and super().has_change_permission(request, obj)


@admin.register(RegistryObject)
class RegistryObjectAdmin(BaseAdmin):
    """Searches across kinds, which is also how an association finds its target."""

    fields = ["name", "status", "description", "categories"]

    def has_add_permission(self, request: HttpRequest) -> bool:
        return False


@admin.register(Organization)
class OrganizationAdmin(BaseAdmin):
    list_display = ["name", "status", "website"]
    fields = ["name", "status", "description", "website", "contact_email", "categories"]
    actions = [
        *BaseAdmin.actions,
        status_action(
            "deprecate_with_services",
            _("Deprecate, with all their services"),
            deprecate_with_services,
            permission="change_services",
        ),
    ]

    def has_change_services_permission(self, request: HttpRequest) -> bool:
        return self.has_change_permission(request) and request.user.has_perm(
            "registry.change_service"
        )


@admin.register(Service)
class ServiceAdmin(BaseAdmin):
    list_display = ["name", "organization", "status"]
    list_filter = ["status", "organization", "categories"]
    search_fields = [*BaseAdmin.search_fields, "organization__name", "bindings__access_uri"]
    fields = ["name", "organization", "status", "description", "categories"]
    autocomplete_fields = ["organization", "categories"]
    inlines = [BindingInline, *BaseAdmin.inlines]
    save_as = True


@admin.register(Category)
class CategoryAdmin(LockingAdminMixin, ModelAdmin):
    search_fields = ["name"]


@admin.register(Association)
class AssociationAdmin(LockingAdminMixin, ModelAdmin):
    list_display = ["source", "type", "target"]
    list_editable = ["type"]
    list_select_related = ["source", "target"]
    list_filter = ["type"]
    search_fields = ["source__name", "target__name"]
    autocomplete_fields = ["source", "target"]
