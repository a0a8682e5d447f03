"""How the mixin gets between Django's admin views and the ``ModelAdmin`` methods that they call.

An override in the mixin would not do, since a project's own ``get_form()`` may skip ``super()``. So
the methods are wrapped as they are looked up, outside every override. A ``ModelAdmin`` serves all
requests at once, and so the wrappers are kept in the request's context and not on that object.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, field
from functools import partial, wraps
from typing import TYPE_CHECKING, Any

from django.contrib.admin.options import InlineModelAdmin
from django.http import HttpRequest, HttpResponse

from locking.scopes import Scoped

# Takes the method that it wraps, and then that method's arguments. An inline's takes it first.
Wrapper = Callable[..., Any]
Respond = Callable[[], HttpResponse]

OF_INLINES = (
    "get_formset",
    "has_add_permission",
    "has_change_permission",
    "has_delete_permission",
    "has_view_permission",
)
# Any other name is looked up at full speed.
WRAPPABLE = frozenset(
    {
        "get_changelist_formset",
        "get_form",
        "get_formset_kwargs",
        "get_formsets_with_inlines",
        "get_object",
        "get_queryset",
        "has_add_permission",
        "has_change_permission",
        "has_delete_permission",
        "has_view_permission",
        *(f"inline_{name}" for name in OF_INLINES),
        "render_change_form",
        "response_action",
        "response_add",
        "response_change",
    }
)


@dataclass
class Visit:
    """One request's way through one admin view."""

    request: HttpRequest
    # The view's name, and the id of its object.
    view: tuple[str, str | None]
    # The admin that guards the view, and then any that it has handed the view on to.
    admins: list[object]
    # The later ones go around the earlier ones.
    wrappers: list[dict[str, Wrapper]] = field(default_factory=list)


_visits: Scoped[Visit] = Scoped("locking.admin.visits")


class Intercepted:
    """A base of the mixin, which applies the wrappers."""

    if not TYPE_CHECKING:  # Or mypy would take any attribute for granted.

        def __getattribute__(self, name: str) -> Any:
            value = super().__getattribute__(name)
            if name in WRAPPABLE and (visit := _visits.get()) and self in visit.admins:
                for wrappers in visit.wrappers:
                    if name in wrappers:
                        value = partial(wrappers[name], value)
            return value


def intercept_inlines() -> None:
    """Apply the wrappers named ``inline_…`` to each inline that is made for a guarded view.

    An inline may have inlines of its own, which no method of the ``ModelAdmin`` ever sees.
    """
    djangos = InlineModelAdmin.__init__

    @wraps(djangos)
    def init(inline: Any, *args: Any, **kwargs: Any) -> None:
        djangos(inline, *args, **kwargs)
        for name in OF_INLINES if _visits.get() else ():
            setattr(inline, name, partial(_call_inline, inline, name, getattr(inline, name)))

    InlineModelAdmin.__init__ = init  # type: ignore[method-assign, assignment]


def _call_inline(inline: Any, name: str, method: Any, /, *args: Any, **kwargs: Any) -> Any:
    # Looked up now, since a project may keep an inline for later requests.
    for wrappers in visit.wrappers if (visit := _visits.get()) else ():
        if wrapper := wrappers.get(f"inline_{name}"):
            method = partial(wrapper, inline, method)
    return method(*args, **kwargs)


def guard_once(
    model_admin: object,
    request: HttpRequest,
    view: tuple[str, str | None],
    plain: Respond,
    guarded: Respond,
) -> HttpResponse:
    """Guard the view, unless an admin that has delegated it to this one is guarding it already."""
    visit = _visits.get()
    if visit is None or visit.request is not request or visit.view != view:
        with _visits.set(Visit(request, view, [model_admin])):
            return guarded()
    visit.admins.append(model_admin)
    try:
        return plain()
    finally:
        visit.admins.pop()


def is_delegated() -> bool:
    return len(_visit().admins) > 1


@contextmanager
def wrapping(**wrappers: Wrapper) -> Iterator[None]:
    """Wrap the named methods for the block, in the view that is being guarded."""
    if unknown := wrappers.keys() - WRAPPABLE:
        raise ValueError(f"Add {sorted(unknown)} to WRAPPABLE.")
    layers = _visit().wrappers
    layers.append(wrappers)
    try:
        yield
    finally:
        layers.pop()


def unwrapped(method: Callable[..., Any], *args: Any, **kwargs: Any) -> Any:
    """A wrapper under which the method, and whatever it calls, sees the admin as it is."""
    visit = _visit()
    with _visits.set(Visit(visit.request, visit.view, visit.admins)):
        return method(*args, **kwargs)


def reading_from(using: str) -> AbstractContextManager[None]:
    """A save must be based on the rows that it has locked, never on a replica's."""

    def get_queryset(original: Any, *args: Any, **kwargs: Any) -> Any:
        return original(*args, **kwargs).using(using)

    def get_formset_kwargs(original: Any, *args: Any, **kwargs: Any) -> dict[str, Any]:
        options = original(*args, **kwargs)
        return {**options, "queryset": options["queryset"].using(using)}

    return wrapping(get_queryset=get_queryset, get_formset_kwargs=get_formset_kwargs)


def _visit() -> Visit:
    return _visits.all()[-1]
