"""Consistent reads of several queries."""

from collections.abc import Iterator
from contextlib import contextmanager

from django.db import DEFAULT_DB_ALIAS
from django.db.transaction import TransactionManagementError

from locking.store import store_for


@contextmanager
def snapshot(using: str | None = None) -> Iterator[None]:
    """A read-only block that sees one moment of the database, and blocks no writer."""
    store = store_for(using or DEFAULT_DB_ALIAS)
    if store.in_transaction():
        raise TransactionManagementError(
            "snapshot() begins a transaction of its own, so it cannot run inside atomic()."
        )
    with store.snapshot():
        yield
