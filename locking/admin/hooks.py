"""How the mixin gets between Django's admin views and a project's own overrides."""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, TypeVar

from django.http import HttpRequest, HttpResponseBase
from django.template.response import TemplateResponse
from django.urls import reverse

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


def extended(cls: type[T], mixin: type, **attributes: Any) -> type[T]:
    """Subclass a form or formset. The metaclass is skipped, since it would rebuild the fields."""
    return type.__new__(type(cls), cls.__name__, (mixin, cls), attributes)


def admin_url(model_admin: Any, view: str, *args: Any) -> str:
    name = f"admin:{model_admin.opts.app_label}_{model_admin.opts.model_name}_{view}"
    return reverse(name, args=args, current_app=model_admin.admin_site.name)


def extend_template(response: HttpResponseBase, name: str, **context: Any) -> None:
    """Render our template, which extends whichever one the response was going to use."""
    if isinstance(response, TemplateResponse) and not response.is_rendered:
        parent = response.resolve_template(response.template_name)
        response.context_data = {
            **(response.context_data or {}),
            "locking": {"parent": parent, **context},
        }
        response.template_name = name


@contextmanager
def taking_back_messages(request: HttpRequest) -> Iterator[None]:
    """If the block fails, and is rolled back, drop what it said about having succeeded."""
    # The messages framework has no public way to withdraw one.
    queued = getattr(getattr(request, "_messages", None), "_queued_messages", [])
    before = len(queued)
    try:
        yield
    except BaseException:
        del queued[before:]
        raise
