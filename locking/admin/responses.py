"""How the admin's pages come to carry our inputs, and say that a write was refused."""

from __future__ import annotations

from typing import Any, NamedTuple

from django.contrib import messages
from django.db.models import Model
from django.http import HttpRequest, HttpResponse, HttpResponseBase, HttpResponseRedirect
from django.template.response import SimpleTemplateResponse, TemplateResponse
from django.urls import reverse
from django.utils.html import format_html
from django.utils.translation import gettext as _

from locking.editing import wording
from locking.editing.hidden_inputs import SHOWN_INPUT, sign_shown
from locking.exceptions import LockError

CONFIRMATION = b'<input type="hidden" name="post" value="yes">'


def admin_url(model_admin: Any, view: str, *args: Any) -> str:
    name = f"admin:{model_admin.opts.app_label}_{model_admin.opts.model_name}_{view}"
    return reverse(name, args=args, current_app=model_admin.admin_site.name)


def extend_template(response: HttpResponseBase, name: str, **context: Any) -> None:
    """Render our template, extending whichever one the response names when it is rendered.

    A view around ours may still replace ``template_name`` or ``context_data``.
    """
    if not isinstance(response, SimpleTemplateResponse) or response.is_rendered:
        return
    resolve = response.resolve_template

    def resolve_template(template: Any) -> Extension:
        return Extension(resolve(name), {"parent": resolve(template), **context})

    def forget(rendered: HttpResponseBase) -> None:  # A cache could not pickle the function.
        vars(rendered).pop("resolve_template", None)

    vars(response)["resolve_template"] = resolve_template
    response.add_post_render_callback(forget)


class Extension(NamedTuple):
    """Our template, with what it needs in its context."""

    template: Any
    locking: dict[str, Any]

    def render(self, context: dict[str, Any] | None = None, request: Any = None) -> Any:
        return self.template.render({**(context or {}), "locking": self.locking}, request)


def turn_back(model_admin: Any, request: HttpRequest, error: Exception, url: str) -> HttpResponse:
    cause = wording.explain(error) if isinstance(error, LockError) else str(error)
    model_admin.message_user(request, _("That could not be done. %s") % cause, messages.ERROR)
    return HttpResponseRedirect(url)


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
