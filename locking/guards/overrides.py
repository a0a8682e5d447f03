"""Makes an overridden ``save()`` or ``delete()`` one write, together with all that it does.

A tree or an ordering rewrites other rows before it calls ``super()``. Without a transaction around
the override, those writes would stay when the guard inside refuses.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import wraps
from typing import Any

from django.db import DatabaseError, connections, router
from django.db.models import Model, QuerySet

from locking.exceptions import LockError
from locking.guards.copies import Memento
from locking.guards.saved_columns import naming_version
from locking.guards.writes import open_write, writing
from locking.rows.tables import dependents, is_guarded, per_model
from locking.rows.targets import write_alias
from locking.store import STORES

Method = Callable[..., Any]
QUERYSET_WRITES = ("bulk_create", "bulk_update", "delete", "update")


def enclose_model(model: type[Model], base: type[Model]) -> None:
    """Enclose what the model overrides of its lockable base. Doing so again changes nothing."""
    if _overrides(model, base, "save") or _overrides(model, base, "save_base"):
        _enclose(model, "save", _run_on_instance)
    if _overrides(model, base, "save_base"):
        _enclose(model, "save_base", naming_version)
    if _overrides(model, base, "delete"):
        _enclose(model, "delete", _run_on_instance)


def enclose_cascade(model: type[Model]) -> None:
    """A model that is not lockable can have its delete refused too, for a row that it reaches."""
    if _overrides(model, Model, "delete") and _reaches_guarded(model):
        _enclose(model, "delete", _run_on_instance)


def enclose_queryset(queryset_class: type) -> None:
    for name in QUERYSET_WRITES:
        if _overrides(queryset_class, QuerySet, name):
            _enclose(queryset_class, name, _run_on_queryset)


@per_model
def _reaches_guarded(model: type[Model]) -> bool:
    return any(is_guarded(table.root) for table in dependents(model))


def _overrides(cls: type, base: type, name: str) -> bool:
    return getattr(cls, name) is not getattr(base, name)


def _enclose(cls: Any, name: str, run: Method) -> None:
    outermost = getattr(cls, name)
    if not callable(outermost):  # A class may have switched the method off.
        return
    # Compared with itself, since a library's own wrapper copies our attributes.
    if getattr(outermost, "enclosing", None) is outermost:
        return
    own = vars(cls).get(name)

    @wraps(outermost)
    def enclosing(self: Any, *args: Any, **kwargs: Any) -> Any:
        # Through super(), so that a subclass's further mixins are not skipped.
        method = getattr(super(cls, self), name) if own is None else own.__get__(self, cls)
        return run(self, name, method, args, kwargs)

    vars(enclosing).update(enclosing=enclosing, alters_data=True)
    setattr(cls, name, enclosing)


def _run_on_instance(
    instance: Model, name: str, method: Method, args: tuple[Any, ...], kwargs: dict[str, Any]
) -> Any:
    # An override has its own signature, but it is Django's that its callers follow.
    aliases = (arg for arg in args if isinstance(arg, str) and arg in connections)
    using = kwargs.get("using") or next(aliases, None)
    using = using or router.db_for_write(instance.__class__, instance=instance)
    around = open_write(using)
    if around and around.override == (id(instance), name):  # A subclass's has called super().
        return method(*args, **kwargs)
    if connections[using].vendor not in STORES:
        # "default" may be left unconfigured, if the override chooses another database itself.
        return method(*args, **kwargs)
    # A second try must not find the override's notes of a move that was rolled back.
    before, raised_itself = Memento.of_everything(instance), False
    with writing(using, [instance]) as write:
        write.store.open_now()
        write.override, write.followers = (id(instance), name), [instance]
        # What it has added beside an error of its own may be meant for the caller.
        write.on_rollback(
            instance, lambda: before.restore() if raised_itself else before.restore_exactly()
        )
        try:
            return method(*args, **kwargs)
        except Exception as error:
            raised_itself = not isinstance(error, LockError | DatabaseError)
            raise


def _run_on_queryset(
    queryset: QuerySet[Any],
    name: str,
    method: Method,
    args: tuple[Any, ...],
    kwargs: dict[str, Any],
) -> Any:
    model = queryset.model
    if not (model and (is_guarded(model) or (name == "delete" and _reaches_guarded(model)))):
        return method(*args, **kwargs)
    using = write_alias(queryset)
    if connections[using].vendor not in STORES:
        return method(*args, **kwargs)
    with writing(using) as write:
        write.store.open_now()
        return method(*args, **kwargs)
