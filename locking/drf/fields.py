"""What we need to know of a project's serializers, and the one field that we change in them."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from concurrency.fields import VersionField
from django.db.models import Model
from rest_framework import serializers

from locking.fields import DefaultVersionField
from locking.rows.tables import concrete, version_field

LARGEST = 2**63 - 1


def tame_versions(serializer: Any, *, nested: bool = False) -> None:
    """Make the row's own version read-only, and a nested row's a bounded integer.

    ``ModelSerializer`` would store whatever a client sent, or fail on it. This waits for DRF to
    build the fields, since they may depend on context yet to come, or nest without end.
    """
    serializer = getattr(serializer, "child", serializer)
    if "fields" in vars(serializer):
        _tame(serializer, serializer.fields, nested)
    elif get_fields := getattr(serializer, "get_fields", None):
        serializer.get_fields = lambda: _tame(serializer, dict(get_fields()), nested)


def _tame(serializer: Any, fields: Any, nested: bool) -> Any:
    for name, field in list(fields.items()):
        if isinstance(field, serializers.BaseSerializer):
            if not field.read_only:
                tame_versions(field, nested=True)
        elif _is_version_column(serializer, field.source or name) and not field.write_only:
            options: dict[str, Any] = {"read_only": True}
            if nested and not field.read_only:
                options = {"required": False, "min_value": 0, "max_value": LARGEST}
            source = None if field.source == name else field.source
            fields[name] = serializers.IntegerField(source=source, **options)
    return fields


def serializer_if_any(build: Callable[[], Any]) -> Any:
    """Build a serializer that the view's handler has not asked for, to look at its fields."""
    try:
        serializer = build()
        return serializer if serializer.fields else None
    except Exception:  # There is none, or it needs what only the request or the handler gives it.
        return None


def version_name(serializer: Any, model: type[Model]) -> str | None:
    """Return the name under which a body carries the version, unless that name is taken."""
    fields = getattr(serializer, "fields", {})
    names = (name for name, field in fields.items() if is_version(serializer, field))
    column = version_field(model)
    usual = column.name if isinstance(column, DefaultVersionField) else "version"
    return next(names, None if usual in fields else usual)


def is_version_of(serializer: Any, name: str, model: type[Model]) -> bool:
    """Whether the serializer's field of this name is the version of this model's rows."""
    field = serializer.fields[name]
    return is_version(serializer, field) and issubclass(model, concrete(serializer.Meta.model))


def is_version(serializer: Any, field: Any) -> bool:
    return _is_version_column(serializer, field.source)


def _is_version_column(serializer: Any, name: str) -> bool:
    model = getattr(getattr(getattr(serializer, "child", serializer), "Meta", None), "model", None)
    return model is not None and any(
        isinstance(column, VersionField) and column.name == name
        for column in model._meta.concrete_fields
    )
