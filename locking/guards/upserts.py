"""Guards ``bulk_create(update_conflicts=True)``, which may overwrite stored rows."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any

from django.db import NotSupportedError, connections
from django.db.models import Field, Model, Q, QuerySet

from locking.exceptions import LockBackendError
from locking.guards.bumps import bump, bump_wholes
from locking.guards.writes import Write
from locking.rows.batches import COMPOSITE_BATCH_SIZE, batched
from locking.rows.tables import Row, concrete, rows_of, table_of
from locking.rows.versions import (
    differences,
    fresh_copies,
    is_copy,
    mark_unread,
    set_version,
    version_read,
)
from locking.rows.wholes import wholes_joined

# The version with which an upsert offers a row. A row that is overwritten keeps its own instead,
# which tells the two apart. Both get a real one before the commit.
INSERTED = -1


class Upsert:
    """Guards the rows that an upsert hits, as the database reports them.

    What counts as a conflict is the database's business: nulls, collations, rounding, triggers.
    Django hands back no key that an object has already, so this class, and no other, wraps the
    private ``QuerySet._insert``.
    """

    def __init__(self, write: Write, queryset: Any) -> None:
        connection = connections[write.using]
        if not connection.features.can_return_rows_from_bulk_insert:
            raise NotSupportedError(
                f"This {connection.display_name} cannot say which rows bulk_create("
                "update_conflicts=True) has overwritten, so their leases cannot be checked. That "
                "needs PostgreSQL, MariaDB or SQLite 3.35. Use update_or_create()."
            )
        self.write, self.table = write, table_of(queryset.model)
        self.queryset = queryset.using(write.using)
        self.queryset._insert = partial(self._insert, self.queryset._insert)
        # Each object with the row that it went to, and whether that row is new.
        self.results: list[tuple[Model, Row, bool]] = []

    @contextmanager
    def guarding(
        self, objs: Sequence[Model], unique_fields: Collection[str] | None
    ) -> Iterator[None]:
        write, model = self.write, self.queryset.model
        # Only a copy of a stored row makes a claim about its version.
        copies = {id(obj): obj for obj in objs if not write.rows.overwriting and is_copy(obj)}
        joined = wholes_joined(objs, write.using)
        # Only a guess, so that most rows are locked in the protocol's order, not the statement's.
        likely = _likely_conflicts(model._base_manager.using(write.using), objs, unique_fields)
        write.rows.claim(
            existing=list(copies.values()),
            inserts=[model],
            new_rows=rows_of(objs),
            wholes=joined,
            bystanders=likely,
        )
        write.rows.require_current(copies.values())
        others = [obj for obj in objs if id(obj) not in copies]
        for obj in others:
            set_version(obj, INSERTED)
        yield
        for obj in others:
            mark_unread(obj)
        times_written = Counter(row for _, row, _ in self.results)
        left = {write.rows.states[row].whole for row in times_written if row in write.rows.states}
        write.rows.claim([*times_written, *filter(None, left)])
        bump_wholes(write, of=times_written, joined={*joined, *filter(None, left)})
        moves = bump(write, times_written)
        unsure = []
        for obj, row, is_new in self.results:
            if times_written[row] > 1 or row not in moves:
                continue
            is_its_copy = id(obj) in copies and write.rows.states.as_stored(*rows_of([obj])) == row
            if is_new or is_its_copy:
                set_version(obj, moves[row][1])
            elif id(obj) not in copies:
                unsure.append(obj)
        # These have overwritten some columns of a row. They are copies of it if the rest match too.
        for obj, stored in zip(unsure, fresh_copies(unsure, write.using), strict=True):
            if stored is not None and not differences(obj, stored):
                set_version(obj, version_read(stored))

    def _insert(self, insert: Callable[..., Any], objs: list[Model], **options: Any) -> list[Any]:
        table, states, connection = self.table, self.write.rows.states, self.write.store.connection
        asked = list(options.get("returning_fields") or ())
        ours = [*table.key_fields, *([table.version] if table.version else [])]
        fields = options["returning_fields"] = [*asked, *(f for f in ours if f not in asked)]
        moves_parts = table.version and table.names_parent(
            [field.name for field in options["update_fields"]]
        )
        while True:
            savepoint = connection.savepoint() if moves_parts else None
            with self.write.store.gates({}):  # It may wait for a row that we did not foresee.
                returned = insert(objs, **options)
            results = [self._result(dict(zip(fields, values, strict=True))) for values in returned]
            unforeseen = [row for row, is_new in results if not (is_new or row in states)]
            if not (savepoint and unforeseen):
                break
            # It has moved parts, and we do not know from which wholes. Look, and do it again.
            connection.savepoint_rollback(savepoint)
            self.write.rows.claim(unforeseen)
            if not any(row in states for row in unforeseen):
                raise LockBackendError("the rows to overwrite kept changing.")
        # A trigger may have dropped a row, and then there is no telling which result is whose.
        paired = len(results) == len(objs)
        self.results += [
            (obj, row, is_new and paired) for obj, (row, is_new) in zip(objs, results, strict=False)
        ]
        return [values[: len(asked)] for values in returned]

    def _result(self, returned: dict[Field[Any, Any], Any]) -> tuple[Row, bool]:
        table = self.table
        key = tuple(returned[field] for field in table.key_fields)
        is_new = table.version is not None and returned[table.version] == INSERTED
        return table.row(key if len(key) > 1 else key[0]), is_new


def _likely_conflicts(
    queryset: QuerySet[Any], objs: Sequence[Model], unique_fields: Collection[str] | None
) -> set[Row]:
    table = table_of(queryset.model)
    keys = queryset.order_by().values_list(table.key_name, flat=True)
    return {
        table.row(key)
        for fields in _unique_sets(queryset, unique_fields)
        if all(field.concrete and not (field.many_to_many or field.generated) for field in fields)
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
    names = [field.attname for field in fields]
    values = [[getattr(obj, name) for name in names] for obj in objs]
    if len(names) == 1:
        for keys in batched(value for [value] in values if _is_plain(value)):
            yield Q((f"{names[0]}__in", keys))
        return
    for batch in batched((row for row in values if all(map(_is_plain, row))), COMPOSITE_BATCH_SIZE):
        yield Q(*(Q(*zip(names, row, strict=True)) for row in batch), _connector=Q.OR)


def _is_plain(value: object) -> bool:
    return value is not None and not hasattr(value, "resolve_expression")
