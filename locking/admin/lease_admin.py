"""The Leases page."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, Any

from django.apps import apps
from django.contrib import admin, messages
from django.db.models import QuerySet
from django.http import HttpRequest
from django.template.response import TemplateResponse
from django.urls import NoReverseMatch, reverse
from django.utils.text import capfirst
from django.utils.translation import gettext_lazy as _

from locking.admin.visibility import visible
from locking.editing import wording
from locking.editing.held_records import Breaking, name_records
from locking.exceptions import LockError
from locking.leases.held import default_alias
from locking.models import Lease

if TYPE_CHECKING:
    Base = admin.ModelAdmin[Lease]
else:
    Base = admin.ModelAdmin


class ExtentFilter(admin.SimpleListFilter):
    title = _("extent")
    parameter_name = "extent"

    def lookups(self, request: HttpRequest, model_admin: Any) -> list[tuple[str, Any]]:
        return [("row", _("One row")), ("model", _("Every row"))]

    def queryset(self, request: HttpRequest, queryset: QuerySet[Lease]) -> QuerySet[Lease]:
        if self.value() is None:
            return queryset
        return queryset.filter(object_pk__isnull=self.value() == "model")


@admin.register(Lease)
class LeaseAdmin(Base):
    """Lists the live leases, and breaks them. Register it on any other ``AdminSite`` too."""

    fields = readonly_fields = ("what", "key", "held_by", "shared", "since", "until")
    list_display = ("record", "what", "held_by", "shared", "since", "until")
    list_display_links = None
    list_filter = ["model", ExtentFilter, "shared"]
    search_fields = ["label", "object_pk"]
    ordering = ["acquired_at"]
    actions = ["break_selected"]

    def get_queryset(self, request: HttpRequest) -> QuerySet[Lease]:
        return Lease.objects.using(default_alias()).live().order_by("acquired_at")

    def get_changelist_instance(self, request: HttpRequest) -> Any:
        page = super().get_changelist_instance(request)
        name_records(page.result_list, default_alias(), partial(visible, self.admin_site, request))
        return page

    def has_module_permission(self, request: HttpRequest) -> bool:
        # admindocs lists the default site's apps even where only another site has URLs.
        try:
            reverse("admin:app_list", args=[self.opts.app_label], current_app=self.admin_site.name)
        except NoReverseMatch:
            return False
        return super().has_module_permission(request)

    def has_add_permission(self, request: HttpRequest) -> bool:
        return False

    def has_change_permission(self, request: HttpRequest, obj: Lease | None = None) -> bool:
        return False

    def has_delete_permission(self, request: HttpRequest, obj: Lease | None = None) -> bool:
        return False

    def has_view_permission(self, request: HttpRequest, obj: Lease | None = None) -> bool:
        return super().has_view_permission(request, obj) or self.has_break_permission(request)

    def has_break_permission(self, request: HttpRequest) -> bool:
        return request.user.has_perm("locking.break_lease")

    def lookup_allowed(self, lookup: str, value: str, request: HttpRequest | None = None) -> bool:
        # The other columns could otherwise be read out, a character at a time.
        return lookup.partition("__")[0] in {"model", "extent", "shared"}

    @admin.display(description=_("record"))
    def record(self, lease: Lease) -> str:
        return getattr(lease, "record", None) or self.key(lease)

    @admin.display(description=_("model"), ordering="model")
    def what(self, lease: Lease) -> str:
        try:
            return str(capfirst(apps.get_model(lease.model)._meta.verbose_name))
        except LookupError:
            return lease.model

    @admin.display(description=_("key"), ordering="object_pk")
    def key(self, lease: Lease) -> str:
        return str(_("Every row")) if lease.object_pk is None else lease.object_pk

    @admin.display(description=_("held by"), ordering="label")
    def held_by(self, lease: Lease) -> str:
        return lease.label

    @admin.display(description=_("since"), ordering="acquired_at")
    def since(self, lease: Lease) -> str:
        return wording.moment(lease.acquired_at)

    @admin.display(description=_("until"), ordering="expires_at")
    def until(self, lease: Lease) -> str:
        return wording.moment(lease.expires_at)

    @admin.action(description=_("Break selected leases"), permissions=["break"])
    def break_selected(self, request: HttpRequest, queryset: QuerySet[Lease]) -> Any:
        breaking = Breaking(request, queryset, partial(visible, self.admin_site, request))
        if context := breaking.question():
            context["rows"] = [(x, self.record(x), self.what(x)) for x in context["leases"]]
            context.update(self.admin_site.each_context(request), opts=self.opts)
            request.current_app = self.admin_site.name
            return TemplateResponse(request, "locking/admin/break_leases.html", context)
        try:
            return self.message_user(request, breaking.carry_out())
        except LockError as error:
            return self.message_user(request, wording.explain(error), messages.ERROR)
