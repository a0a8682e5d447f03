"""Reaches every formset of a change page, however deeply a library has nested it."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from django.http import HttpRequest

from locking.admin.interception import Wrapper, unwrapped

# Given a formset class, whether its rows can be changed and whether it is nested, returns another.
Extend = Callable[[Any, bool, bool], Any]


def _may_view(inline: Any, original: Any, *args: Any, **kwargs: Any) -> Any:
    return original(*args, **kwargs) or unwrapped(inline.has_change_permission, *args, **kwargs)


# Django closes the inlines of a read-only page itself, but a library may ask each inline instead.
READ_ONLY_INLINES: dict[str, Wrapper] = {
    "inline_has_view_permission": _may_view,
    "inline_has_add_permission": lambda *args, **kwargs: False,
    "inline_has_change_permission": lambda *args, **kwargs: False,
    "inline_has_delete_permission": lambda *args, **kwargs: False,
}


def extending_formsets(extend: Extend) -> dict[str, Wrapper]:
    """Return the wrappers under which each of the page's formset classes is extended, once."""
    is_listing = False

    def get_outer(original: Any, request: HttpRequest, obj: Any = None) -> list[Any]:
        nonlocal is_listing
        is_listing = True
        try:
            pairs = list(original(request, obj))
        finally:
            is_listing = False
        return [
            (extend(formset, inline.has_change_permission(request, obj), False), inline)
            for formset, inline in pairs
        ]

    def get_inner(
        inline: Any, original: Any, request: HttpRequest, obj: Any = None, **kwargs: Any
    ) -> Any:
        formset = original(request, obj, **kwargs)
        # With arguments, it is only asked for the names of its fields.
        if is_listing or kwargs or not isinstance(formset, type):
            return formset
        return extend(formset, inline.has_change_permission(request, obj), True)

    return {"get_formsets_with_inlines": get_outer, "inline_get_formset": get_inner}
