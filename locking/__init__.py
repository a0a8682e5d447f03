"""Edit leases for Django: many people and programs, the same records, no lost work."""

from locking.exceptions import (
    LockBackendError,
    LockError,
    LockLost,
    LockNotAvailable,
    ObjectDeleted,
    ObjectOutdated,
)
from locking.guards.writes import overwriting, unguarded
from locking.leases.acquiring import aacquire, acquire
from locking.leases.blocks import lock
from locking.leases.held import Lock, release, release_all, renew
from locking.leases.inspecting import break_locks, holders, is_locked
from locking.leases.snapshots import snapshot
from locking.owners import Holder, Owner, acting_as
from locking.rows.revisions import revision
from locking.unit_of_work.unit import Style, UnitOfWork

__all__ = [
    "Holder",
    "Lock",
    "LockBackendError",
    "LockError",
    "LockLost",
    "LockNotAvailable",
    "ObjectDeleted",
    "ObjectOutdated",
    "Owner",
    "Style",
    "UnitOfWork",
    "aacquire",
    "acquire",
    "acting_as",
    "break_locks",
    "holders",
    "is_locked",
    "lock",
    "overwriting",
    "release",
    "release_all",
    "renew",
    "revision",
    "snapshot",
    "unguarded",
]
