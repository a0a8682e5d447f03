"""Puts the guards in front of every queryset's bulk writes.

A manager can return any queryset class, and libraries make their own as they go. All of them end
in Django's methods, so that is where the guards sit. Other models' writes pass straight through.
So do those of a bare ``QuerySet(Model)``, which no manager made: the manual leaves that way open.
A queryset's ``delete()`` is guarded with every other delete.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial, wraps
from inspect import isfunction
from typing import Any

from django.db.models import QuerySet
from django.db.models.manager import BaseManager

from locking.guards import inserts, updates
from locking.guards.overrides import enclose_queryset
from locking.guards.plain_models import is_guarded_for_now
from locking.rows.tables import is_guarded

GUARDS: dict[str, Callable[..., Any]] = {
    "bulk_create": inserts.bulk_create,
    "bulk_update": updates.bulk_update,
    "update": updates.update,
    "update_or_create": updates.update_or_create,
}


def install() -> None:
    if "__init_subclass__" in vars(QuerySet):
        return
    for name, guard in GUARDS.items():
        setattr(QuerySet, name, _guarded(getattr(QuerySet, name), guard))
    _for_each_subclass(QuerySet, enclose_queryset)
    _for_each_subclass(BaseManager, _mark_querysets_of)
    _mark_querysets_of(BaseManager)


def _for_each_subclass(base: Any, prepare: Callable[[type], None]) -> None:
    """Those that there are, and those to come."""

    def init_subclass(subclass: Any, /, **kwargs: Any) -> None:
        super(base, subclass).__init_subclass__(**kwargs)
        prepare(subclass)

    base.__init_subclass__ = classmethod(init_subclass)
    pending = base.__subclasses__()
    for subclass in pending:
        prepare(subclass)
        pending += subclass.__subclasses__()


def _mark_querysets_of(manager_class: type) -> None:
    """Have the manager mark its querysets, however it or one of its mixins builds them."""
    for cls in manager_class.__mro__:
        own = vars(cls).get("get_queryset")
        if isfunction(own) and not hasattr(own, "marks"):
            cls.get_queryset = _marking(own)  # type: ignore[attr-defined]


def _marking(get_queryset: Callable[..., Any]) -> Callable[..., Any]:
    @wraps(get_queryset)
    def method(*args: Any, **kwargs: Any) -> Any:
        queryset = get_queryset(*args, **kwargs)
        if type(queryset) is QuerySet:
            # On the query, whose attributes survive chaining. The public `query` would first
            # apply a filter that Django has put off, for each object that it prefetches for.
            vars(vars(queryset)["_query"])["from_manager"] = True
        return queryset

    vars(method)["marks"] = True
    return method


def _guarded(djangos: Callable[..., Any], guard: Callable[..., Any]) -> Callable[..., Any]:
    @wraps(djangos)
    def method(self: QuerySet[Any], *args: Any, **kwargs: Any) -> Any:
        run = partial(guard, djangos) if _needs_guard(self, guard) else djangos
        return run(self, *args, **kwargs)

    return method


def _needs_guard(queryset: QuerySet[Any], guard: object) -> bool:
    is_bare = type(queryset) is QuerySet and not hasattr(queryset.query, "from_manager")
    # update_or_create() ends in save(), so a bare queryset is no way past that.
    if queryset.model is None or (is_bare and guard is not updates.update_or_create):
        return False
    return is_guarded(queryset.model) or (
        guard in (updates.update, updates.bulk_update) and is_guarded_for_now(queryset.model)
    )
