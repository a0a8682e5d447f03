from __future__ import annotations

from contextlib import nullcontext
from functools import partial
from typing import TYPE_CHECKING, Any, get_args

from django.contrib.admin import AdminSite, ModelAdmin
from django.core import checks
from django.db.models import Model
from django.http import HttpRequest, HttpResponse
from django.urls import URLPattern, path
from django.views.decorators.http import require_POST

from locking.admin import change_list, delete_page
from locking.admin.added_views import guard_views
from locking.admin.interception import Intercepted, guard_once, intercept_inlines
from locking.admin.lease_view import LeaseDoor
from locking.admin.opening import Opening
from locking.admin.site_views import guard_site
from locking.admin.submitting import Submitting
from locking.editing import lease_requests
from locking.editing.any_view import is_restoring
from locking.editing.pages import LockOn
from locking.guards.writes import overwriting
from locking.mixins import LeadingMixin
from locking.rows.tables import version_field

if TYPE_CHECKING:
    Base = ModelAdmin[Any]
else:
    Base = object

OWN_VIEWS = ("changelist", "add", "history", "delete", "change", "lease")

intercept_inlines()


class LockingAdminMixin(LeadingMixin, Intercepted, Base):
    """Makes a ``ModelAdmin`` take leases, merge outdated forms, and obey leases at every door.

    List it before ``ModelAdmin``. There is nothing else to set up.
    """

    # When the lease is taken: as the page opens, at the first keystroke, or only while saving.
    lock_on: LockOn = "open"

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        if isinstance(self.admin_site, AdminSite):
            guard_site(self.admin_site)

    def changeform_view(
        self,
        request: HttpRequest,
        object_id: str | None = None,
        form_url: str = "",
        extra_context: dict[str, Any] | None = None,
    ) -> HttpResponse:
        # The page may turn to the add form, if its record has been deleted.
        def view(pk: str | None, url: str) -> HttpResponse:
            return super(LockingAdminMixin, self).changeform_view(request, pk, url, extra_context)

        page_class = Submitting if request.method == "POST" else Opening
        page = page_class(self, request, view, object_id, form_url)
        plain = partial(view, object_id, form_url)
        return guard_once(self, request, ("change", object_id), plain, page.respond)

    def changelist_view(
        self, request: HttpRequest, extra_context: dict[str, Any] | None = None
    ) -> HttpResponse:
        view = partial(super().changelist_view, request, extra_context)
        guarded = partial(change_list.respond, self, request, view)
        return guard_once(self, request, ("changelist", None), view, guarded)

    def delete_view(
        self, request: HttpRequest, object_id: str, extra_context: dict[str, Any] | None = None
    ) -> HttpResponse:
        view = partial(super().delete_view, request, object_id, extra_context)
        guarded = partial(delete_page.respond, self, request, object_id, view)
        return guard_once(self, request, ("delete", object_id), view, guarded)

    def get_fields(self, request: HttpRequest, obj: Model | None = None) -> Any:
        # The page's hidden inputs do the version's work.
        version = version_field(self.model)
        fields = super().get_fields(request, obj)
        if self.fields or version is None or version.name in self.readonly_fields:
            return fields
        return [name for name in fields if name != version.name]

    def save_model(self, request: HttpRequest, obj: Model, form: Any, change: bool) -> None:
        with overwriting() if is_restoring(request, obj) else nullcontext():
            super().save_model(request, obj, form, change)

    def get_urls(self) -> list[URLPattern]:
        answer = require_POST(lambda r: lease_requests.answer(LeaseDoor(self, r), r))
        view = self.admin_site.admin_view(answer)
        return [path("lease/", view, name=self._url_name("lease")), *super().get_urls()]

    @property
    def urls(self) -> list[URLPattern]:
        # Here, rather than in get_urls(), so as to see what subclasses add too.
        patterns = super().urls
        guarded_already = set(map(self._url_name, OWN_VIEWS))
        guard_views(self, (p for p in patterns if getattr(p, "name", None) not in guarded_already))
        return patterns

    def check(self, **kwargs: Any) -> list[checks.CheckMessage]:
        errors = super().check(**kwargs)
        if self.lock_on not in get_args(LockOn):
            errors.append(
                checks.Error(
                    f"lock_on must be 'open', 'edit' or 'save', not {self.lock_on!r}.",
                    hint="Leave it out to take the lease as the page opens.",
                    obj=self.__class__,
                    id="locking.E012",
                )
            )
        return errors

    def _url_name(self, view: str) -> str:
        return f"{self.opts.app_label}_{self.opts.model_name}_{view}"
