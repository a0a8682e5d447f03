"""Bookkeeping columns, which leases and versions do not cover: ``lock_exempt``."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from django.db.models import Field, Model

from locking.rows.parents import is_lockable
from locking.rows.tables import per_model, table_of, version_field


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
    return "leads to the parent" if field in table_of(model).parent_columns else None


@per_model
def exempt_fields(model: type[Model]) -> dict[str, Field[Any, Any]]:
    """Return the fields by name and by attribute. A system check reports any that are left out."""
    names = [name for name in wanted_names(model) if not why_not_exempt(model, name)]
    fields = [f for f in model._meta.concrete_fields if f.name in names or f.attname in names]
    return {name: field for field in fields for name in (field.name, field.attname)}


def wanted_names(model: type[Model]) -> list[Any]:
    if not is_lockable(model):
        return []
    # Or nobody could log in while an admin had their record open.
    return [*declared_names(model), *(["last_login"] if hasattr(model, "USERNAME_FIELD") else [])]


def is_bookkeeping(model: type[Model], names: Iterable[str] | None) -> bool:
    """Whether the named fields are all exempt, but for ``auto_now`` ones that ride along."""
    exempt = exempt_fields(model)
    if not (exempt and names):
        return False
    names = set(names)
    return not names.isdisjoint(exempt) and names - _riders(model) <= exempt.keys()


@per_model
def _riders(model: type[Model]) -> set[str]:
    return {f.name for f in model._meta.concrete_fields if getattr(f, "auto_now", False)}
