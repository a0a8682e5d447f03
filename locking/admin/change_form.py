"""What opening and submitting a change or add page have in common."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

from django.contrib.admin.exceptions import DisallowedModelAdminToField
from django.contrib.admin.options import TO_FIELD_VAR
from django.contrib.admin.utils import unquote
from django.db.models import Model
from django.http import HttpRequest, HttpResponse
from django.urls import reverse

from locking.admin.interception import wrapping
from locking.admin.responses import admin_url
from locking.editing.pages import PageRequest

# Django's own view, given the object's id and the form's URL.
View = Callable[[str | None, str], HttpResponse]

TEMPLATE = "locking/admin/change_form.html"


class ChangeForm(PageRequest):
    def __init__(
        self,
        model_admin: Any,
        request: HttpRequest,
        view: View,
        object_id: str | None,
        form_url: str,
    ) -> None:
        super().__init__(request, model_admin.model, model_admin.lock_on)
        self.admin, self.view = model_admin, view
        self.object_id, self.form_url = object_id, form_url

    def run(self, **wrappers: Any) -> HttpResponse:
        with wrapping(**wrappers):
            return self.view(self.object_id, self.form_url)

    def urls(self) -> dict[str, str]:
        index = reverse("admin:index", current_app=self.admin.admin_site.name)
        return {"url": admin_url(self.admin, "lease"), "login_url": index}


def find_object(model_admin: Any, request: HttpRequest, object_id: str) -> Model | None:
    """Find the URL's object as Django's own view is about to."""
    to_field = request.POST.get(TO_FIELD_VAR, request.GET.get(TO_FIELD_VAR))
    if to_field and not model_admin.to_field_allowed(request, to_field):
        raise DisallowedModelAdminToField(f"The field {to_field} cannot be referenced.")
    obj: Model | None = model_admin.get_object(request, unquote(object_id), to_field)
    return obj


def forms_in(context: dict[str, Any], more_formsets: list[Any]) -> Iterator[Any]:
    yield context["adminform"].form
    outer = (inline.formset for inline in context["inline_admin_formsets"])
    for formset in {id(each): each for each in (*outer, *more_formsets)}.values():
        yield from formset.forms
