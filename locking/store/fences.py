"""Fencing: code that relies on leases may write only while all of them are live."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from locking.exceptions import LockLost
from locking.scopes import Scoped
from locking.store import store_for
from locking.store.base import Store
from locking.store.rows import read_states
from locking.tables import Row


@dataclass(eq=False, slots=True)
class Fence:
    """Leases that a block relies on."""

    using: str
    grants: dict[int, int]
    expires_at: int
    # The ids to delete on release. A block leaves out the leases that it found.
    to_release: list[int] = field(default_factory=list)
    # Tasks begun inside a block inherit its fence, and may outlive it.
    released: bool = False
    process: int = field(default_factory=os.getpid)
    # Rows that the block deleted, by the id of a lease on them. Clean-up may take those leases.
    deleted: dict[int, Row] = field(default_factory=dict)

    def check(self, store: Store, stored: Mapping[int, tuple[int, int]], now: int) -> None:
        """Raise ``LockLost`` unless each grant is among the stored nonces and expiries, live."""
        for pk, nonce in self.grants.items():
            stored_nonce, expires_at = stored.get(pk, (None, self.expires_at))
            if stored_nonce == nonce:
                if expires_at <= now:
                    raise LockLost("expired")
            elif pk not in self.deleted or read_states(store, [self.deleted[pk]]):
                raise LockLost("expired" if self.expires_at <= now else "broken")

    def forget(self, ids: Iterable[int]) -> None:
        """Rely no longer on these leases, which were given up on purpose."""
        for pk in ids:
            del self.grants[pk]

    def hand_over(self, around: Iterable[Fence]) -> None:
        """Leave to a unit of work around the block those leases that it has come to rely on."""
        for outer in around:
            needed = {pk for pk in self.to_release if outer.grants.get(pk) == self.grants[pk]}
            if needed and outer.using == self.using and not outer.released:
                outer.to_release += needed
                self.to_release = [pk for pk in self.to_release if pk not in needed]

    def check_unlocked(self) -> None:
        if self.released or not self.grants:
            return
        store = store_for(self.using)
        now, records = store.find(id=self.grants)
        self.check(store, {record.id: (record.nonce, record.expires_at) for record in records}, now)


current_fences: Scoped[Fence] = Scoped("locking.fences")


def enforce_fences(store: Store, fences: Iterable[Fence]) -> None:
    """Check the fences, and keep their leases from being taken until the commit."""
    fences = [fence for fence in fences if fence.grants and not fence.released]
    local = [fence for fence in fences if fence.using == store.using]
    if local:
        stored = store.lock_leases({pk for fence in local for pk in fence.grants}, "share")
        now = store.now()
        for fence in local:
            fence.check(store, stored, now)
    for fence in fences:
        if fence.using != store.using:
            # No transaction spans two databases, so this is as close as it gets.
            fence.check_unlocked()


def note_deleted(using: str, rows: Iterable[Row]) -> None:
    if fences := [fence for fence in current_fences.all() if fence.using == using]:
        by_id = {row.digest: row for row in rows}
        for fence in fences:
            fence.deleted.update((pk, by_id[pk]) for pk in fence.grants.keys() & by_id.keys())
