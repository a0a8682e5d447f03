"""Guards the manager of a many-to-many field that is not Django's, such as a field of tags.

We know nothing of such a manager but the usual names of its methods. The links that it writes pass
through the other guards. Each call only has to be one write, which knows the instance.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import wraps
from typing import Any

from django.db import router
from django.db.models import Model
from django.db.models.manager import BaseManager

from locking.exceptions import ObjectDeleted
from locking.guards.writes import Write, writing
from locking.rows.tables import Table, rows_of, table_of
from locking.store.rows import read_states

WRITES = ("add", "clear", "remove", "set")


def guard_library_field(model: type[Model], name: str, through: type[Model]) -> None:
    own = vars(model).get(name)
    if hasattr(type(own), "__get__") and not isinstance(own, GuardingDescriptor):
        cls = AssignableDescriptor if hasattr(type(own), "__set__") else GuardingDescriptor
        setattr(model, name, cls(own, through))


def require_whole(write: Write, parts: Table, instance: Model) -> None:
    """A generic key may name a deleted row. But what is added through one would be lost."""
    is_whole = parts.has_generic_parent and table_of(instance.__class__) in parts.wholes
    if is_whole and write.rows.checked and not read_states(write.store, rows_of([instance])):
        raise ObjectDeleted(instance)


class GuardingDescriptor:
    def __init__(self, own: Any, through: type[Model]) -> None:
        self.own, self.through = own, through

    def __get__(self, instance: Model | None, cls: type | None = None) -> Any:
        manager = self.own.__get__(instance, cls)
        if instance is not None and isinstance(manager, BaseManager):
            for name in WRITES:
                if hasattr(manager, name) and name not in vars(manager):
                    setattr(manager, name, self._as_one_write(name, manager, instance))
        return manager

    def _as_one_write(self, name: str, manager: Any, instance: Model) -> Callable[..., Any]:
        method = getattr(manager, name)

        @wraps(method)
        def guarded(*args: Any, **kwargs: Any) -> Any:
            with writing(router.db_for_write(self.through, instance=instance), [instance]) as write:
                write.store.open_now()
                result = method(*args, **kwargs)
                if name in {"add", "set"}:
                    require_whole(write, table_of(self.through), instance)
                return result

        return guarded


class AssignableDescriptor(GuardingDescriptor):
    def __set__(self, instance: Model, value: Any) -> None:
        self.own.__set__(instance, value)
