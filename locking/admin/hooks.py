"""How the mixin gets between Django's admin views and a project's own overrides."""

from __future__ import annotations

import copy
from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

T = TypeVar("T")


def wrapped(model_admin: T, **wrappers: Callable[..., Any]) -> T:
    """Return a copy of a ``ModelAdmin``, for one request, with some methods wrapped.

    Each wrapper gets the original first. Unlike an override in the mixin, it is outermost, so a
    project's ``has_change_permission()`` or ``get_form()`` cannot switch it off by accident.
    """
    clone = copy.copy(model_admin)
    for name, wrapper in wrappers.items():
        setattr(clone, name, partial(wrapper, getattr(clone, name)))
    return clone


def reading_from(model_admin: T, using: str) -> T:
    """A save must be based on the rows that it has locked, never on a replica's."""

    def get_formset_kwargs(original: Any, *args: Any) -> dict[str, Any]:
        kwargs = original(*args)
        return {**kwargs, "queryset": kwargs["queryset"].using(using)}

    return wrapped(
        model_admin,
        get_queryset=lambda original, request: original(request).using(using),
        get_formset_kwargs=get_formset_kwargs,
    )
