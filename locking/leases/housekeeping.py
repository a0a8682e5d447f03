"""Finds and removes leases that no longer mean anything. Nothing depends on its running."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

from locking.store import store_for
from locking.store.base import Store
from locking.store.records import Record
from locking.store.rows import read_states

PAGE_SIZE = 1000


class Cleared(NamedTuple):
    """The counts for one page of leases."""

    examined: int
    expired: int
    orphaned: int


def clear_stale(using: str, *, dry_run: bool = False) -> Iterator[Cleared]:
    """Remove expired leases, and those whose row or model is gone, a page at a time."""
    store = store_for(using)
    for now, leases in store.scan(PAGE_SIZE):
        expired = [lease for lease in leases if lease.expires_at <= now]
        orphaned = _orphans(store, [lease for lease in leases if lease.expires_at > now])
        if dry_run:
            yield Cleared(len(leases), len(expired), len(orphaned))
        else:
            yield Cleared(len(leases), _remove(store, expired, now), _remove(store, orphaned))


def all_live(using: str) -> Iterator[Record]:
    for now, leases in store_for(using).scan(PAGE_SIZE):
        yield from (lease for lease in leases if lease.expires_at > now)


def _orphans(store: Store, leases: list[Record]) -> list[Record]:
    rows = {lease.id: lease.row() for lease in leases}
    existing = read_states(store, filter(None, rows.values()))
    return [
        lease
        for lease in leases
        if lease.model_class() is None
        or (lease.object_pk is not None and rows[lease.id] not in existing)
    ]


def _remove(store: Store, leases: list[Record], expired_at: int | None = None) -> int:
    if not leases:
        return 0
    grants = {lease.id: lease.nonce for lease in leases}
    with store.transaction():
        # One that is locked is being renewed or replaced. Neither is ours to wait for.
        free = store.lock_leases(grants, "update", skip_locked=True)
        return store.remove(free, grants, expired_at=expired_at)
