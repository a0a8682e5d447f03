"""Tells whether the caller has rolled back what was written inside their transaction.

Only the database knows: Django keeps no lease of a savepoint that is rolled back by hand. So such
a write leaves a row, which shares its fate. The gates' table has room for it, under a negative id.
"""

import secrets

from locking.store.base import GATES, Store


def leave_receipt(store: Store) -> int:
    receipt = -1 - secrets.randbits(63)
    store.execute(f"INSERT INTO {GATES} (id) VALUES (%s)", [receipt])
    return receipt


def collect_receipt(store: Store, receipt: int) -> bool:
    """Remove it, and return whether it was still there."""
    return bool(store.execute(f"DELETE FROM {GATES} WHERE id = %s", [receipt]))
