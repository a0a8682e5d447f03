"""Moves the stored versions of rows that a write changes without saving them."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable

from django.db.models import BigIntegerField, ExpressionWrapper, F, Model, QuerySet, Value
from django.db.models.functions import Greatest

from locking.batches import narrowed
from locking.store.rows import States
from locking.tables import Row, Table
from locking.versions import next_version


def version_bump(table: Table, floor: int | None = None) -> dict[str, Greatest]:
    """Return the ``update()`` argument that moves a version to a value it has never had."""
    if table.version is None:
        return {}
    least = Value(next_version(table.version) if floor is None else floor)
    # The type of django-concurrency's field is one that Django cannot do sums with.
    version = ExpressionWrapper(F(table.version.attname), BigIntegerField())
    return {table.version.attname: Greatest(version + 1, least, output_field=BigIntegerField())}


def bump(rows: Iterable[Row], states: States, using: str) -> dict[Row, tuple[int, int]]:
    """Move the versions of locked rows, in ``states`` too. Return each one's old and new."""
    by_table: defaultdict[Table, list[Row]] = defaultdict(list)
    for row in rows:
        by_table[row.table].append(row)
    moves = {}
    for table, table_rows in by_table.items():
        if table.version:
            floor = next_version(table.version)
            plain: QuerySet[Model] = QuerySet(table.root, using=using)
            for batch in narrowed(plain, table, [row.key for row in table_rows]):
                batch.update(**version_bump(table, floor))
            for row in table_rows:
                old = states[row].version or 0
                moves[row] = old, max(old + 1, floor)
                states[row] = states[row]._replace(version=moves[row][1])
    return moves
