"""Keeps statements within what a database accepts, however many rows a call names."""

from __future__ import annotations

import sqlite3
from collections.abc import Collection, Iterable, Iterator
from itertools import islice
from typing import TYPE_CHECKING, Any, TypeVar

if TYPE_CHECKING:
    from django.db.models import Model, QuerySet

    from locking.rows.tables import Table

T = TypeVar("T")
M = TypeVar("M", bound="Model")

# Before 3.32, SQLite took 999 parameters.
BATCH_SIZE = 10_000 if sqlite3.sqlite_version_info >= (3, 32) else 400
# Composite keys become a chain of ORs, which databases parse recursively.
COMPOSITE_BATCH_SIZE = 200


def batched(items: Iterable[T], size: int | None = None) -> Iterator[list[T]]:
    iterator = iter(items)
    while batch := list(islice(iterator, size or BATCH_SIZE)):
        yield batch


def size_for(table: Table) -> int:
    return COMPOSITE_BATCH_SIZE if len(table.key_fields) > 1 else BATCH_SIZE


def key_batches(table: Table, keys: Iterable[Any]) -> Iterator[list[Any]]:
    return batched(keys, size_for(table))


def narrowed(
    queryset: QuerySet[M, T], table: Table, keys: Collection[Any]
) -> Iterator[QuerySet[M, T]]:
    """Yield the queryset once for each batch of keys, filtered to that batch."""
    for batch in key_batches(table, keys):
        yield queryset.filter(**{f"{table.key_name}__in": batch})
