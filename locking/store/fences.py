"""Fencing: code that relies on leases may write only while all of them are live.

Reading thousands of leases for each write would make a loop of saves quadratic. So the leases of a
large grant all name one of their number as their anchor. Whoever removes or shortens any of them
gives the anchor a new stamp first. While the stamp is as it was at the last full check, the anchor
speaks for them all, and a lock on it keeps them all from being taken.
"""

from __future__ import annotations

import os
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from locking.exceptions import LockLost
from locking.owners import acting_digests
from locking.rows.tables import Row
from locking.scopes import Scoped
from locking.store import store_for
from locking.store.base import Store
from locking.store.executor import LockMode
from locking.store.records import StoredLease
from locking.store.rows import read_states
from locking.store.shortcuts import Claim, Witness, is_plain

Stored = Mapping[int, StoredLease]

# Up to this many leases cost no more to read than one.
FEW = 10


def anchor_of(ids: Collection[int]) -> int:
    """The lowest id, which everybody locks first. 0 stands for none."""
    return min(ids) if len(ids) > FEW else 0


class Checkpoint(NamedTuple):
    """What a check of every lease of a fence found."""

    # By the id of each anchor.
    stamps: dict[int, int]
    # The anchors, and the leases that none speaks for.
    witnesses: set[int]
    first_expiry: int


@dataclass(eq=False, slots=True)
class Fence:
    """Leases that a block relies on."""

    using: str
    nonces: dict[int, int]
    expires_at: int
    # The ids to delete on release. A block leaves out the leases that it found.
    to_release: list[int] = field(default_factory=list)
    # Tasks begun inside a block inherit its fence, and may outlive it.
    released: bool = False
    process: int = field(default_factory=os.getpid)
    # Rows that the block deleted, by the id of a lease on them. Clean-up may take those leases.
    deleted: dict[int, Row] = field(default_factory=dict)
    # Filled when first needed.
    ids_by_target: dict[int, list[int]] = field(default_factory=dict)
    checkpoint: Checkpoint | None = None

    def add(self, nonces: Mapping[int, int]) -> None:
        """Rely on more leases. One that was lost and taken again stays lost."""
        for pk, nonce in nonces.items():
            self.nonces.setdefault(pk, nonce)
        self.checkpoint, self.ids_by_target = None, {}

    def forget(self, ids: Iterable[int]) -> None:
        """Rely no longer on these leases, which were given up on purpose."""
        for pk in ids:
            del self.nonces[pk]
        self.checkpoint, self.ids_by_target = None, {}

    def to_check(self, checkpoint: Checkpoint | None, rows: Iterable[Row]) -> Collection[int]:
        """Return the ids of the leases to read before a write to the rows."""
        if checkpoint is None:
            return list(self.nonces)
        # An older release, or raw SQL, stamps nothing. So the rows' own leases are always read.
        return checkpoint.witnesses.union(*(self.ids_by_target.get(row.digest, ()) for row in rows))

    def check(self, store: Store, ids: Iterable[int], stored: Stored, now: int) -> None:
        """Raise ``LockLost`` unless each of these grants is among the stored ones, live."""
        for pk in ids:
            if pk in stored and stored[pk].nonce == self.nonces[pk]:
                if stored[pk].expires_at <= now:
                    raise LockLost("expired")
            elif pk not in self.deleted or read_states(store, [self.deleted[pk]]):
                raise LockLost("expired" if self.expires_at <= now else "broken")

    def index(self, stored: Stored) -> Stored:
        """Note what each of the fence's leases among these is on, and return those leases."""
        live = {
            pk: stored[pk]
            for pk, nonce in self.nonces.items()
            if pk in stored and stored[pk].nonce == nonce
        }
        ids_by_target = defaultdict(list)
        for pk, lease in live.items():
            ids_by_target[lease.target].append(pk)
        self.ids_by_target = dict(ids_by_target)
        return live

    def note_full_check(self, stored: Stored, now: int) -> None:
        live = self.index(stored)
        stamps = {pk: lease.stamp for pk, lease in live.items() if lease.anchor == pk}
        alone = (pk for pk in self.nonces if pk not in live or live[pk].anchor not in stamps)
        # A plain renewal stamps nothing, and takes back any extra time that a block has asked for.
        first_expiry = min((min(x.expires_at, now + x.ttl) for x in live.values()), default=0)
        self.checkpoint = Checkpoint(stamps, {*stamps, *alone}, first_expiry) if stamps else None

    def hand_over(self, around: Iterable[Fence]) -> None:
        """Leave to a unit of work around the block those leases that it has come to rely on."""
        for outer in around:
            needed = {pk for pk in self.to_release if outer.nonces.get(pk) == self.nonces[pk]}
            if needed and outer.using == self.using and not outer.released:
                outer.to_release += needed
                self.to_release = [pk for pk in self.to_release if pk not in needed]

    def check_unlocked(self) -> None:
        """Check every lease, and lock none."""
        if self.nonces and not self.released:
            self.checkpoint = None
            _verify(store_for(self.using), [self], (), None)


current_fences: Scoped[Fence] = Scoped("locking.fences")


def enforce_fences(store: Store, fences: Iterable[Fence], rows: Collection[Row]) -> None:
    """Check the fences before a write to the rows, and keep their leases until the commit."""
    fences = [fence for fence in fences if fence.nonces and not fence.released]
    if local := [fence for fence in fences if fence.using == store.using]:
        _verify(store, local, rows, "share")
    for fence in fences:
        if fence.using != store.using:
            # No transaction spans two databases, so this is as close as it gets.
            _verify(store_for(fence.using), [fence], (), None)


def claim_of(row: Row, fences: Iterable[Fence], using: str) -> Claim | None:
    """Return what a shortcut has to settle for a write to the row, unless that is too much."""
    if not is_plain(row.table):
        return None
    found: list[Witness] = []
    for fence in fences:
        if fence.released or not fence.nonces:
            continue
        checkpoint = fence.checkpoint
        ids = fence.to_check(checkpoint, [row])
        if fence.using != using or len(found) + len(ids) > FEW:
            return None
        for pk in ids:
            if checkpoint and pk in checkpoint.stamps:
                stamp, until = checkpoint.stamps[pk], checkpoint.first_expiry
                found.append(Witness(pk, fence.nonces[pk], stamp, until))
            else:
                found.append(Witness(pk, fence.nonces[pk]))
    return Claim(row, acting_digests(), sorted(found, key=lambda witness: witness.id))


def note_deleted(store: Store, rows: Iterable[Row]) -> None:
    fences = [fence for fence in current_fences.all() if fence.using == store.using]
    for fence in fences:
        if not fence.ids_by_target:
            fence.index(store.lock_leases(fence.nonces, None))
    for row in rows if fences else ():
        target = row.digest
        for fence in fences:
            ids = fence.ids_by_target.get(target) or fence.nonces.keys() & {target}
            fence.deleted.update(dict.fromkeys(ids, row))


def _verify(
    store: Store, fences: list[Fence], rows: Collection[Row], lock: LockMode | None
) -> None:
    # Threads may share a fence, so each checkpoint is read once.
    checkpoints = {fence: fence.checkpoint for fence in fences}
    wanted = {fence: fence.to_check(point, rows) for fence, point in checkpoints.items()}
    stored = store.lock_leases(set().union(*wanted.values()), lock)
    now, changed = store.now(), []
    for fence, checkpoint in checkpoints.items():
        fence.check(store, wanted[fence], stored, now)
        if checkpoint is None:
            fence.note_full_check(stored, now)
        elif now >= checkpoint.first_expiry or any(
            pk not in stored or stored[pk].stamp != stamp for pk, stamp in checkpoint.stamps.items()
        ):
            fence.checkpoint = None
            changed.append(fence)
    if changed:
        _verify(store, changed, rows, lock)
