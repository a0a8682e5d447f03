"""Guards ``update()``, ``bulk_update()`` and ``update_or_create()``.

Each guard takes Django's own method first, and then that method's arguments.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from typing import Any

from django.db.models import F, ForeignKey, Model, QuerySet

from locking.guards.bumps import bump_wholes, guard_late_moves, keeping_current, moving_versions
from locking.guards.matching import (
    as_djangos,
    as_update_selects,
    in_update_order,
    manager_instance,
    rows_matched,
    still_matching,
)
from locking.guards.writes import writing
from locking.rows.baselines import note_stored
from locking.rows.batches import narrowed
from locking.rows.exempt import is_bookkeeping
from locking.rows.tables import Row, Table, row_of, rows_of, table_of
from locking.rows.targets import write_alias
from locking.rows.versions import is_copy
from locking.rows.wholes import parent_value, wholes_joined, wholes_of
from locking.store import store_for


def update(djangos: Callable[..., int], queryset: QuerySet[Any], /, **values: Any) -> int:
    table = table_of(queryset.model)
    if not values or queryset.query.is_sliced or queryset.query.combinator:
        return djangos(queryset, **values)  # Django writes nothing, or says what is wrong.
    if is_bookkeeping(queryset.model, values):
        return djangos(queryset, **values)
    with writing(write_alias(queryset), manager_instance(queryset)) as write:
        target = as_djangos(queryset, write.using)
        selection = as_update_selects(target, values)
        rows = rows_matched(selection)
        if not rows:
            return djangos(target.none(), **values)
        joined, computed = _wholes_assigned(table, values, write.using)
        write.rows.claim(rows, wholes=joined)
        rows = still_matching(selection, [row for row in rows if row in write.rows.states])
        rows = in_update_order(selection, rows)
        bump_wholes(write, of=rows, joined=joined if rows else ())
        # The rows are chosen. Asking again, batch after batch, could give another answer.
        target.query.clear_where()
        with moving_versions(write, table, rows) as version:
            batches = narrowed(target, table, [row.key for row in rows])
            count = sum(djangos(batch, **{**values, **version}) for batch in batches)
        if computed:
            guard_late_moves(write, rows, joined)
        queryset._result_cache = None
    return count


def bulk_update(
    djangos: Callable[..., int],
    queryset: QuerySet[Any],
    /,
    objs: Iterable[Model],
    fields: Iterable[str],
    batch_size: int | None = None,
) -> int:
    objs, fields = tuple(objs), list(fields or ())
    if not (fields and objs and all(map(row_of, objs))):
        return djangos(queryset, objs, fields, batch_size)  # As in update().
    if is_bookkeeping(queryset.model, fields):
        count = djangos(queryset, objs, fields, batch_size)
        is_committed = not store_for(write_alias(queryset)).in_transaction()
        for obj in objs:
            note_stored(obj, fields, for_certain=is_committed)
        return count
    with writing(write_alias(queryset), objs) as write:
        moves = table_of(queryset.model).names_parent(fields)
        joined = wholes_joined(objs, write.using) if moves else ()
        # One that was made from a key alone, as by set_RELATED_order(), carries no version.
        copies = [] if write.rows.overwriting else list(filter(is_copy, objs))
        write.rows.claim(rows_of(objs), existing=copies, wholes=joined)
        write.rows.require_current(copies)
        # Django calls update() for each batch, and that moves the versions.
        # Of two instances of one row, it writes the first.
        rows = map(write.rows.states.as_stored, rows_of(reversed(objs)))
        written = list(dict(zip(rows, reversed(objs), strict=True)).values())
        for obj in written:
            note_stored(obj, fields)
        with keeping_current(write, written):
            return djangos(queryset, objs, fields, batch_size)


def update_or_create(
    djangos: Callable[..., tuple[Model, bool]],
    queryset: QuerySet[Any],
    /,
    defaults: Mapping[str, Any] | None = None,
    create_defaults: Mapping[str, Any] | None = None,
    **kwargs: Any,
) -> tuple[Model, bool]:
    if (version := table_of(queryset.model).version) and defaults:
        # It writes on whatever is stored, so a version means no more to it than to an insert.
        defaults = {name: value for name, value in defaults.items() if name != version.name}
    with writing(write_alias(queryset), manager_instance(queryset)) as write:
        write.is_update_or_create = True
        # Django would lock the row before its gate and its whole, against the protocol's order.
        matches = queryset.using(write.using).filter(**kwargs)
        write.rows.lock(rows_matched(matches, limit=2))
        return djangos(queryset, defaults, create_defaults, **kwargs)


def _wholes_assigned(table: Table, values: dict[str, Any], using: str) -> tuple[set[Row], bool]:
    """Return the whole that ``update()`` moves parts to, and whether only the database knows."""
    if not table.names_parent(values):
        return set(), False
    columns = []
    for field in table.parent_columns:
        value = values.get(field.name, values.get(field.attname, F(field.name)))
        if hasattr(value, "resolve_expression"):
            return set(), True
        if isinstance(value, Model) and isinstance(field, ForeignKey):
            value = getattr(value, field.target_field.attname, None)
        columns.append(value)
    return set(wholes_of(table, [parent_value(table, columns)], using).values()), False
