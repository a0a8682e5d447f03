"""Moves the stored versions of rows that a write changes without saving them."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable

from django.db.models import Case, Model, QuerySet

from locking.rows.batches import narrowed
from locking.rows.tables import Row, Table
from locking.rows.versions import Advance
from locking.store.rows import States


def version_bump(table: Table, rows: Iterable[Row], states: States) -> dict[str, Case]:
    """Return the ``update()`` argument that moves the versions of these locked rows."""
    if table.version is None:
        return {}
    advance = Advance.now(table.version, _highest(rows, states))
    return {table.version.attname: advance.in_sql(table.version)}


def bump(rows: Iterable[Row], states: States, using: str) -> dict[Row, tuple[int, int]]:
    """Move the versions of locked rows, in ``states`` too. Return each one's old and new."""
    by_table: defaultdict[Table, set[Row]] = defaultdict(set)
    for row in rows:
        by_table[row.table].add(states[row].row)
    moves = {}
    for table, stored in by_table.items():
        if table.version:
            advance = Advance.now(table.version, _highest(stored, states))
            plain: QuerySet[Model] = QuerySet(table.root, using=using)
            for batch in narrowed(plain, table, [row.key for row in stored]):
                batch.update(**{table.version.attname: advance.in_sql(table.version)})
            for row, state in states.items():  # Under each spelling of its key.
                if state.row in stored:
                    old = state.version or 0
                    moves[row] = old, advance.after(old)
                    states[row] = state._replace(version=moves[row][1])
    return moves


def _highest(rows: Iterable[Row], states: States) -> int:
    return max((states[row].version or 0 for row in rows), default=0)
