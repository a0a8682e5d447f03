"""How a page comes to carry our inputs, its banner and its script."""

from __future__ import annotations

from typing import Any, NamedTuple

from django.db.models import Model
from django.http import HttpResponseBase
from django.template.response import SimpleTemplateResponse
from django.utils.translation import get_language

from locking import conf
from locking.editing import script_texts
from locking.editing.editors import Editor, Status
from locking.editing.hidden_inputs import Page, sign_shown


def page_context(
    editor: Editor, status: Status, model: type[Model], revision: str, shown: object
) -> dict[str, Any]:
    page = Page.of(editor.request, model, editor.obj, editor.owner.token, revision)
    return {
        "page": page.signed(),
        "shown": sign_shown(shown, model, page.key),
        "status": status,
        "waiting": editor.waiting,
        "script_texts": script_texts.as_attributes(get_language()),
        "path": editor.request.get_full_path(),
        "heartbeat": round(conf.heartbeat() * 1000),
        "idle_timeout": round(conf.idle_timeout() * 1000),
    }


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
