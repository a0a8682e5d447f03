"""How the admin's pages come to carry our inputs, and say that a write was refused."""

from __future__ import annotations

from typing import Any, NamedTuple

from django.contrib import messages
from django.db import DEFAULT_DB_ALIAS
from django.db.models import Model
from django.http import HttpRequest, HttpResponse, HttpResponseBase, HttpResponseRedirect
from django.template.response import SimpleTemplateResponse, TemplateResponse
from django.urls import reverse
from django.utils.html import format_html
from django.utils.translation import gettext as _

from locking.admin.visibility import may_see
from locking.editing import wording
from locking.editing.browsers import wants_a_page
from locking.editing.hidden_inputs import SHOWN_INPUT, sign_shown
from locking.editing.problems import problem_for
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


def explain(site: Any, request: HttpRequest, error: Exception, seen: Model | None = None) -> str:
    """``seen`` is a row that the admin has given this user, though it may since be gone."""
    if not isinstance(error, LockError):
        return str(error)
    return wording.explain(error, lambda row: row == seen or may_see(site, request, row))


def turn_back(
    model_admin: Any, request: HttpRequest, error: Exception, url: str, seen: Model | None = None
) -> HttpResponse:
    return turn_away(model_admin.admin_site, request, error, url, seen, model_admin.message_user)


def turn_away(
    site: Any,
    request: HttpRequest,
    error: Exception,
    url: str,
    seen: Model | None = None,
    say: Any = None,
) -> HttpResponse:
    text = _("That could not be done. %s") % explain(site, request, error, seen)
    if say:
        say(request, text, messages.ERROR)
    else:
        messages.error(request, text, fail_silently=True)
    if is_from_a_script(request) and isinstance(error, LockError):
        # It would follow a redirect unseen, use the message up, and take the answer for success.
        status = problem_for(error, DEFAULT_DB_ALIAS).status
        return HttpResponse(text, "text/plain; charset=utf-8", status=status)
    return HttpResponseRedirect(url)


def is_from_a_script(request: HttpRequest) -> bool:
    return (
        request.headers.get("Sec-Fetch-Dest") == "empty"
        or request.headers.get("X-Requested-With") == "XMLHttpRequest"
        or not wants_a_page(request)
    )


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
