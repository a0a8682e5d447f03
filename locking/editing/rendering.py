"""Puts our template around the one that a response names."""

from __future__ import annotations

from typing import Any, NamedTuple

from django.http import HttpResponseBase
from django.template.response import SimpleTemplateResponse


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
