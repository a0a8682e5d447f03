"""Makes a model that is not lockable obey leases for a block, as an admin's views need."""

from __future__ import annotations

from collections.abc import Iterable
from contextlib import AbstractContextManager
from typing import Any

from django.db.models import Model

from locking.guards.writes import writing
from locking.rows.tables import Table, is_guarded, rows_of, table_of
from locking.scopes import Scoped

_tables: Scoped[frozenset[Table]] = Scoped("locking.plain_models")


def guarding_also(models: Iterable[type[Model]]) -> AbstractContextManager[object]:
    """Guard the block's saves and updates of these models. It should be in a transaction."""
    return _tables.set(frozenset(map(table_of, models)))


def is_guarded_for_now(model: type[Model]) -> bool:
    return any(table_of(model) in tables for tables in _tables.all())


def claim_before_save(sender: type[Model], instance: Model, using: str, **kwargs: Any) -> None:
    """A ``pre_save`` receiver."""
    if is_guarded_for_now(sender) and not is_guarded(sender):
        with writing(using, [instance]) as write:
            write.rows.claim(rows_of([instance]), inserts=[sender])
