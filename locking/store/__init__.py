"""The lease protocol and its SQL. Nothing outside this package writes SQL by hand."""

from django.core.exceptions import ImproperlyConfigured
from django.db import connections

from locking.store.mysql import MySQLStore
from locking.store.postgresql import PostgreSQLStore
from locking.store.sqlite import SQLiteStore
from locking.store.waiters import QueueingStore

STORES: dict[str, type[QueueingStore]] = {
    "mysql": MySQLStore,
    "postgresql": PostgreSQLStore,
    "sqlite": SQLiteStore,
}


def store_for(using: str) -> QueueingStore:
    """Return the store that runs on the caller's own connection to a database."""
    connection = connections[using]
    if connection.vendor not in STORES:
        raise ImproperlyConfigured(
            f"The database {using!r} is {connection.display_name}, "
            "but leases need PostgreSQL, MariaDB or SQLite."
        )
    return STORES[connection.vendor](connection)
