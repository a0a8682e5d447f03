from __future__ import annotations

from typing import Any

from django import template

from locking.editing.pages import TAG_CONTEXT

register = template.Library()


@register.inclusion_tag("locking/lease.html", takes_context=True)
def lease(context: template.Context) -> dict[str, Any]:
    """Put it inside the form of a view that has one of the mixins in ``locking.views``.

    In any other view it shows nothing, so that views with and without can share a template.
    """
    provide = getattr(getattr(context, "request", None), TAG_CONTEXT, None)
    return {"locking": provide and provide(), "csp_nonce": context.get("csp_nonce")}
