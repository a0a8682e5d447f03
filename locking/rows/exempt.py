"""Bookkeeping columns, which leases and versions do not cover: ``lock_exempt``."""

from __future__ import annotations

from collections.abc import Collection, Iterable
from functools import wraps
from typing import Any, NamedTuple

from django.db.models import Field, Model

from locking.rows.parents import is_lockable
from locking.rows.tables import per_model, table_of, version_field
from locking.rows.values import detached, same


class Seen(NamedTuple):
    """What a copy's exempt fields held when it last read or wrote them."""

    key: Any
    values: dict[str, Any]


def declared_names(model: type[Model]) -> list[Any]:
    """Return the entries of every ``lock_exempt`` along the model's inheritance."""
    lists = (vars(cls).get("lock_exempt", ()) for cls in model.__mro__)
    return [name for names in lists if is_list_of_names(names) for name in names]


def is_list_of_names(names: object) -> bool:
    return isinstance(names, list | tuple | set | frozenset)


def why_not_exempt(model: type[Model], name: Any) -> str | None:
    field = next((f for f in model._meta.concrete_fields if name in (f.name, f.attname)), None)
    if field is None:
        return "is no column of this model"
    if field.primary_key or field in model._meta.pk_fields:
        return "is the key"
    if field == version_field(model):
        return "is the version"
    return "leads to the whole" if field in table_of(model).parent_columns else None


@per_model
def exempt_fields(model: type[Model]) -> dict[str, Field[Any, Any]]:
    """Return the fields by name and by attribute. A system check reports any that are left out."""
    names = [name for name in _wanted(model) if not why_not_exempt(model, name)]
    fields = [f for f in model._meta.concrete_fields if f.name in names or f.attname in names]
    return {name: field for field in fields for name in (field.name, field.attname)}


def _wanted(model: type[Model]) -> list[Any]:
    if not is_lockable(model):
        return []
    # Or nobody could log in while an admin had their record open.
    return [*declared_names(model), *(["last_login"] if hasattr(model, "USERNAME_FIELD") else [])]


def is_bookkeeping(model: type[Model], names: Iterable[str] | None) -> bool:
    """Whether the named fields are all exempt, but for ``auto_now`` ones that ride along."""
    exempt = exempt_fields(model)
    if not (exempt and names):
        return False
    riders = {f.name for f in model._meta.concrete_fields if getattr(f, "auto_now", False)}
    names = set(names)
    return not names.isdisjoint(exempt) and names - riders <= exempt.keys()


def watch_loading(model: Any) -> None:
    """Have copies of the model note their exempt values as they are read, if it has any."""
    if not _wanted(model) or hasattr(model.from_db, "notes_exempt"):
        return
    own = vars(model).get("from_db")

    @wraps(model.from_db.__func__)
    def from_db(cls: Any, *args: Any, **kwargs: Any) -> Any:
        method = super(model, cls).from_db if own is None else own.__get__(None, cls)
        instance = method(*args, **kwargs)
        note_stored(instance)
        return instance

    vars(from_db)["notes_exempt"] = True
    model.from_db = classmethod(from_db)


def note_stored(instance: Model, names: Collection[str] | None = None) -> None:
    """Note that the row holds the instance's values, for every exempt field or those named."""
    if exempt := exempt_fields(instance.__class__):
        values = vars(instance)
        wanted = exempt.keys() if names is None else exempt.keys() & names
        attnames = {exempt[name].attname for name in wanted}
        fresh = {name: detached(values[name]) for name in attnames & values.keys()}
        # A new object each time: a copy of the instance, and a rollback's memento, share the old.
        vars(instance._state)["exempt"] = Seen(_key(instance), {**_seen(instance), **fresh})


def is_unchanged(instance: Model, field: Field[Any, Any]) -> bool:
    """Whether the field is exempt, and holds what the copy last read or wrote."""
    seen, value = _seen(instance), vars(instance).get(field.attname)
    return (
        field.attname in seen
        and not hasattr(value, "resolve_expression")
        and same(value, seen[field.attname])
    )


def _seen(instance: Model) -> dict[str, Any]:
    seen: Seen | None = vars(instance._state).get("exempt")
    return seen.values if seen and seen.key == _key(instance) else {}


def _key(instance: Model) -> Any:
    # A new child has its parent's key before it has its own.
    return vars(instance).get(table_of(instance.__class__).key_name, instance.pk)
