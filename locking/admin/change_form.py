"""What opening and submitting a change or add page have in common."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

from django.contrib.admin.exceptions import DisallowedModelAdminToField
from django.contrib.admin.options import TO_FIELD_VAR
from django.contrib.admin.utils import unquote
from django.db import router
from django.db.models import Model
from django.http import HttpRequest, HttpResponse
from django.urls import reverse

from locking.admin.interception import wrapping
from locking.admin.responses import admin_url
from locking.editing.editors import Editor, Status
from locking.editing.rendering import page_context
from locking.forms.merging import MAIN_FORM, Shown

# Django's own view, given the object's id and the form's URL.
View = Callable[[str | None, str], HttpResponse]

TEMPLATE = "locking/admin/change_form.html"


class ChangeForm:
    """One request for a change or add page."""

    def __init__(
        self,
        model_admin: Any,
        request: HttpRequest,
        view: View,
        object_id: str | None,
        form_url: str,
    ) -> None:
        self.admin, self.request, self.view = model_admin, request, view
        self.object_id, self.form_url = object_id, form_url
        self.model = model_admin.model
        self.using = router.db_for_write(self.model)

    def find_object(self) -> Model | None:
        request = self.request
        to_field = request.POST.get(TO_FIELD_VAR, request.GET.get(TO_FIELD_VAR))
        if to_field and not self.admin.to_field_allowed(request, to_field):
            raise DisallowedModelAdminToField(f"The field {to_field} cannot be referenced.")
        obj: Model | None = self.admin.get_object(request, unquote(self.object_id or ""), to_field)
        return obj

    def run(self, **wrappers: Any) -> HttpResponse:
        with wrapping(**wrappers):
            return self.view(self.object_id, self.form_url)

    def lease_context(self, editor: Editor, status: Status, shown: Shown) -> dict[str, Any]:
        rows = shown.get(MAIN_FORM, {}).values()
        revision = next((row["revision"] for row in rows), "")
        return {
            **page_context(editor, status, self.model, revision, shown),
            "lock_on": self.admin.lock_on,
            "url": admin_url(self.admin, "lease"),
            "index_url": reverse("admin:index", current_app=self.admin.admin_site.name),
        }


def forms_in(context: dict[str, Any], more_formsets: list[Any]) -> Iterator[Any]:
    yield context["adminform"].form
    outer = (inline.formset for inline in context["inline_admin_formsets"])
    for formset in {id(each): each for each in (*outer, *more_formsets)}.values():
        yield from formset.forms
