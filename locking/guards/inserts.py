"""Guards ``bulk_create()``, which may also pass over stored rows, or overwrite them."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from django.db import NotSupportedError, connections
from django.db.models import Field, Model, Q, QuerySet

from locking.batches import COMPOSITE_BATCH_SIZE, batched
from locking.guards.writes import Write
from locking.store.rows import read_states, wholes_joined
from locking.tables import Row, concrete, row_of, table_of
from locking.versions import knows_version, set_version, version_read


@contextmanager
def inserting(
    write: Write, model: type[Model], objs: Sequence[Model], ignore_conflicts: bool
) -> Iterator[None]:
    versioned = table_of(model).version is not None
    stored = read_states(write.store, _rows(objs)) if ignore_conflicts and versioned else {}
    passed_over = [(obj, version_read(obj)) for obj in objs if row_of(obj) in stored]
    new = [obj for obj in objs if row_of(obj) not in stored]
    joined = wholes_joined(new, write.using)
    # A fixture may link a row to one that it has yet to load, so a link's whole need not exist.
    write.claim(joined, inserts=[model], new_rows=_rows(new), wholes=joined if versioned else ())
    write.bump_wholes(of=(), joined=joined)
    for obj in new:
        set_version(obj, 0)
    yield
    for obj, version in passed_over:
        set_version(obj, version)


@contextmanager
def upserting(
    write: Write, model: type[Model], objs: Sequence[Model], unique_fields: Collection[str] | None
) -> Iterator[None]:
    queryset = model._base_manager.using(write.using)
    # Only a copy of a stored row makes a claim about its version.
    copies = [obj for obj in objs if _is_copy(obj)]
    others = [obj for obj in objs if not _is_copy(obj)]
    hit, joined = _conflicting_rows(queryset, objs, unique_fields), wholes_joined(objs, write.using)
    write.claim(hit, existing=copies, inserts=[model], new_rows=_rows(objs), wholes=joined)
    write.require_current(copies)
    write.bump_wholes(of=hit, joined=joined)
    for obj in others:
        set_version(obj, 0)
    yield
    # Rows that others inserted meanwhile have been overwritten too.
    written = _conflicting_rows(queryset, objs, unique_fields)
    write.claim(written)
    with write.keeping_current([*copies, *(obj for obj in others if row_of(obj) not in hit)]):
        write.bump(written & write.states.keys())


def _rows(objs: Iterable[Model]) -> list[Row]:
    return [row for row in map(row_of, objs) if row]


def _is_copy(instance: Model) -> bool:
    if row_of(instance) is None or table_of(instance.__class__).version is None:
        return False
    return not instance._state.adding or (knows_version(instance) and bool(version_read(instance)))


def _conflicting_rows(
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
