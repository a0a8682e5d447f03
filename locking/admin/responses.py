"""How the admin's pages come to carry our inputs, and say that a write was refused."""

from __future__ import annotations

from typing import Any

from django.db.models import Model
from django.http import HttpRequest, HttpResponse
from django.template.response import TemplateResponse
from django.urls import reverse
from django.utils.html import format_html

from locking.admin.visibility import may_see
from locking.editing import wording
from locking.editing.hidden_inputs import SHOWN_INPUT, sign_shown
from locking.editing.turning_away import turn_away
from locking.exceptions import LockError

CONFIRMATION = b'<input type="hidden" name="post" value="yes">'


def admin_url(model_admin: Any, view: str, *args: Any) -> str:
    name = f"admin:{model_admin.opts.app_label}_{model_admin.opts.model_name}_{view}"
    return reverse(name, args=args, current_app=model_admin.admin_site.name)


def explain(site: Any, request: HttpRequest, error: Exception, seen: Model | None = None) -> str:
    """``seen`` is a row that the admin has given this user, though it may since be gone."""
    if not isinstance(error, LockError):
        return str(error)
    return wording.explain(error, lambda row: row == seen or may_see(site, request, row))


def turn_back(
    model_admin: Any, request: HttpRequest, error: Exception, url: str, seen: Model | None = None
) -> HttpResponse:
    cause = explain(model_admin.admin_site, request, error, seen)
    return turn_away(request, error, cause, url, model_admin.message_user)


def confirming(response: HttpResponse, model: type[Model], seen: str) -> HttpResponse:
    """Have a confirmation page say which revision it asked about. Its form has no block."""
    if isinstance(response, TemplateResponse):
        value = sign_shown(seen, model)
        hidden = format_html('<input type="hidden" name="{}" value="{}">', SHOWN_INPUT, value)

        def insert(rendered: HttpResponse) -> None:
            rendered.content = rendered.content.replace(
                CONFIRMATION, CONFIRMATION + hidden.encode()
            )

        response.add_post_render_callback(insert)
    return response
