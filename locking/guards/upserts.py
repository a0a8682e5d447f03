"""Finds the stored rows that ``bulk_create(update_conflicts=True)`` overwrites."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from typing import Any

from django.db import NotSupportedError, connections
from django.db.models import Field, Model, Q, QuerySet

from locking.batches import COMPOSITE_BATCH_SIZE, batched
from locking.tables import Row, concrete, table_of


def conflicting_rows(
    queryset: QuerySet[Any], objs: Sequence[Model], unique_fields: Collection[str] | None
) -> set[Row]:
    table = table_of(queryset.model)
    keys = queryset.order_by().values_list(table.key_name, flat=True)
    return {
        table.row(key)
        for fields in _unique_sets(queryset, unique_fields)
        for condition in _conditions(fields, objs)
        for key in keys.filter(condition)
    }


def _unique_sets(
    queryset: QuerySet[Any], unique_fields: Collection[str] | None
) -> Iterator[list[Field[Any, Any]]]:
    options = concrete(queryset.model)._meta
    name_sets: list[Collection[str]]
    if connections[queryset.db].features.supports_update_conflicts_with_target:
        name_sets = [unique_fields] if unique_fields else []
    else:
        # MariaDB overwrites on a conflict with any unique index.
        name_sets = [
            ["pk"],
            *([f.name] for f in options.concrete_fields if f.unique and not f.primary_key),
            *options.unique_together,
            *(constraint.fields for constraint in options.total_unique_constraints),
        ]
    for names in name_sets:
        fields: list[Any] = []
        for name in names:
            fields += options.pk_fields if name == "pk" else [options.get_field(name)]
        yield fields


def _conditions(fields: list[Field[Any, Any]], objs: Sequence[Model]) -> Iterator[Q]:
    for field in fields:
        if field.generated:
            raise NotSupportedError(
                f"bulk_create(update_conflicts=True) cannot tell which rows conflict on the "
                f"generated field {field.name!r}, and so cannot check their leases."
            )
    names = [field.attname for field in fields]
    values = [[getattr(obj, name) for name in names] for obj in objs]
    if len(names) == 1:
        for keys in batched(value for [value] in values if _is_plain(value)):
            yield Q((f"{names[0]}__in", keys))
        return
    for batch in batched((row for row in values if all(map(_is_plain, row))), COMPOSITE_BATCH_SIZE):
        yield Q(*(Q(*zip(names, row, strict=True)) for row in batch), _connector=Q.OR)


def _is_plain(value: object) -> bool:
    # NULL conflicts with nothing, and neither does a default that the database has yet to make.
    return value is not None and type(value).__name__ != "DatabaseDefault"
