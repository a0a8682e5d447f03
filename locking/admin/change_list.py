"""The changelist: marks held rows, and merges and guards ``list_editable``."""

from __future__ import annotations

from functools import partial
from typing import Any

from django.contrib import admin
from django.db import router
from django.db.models import Model
from django.http import HttpRequest, HttpResponse
from django.utils.translation import gettext_lazy as _

from locking.admin import actions
from locking.admin.added_views import run_view
from locking.admin.interception import Respond, reading_from, wrapping
from locking.admin.responses import explain
from locking.editing.hidden_inputs import (
    BadInput,
    read_outlines,
    read_shown,
    sign_outlines,
    sign_shown,
)
from locking.editing.logins import writing_as_login
from locking.editing.notices import holders_as_html, holders_by_id
from locking.editing.rendering import extend_template
from locking.exceptions import LockError
from locking.forms.formsets import merging_formset
from locking.forms.review import Review

TEMPLATE = "locking/admin/change_list.html"


def respond(model_admin: Any, request: HttpRequest, view: Respond) -> HttpResponse:
    model, using = model_admin.model, router.db_for_write(model_admin.model)
    if not (request.method == "POST" and "_save" in request.POST and model_admin.list_editable):
        with wrapping(response_action=partial(actions.run_action, model_admin)):
            if request.method == "POST" and "action" not in request.POST:
                # A subclass has a use of its own for this, as a tree has for a drag.
                return _decorate(run_view(model_admin, request, view), using)
            return _decorate(view(), using)
    shown, outlines = None, read_outlines(request)
    try:
        shown = read_shown(request, model)
        with writing_as_login(request, using) as write:
            return _submit(view, Review(shown, using, write, outlines))
    except (BadInput, LockError) as error:
        refusal = explain(model_admin.admin_site, request, error)
    return _submit(view, Review(shown, using, None, outlines), refusal)


def _submit(view: Respond, review: Review, refusal: str = "") -> HttpResponse:
    def get_formset(original: Any, *args: Any, **kwargs: Any) -> Any:
        return merging_formset(original(*args, **kwargs), review, is_inline=False, editable=True)

    with reading_from(review.using), wrapping(get_changelist_formset=get_formset):
        return _decorate(view(), review.using, review, refusal)


def _decorate(
    response: HttpResponse, using: str, review: Review | None = None, refusal: str = ""
) -> HttpResponse:
    changelist = (getattr(response, "context_data", None) or {}).get("cl")
    if changelist is None:
        return response
    if formset := changelist.formset:
        if review:
            # Django pairs forms with rows by position, and the list may have changed meanwhile.
            changelist.result_list = [form.instance for form in formset.forms]
        page = review or Review(None, using)
        shown = page.shown_now if review else {formset.prefix: page.rows_now(formset.forms)}
        inputs = {
            "shown": sign_shown(shown, changelist.model),
            "outlines": sign_outlines(page.outlines_now.carried()),
        }
        extend_template(response, TEMPLATE, **inputs, review=review, refusal=refusal)
    _mark_held_rows(changelist, using)
    return response


def _mark_held_rows(changelist: Any, using: str) -> None:
    if not (held := holders_by_id(changelist.result_list, using)):
        return

    @admin.display(description=_("held by"))
    def lease_holder(obj: Model) -> str:
        return holders_as_html(held.get(id(obj), ()))

    # Last, so that the numbers by which the other columns are sorted stay as they are.
    changelist.list_display = [*changelist.list_display, lease_holder]
