"""Finds the field by which a part, or a many-to-many link, names its whole."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from django.core.exceptions import FieldDoesNotExist, ImproperlyConfigured
from django.db.models import Field, ForeignKey, Model

# A ForeignKey, or a GenericForeignKey, whose app need not be installed and so cannot be imported.
ParentField = Any


def is_lockable(model: type) -> bool:
    return getattr(model, "_is_lockable", False)


def is_generic(field: object) -> bool:
    return hasattr(field, "ct_field") and hasattr(field, "fk_field")


def parent_field(model: type[Model]) -> ParentField | None:
    if not _declares_parent(model):
        return link_field(model)
    name = model.lock_parent  # type: ignore[attr-defined]
    try:
        field = model._meta.get_field(name) if isinstance(name, str) else None
    except FieldDoesNotExist:
        field = None
    if not (is_generic(field) or _leads_to_lockable(field)):
        raise ImproperlyConfigured(
            f"{model._meta.label}.lock_parent must name a foreign key to a LockableModel "
            f"or LockablePart, or a GenericForeignKey, not {name!r}."
        )
    return field


def link_field(model: type[Model]) -> ParentField | None:
    """Many-to-many links are parts of the side that declares them."""
    for field in filter(_leads_to_lockable, model._meta.concrete_fields):
        for relation in _relations_through(model, field.related_model):  # type: ignore[arg-type]
            # Only Django's own fields say which of two such keys is theirs.
            if not hasattr(relation, "m2m_field_name") or relation.m2m_field_name() == field.name:
                return field
    generic = next(filter(is_generic, model._meta.private_fields), None)
    return generic if generic and any(_declaring_models(model)) else None


def columns_of(parent: ParentField | None) -> list[Field[Any, Any]]:
    if parent is None or not is_generic(parent):
        return [parent] if parent else []
    return [parent.model._meta.get_field(name) for name in (parent.ct_field, parent.fk_field)]


def possible_wholes(model: type[Model], parent: ParentField) -> list[type[Model]]:
    if not is_generic(parent):
        return [parent.related_model]
    if not _declares_parent(model):
        return list(_declaring_models(model))
    return list(filter(is_lockable, model._meta.apps.get_models()))


def _declares_parent(model: type[Model]) -> bool:
    return is_lockable(model) and hasattr(model, "lock_parent")


def _leads_to_lockable(field: object) -> bool:
    return isinstance(field, ForeignKey) and is_lockable(field.related_model)


def _declaring_models(through: type[Model]) -> Iterator[type[Model]]:
    for model in filter(is_lockable, through._meta.apps.get_models()):
        if _relations_through(through, model):
            yield model


def _relations_through(through: type[Model], model: type[Model]) -> list[Any]:
    relations = model._meta.many_to_many
    return [each for each in relations if getattr(each.remote_field, "through", None) is through]
