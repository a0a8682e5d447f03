"""Which rows a queryset writes: chosen with no lock, and tested again once they are locked."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from typing import Any

from django.core.exceptions import EmptyResultSet, FullResultSet
from django.db.models import Model, QuerySet
from django.db.models.sql import AND, Query

from locking.rows import batches
from locking.rows.batches import narrowed
from locking.rows.tables import Row, concrete, table_of
from locking.store import store_for
from locking.store.rows import lock_childrens_tables

RANDOM = re.compile(
    r"\b(rand|random|randomblob|gen_random_uuid|uuid|uuidv\d|uuid_generate_v\d)\(", re.IGNORECASE
)


def manager_instance(queryset: QuerySet[Any, Any]) -> list[Model]:
    """Return the instance whose related manager made the queryset, if one did."""
    hints = queryset._hints  # type: ignore[attr-defined]
    return [hints[name] for name in ("instance", "lock_whole") if hints.get(name) is not None]


def made_through(queryset: Any, whole: Model) -> Any:
    """Note the instance under a name of our own, since routers act on Django's."""
    queryset._hints = {**queryset._hints, "lock_whole": whole}
    return queryset


def as_djangos(queryset: QuerySet[Any, Any], using: str) -> QuerySet[Any]:
    """Strip a library's classes, which may filter a SELECT in a way that no UPDATE is."""
    return QuerySet(queryset.model, queryset.query.chain(Query), using)


def rows_matched(queryset: QuerySet[Any, Any], limit: int | None = None) -> list[Row]:
    """Return the rows that a queryset matches, each once, building no instances."""
    queryset = queryset.order_by()
    # Rows are locked later, in the protocol's order. Only skipping them is the caller's choice.
    queryset.query.select_for_update &= queryset.query.select_for_update_skip_locked
    return _rows(queryset, limit)


def still_matching(queryset: QuerySet[Any, Any], rows: Sequence[Row]) -> list[Row]:
    """Test the filter again on locked rows, as one UPDATE does on rows that it has waited for.

    Versions cannot tell which rows need it, since raw SQL moves none.
    """
    if not (rows and queryset.query.where):
        return list(rows)
    lock_childrens_tables(store_for(queryset.db), queryset.model, rows)
    kept = _among(queryset, rows)
    if len(kept) < len(rows) and (certain := _without_chance(queryset)) is not None:
        kept = _among(certain, rows)
    return kept


def as_update_selects(queryset: QuerySet[Any, Any], names: Iterable[str]) -> QuerySet[Any, Any]:
    """Return a queryset of the rows that Django's ``update()`` of these fields would write.

    An UPDATE of one table has no place for DISTINCT or FOR UPDATE, so Django drops them. With more
    tables, they go into the subquery that chooses the rows.
    """
    queryset, model = queryset.all(), concrete(queryset.model)
    query = queryset.query
    query.get_initial_alias()
    if query.count_active_tables() == 1 and all(
        concrete(model._meta.get_field(name).model) is model for name in names
    ):
        query.distinct, query.distinct_fields, query.select_for_update = False, (), False
    return queryset


def in_update_order(queryset: QuerySet[Any, Any], rows: list[Row]) -> list[Row]:
    """MariaDB writes in the queryset's order. If there are several batches, they must keep it."""
    if len(rows) <= batches.size_for(table_of(queryset.model)) or not queryset.query.order_by:
        return rows
    queryset = queryset.all()
    query = queryset.query
    query.distinct, query.distinct_fields, query.select_for_update = False, (), False
    rank = {row: number for number, row in enumerate(_rows(queryset))}
    return sorted(rows, key=lambda row: rank.get(row, len(rank)))


def _rows(queryset: QuerySet[Any, Any], limit: int | None = None) -> list[Row]:
    table = table_of(queryset.model)
    keys = queryset.values_list(table.key_name, flat=True)[:limit]
    return list(dict.fromkeys(map(table.row, keys)))


def _among(queryset: QuerySet[Any, Any], rows: Sequence[Row]) -> list[Row]:
    parts = narrowed(queryset, table_of(queryset.model), [row.key for row in rows])
    if queryset.query.where.contains_over_clause:  # A window must see all of its rows.
        parts = iter([queryset])
    found = {row for part in parts for row in rows_matched(part)}
    return [row for row in rows if row in found]


def _without_chance(queryset: QuerySet[Any, Any]) -> QuerySet[Any, Any] | None:
    """Leave out conditions that draw lots, if there are any: a second draw picks other rows."""
    queryset = queryset.all()
    compiler, where = queryset.query.get_compiler(queryset.db), queryset.query.where

    def draws_lots(condition: Any) -> bool:
        try:
            return bool(RANDOM.search(compiler.compile(condition)[0]))
        except (EmptyResultSet, FullResultSet):
            return False

    conditions = where.children if where.connector == AND and not where.negated else [where]
    certain = [condition for condition in conditions if not draws_lots(condition)]
    queryset.query.where = type(where)(certain)
    return queryset if len(certain) < len(conditions) else None
