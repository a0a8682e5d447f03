"""Finds and removes leases that no longer mean anything. Nothing depends on its running."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from functools import cache, cached_property
from typing import NamedTuple

from django.apps import apps

from locking.rows.tables import table_of
from locking.store import store_for
from locking.store.base import Store
from locking.store.executor import Busy
from locking.store.records import StoredLease
from locking.store.rows import read_states
from locking.store.waiters import QueueingStore

PAGE_SIZE = 1000


class Cleared(NamedTuple):
    """The counts for one page of leases."""

    examined: int
    expired: int
    orphaned: int


def clear_stale(using: str, *, dry_run: bool = False) -> Iterator[Cleared]:
    """Remove expired leases, and those whose row or model is gone, a page at a time.

    Requests for a row that have run out go last, and are not counted.
    """
    store = store_for(using)
    orphans = Orphans(store)
    for now, leases in store.scan(PAGE_SIZE, every_schema=True):
        expired = [lease for lease in leases if lease.expires_at <= now]
        orphaned = orphans.among([lease for lease in leases if lease.expires_at > now])
        if dry_run:
            yield Cleared(len(leases), len(expired), len(orphaned))
        else:
            yield Cleared(len(leases), _remove(store, expired, now), _remove(store, orphaned))
    if not dry_run:
        _clear_requests(store)


def all_live(using: str) -> Iterator[StoredLease]:
    for now, leases in store_for(using).scan(PAGE_SIZE):
        yield from (lease for lease in leases if lease.expires_at > now)


class Orphans:
    """Tells live leases whose row or model is gone from those that this connection cannot judge.

    A row that it does not see may be in another schema, or hidden by a view or a row policy.
    """

    def __init__(self, store: Store) -> None:
        self._store = store
        self._fully_seen = cache(store.fully_seen)

    def among(self, leases: list[StoredLease]) -> list[StoredLease]:
        models = {lease.id: lease.model_class() for lease in leases}
        rows = {
            lease.id: lease.row()
            for lease in leases
            if (model := models[lease.id])
            and lease.object_pk is not None
            and lease.table_oid in self._fully_seen(table_of(model))
        }
        existing = read_states(self._store, filter(None, rows.values()))
        return [
            lease
            for lease in leases
            if (lease.id in rows and rows[lease.id] not in existing)
            or (models[lease.id] is None and self._knows_every_table)
        ]

    @cached_property
    def _knows_every_table(self) -> bool:
        """If not, a model that is not installed may be another service's, or a newer release's."""
        known = {model._meta.db_table for model in apps.get_models(include_auto_created=True)}
        tables = self._store.connection.introspection.table_names(include_views=True)
        return set(tables) <= {*known, "django_migrations"}


def _clear_requests(store: QueueingStore) -> None:
    after = -1
    while stale := store.stale_waiters(after, PAGE_SIZE):
        after = stale[-1].id
        for waiter in stale:
            with suppress(Busy), store.briefly():
                wanted = store.wanted_leases(waiter)
                if not wanted:
                    store.remove_waiters([waiter])
                # Or its holder would go on being told the name. A busy one is left for next time.
                for lease in store.lock_leases(wanted, "update", skip_locked=True).values():
                    store.tidy_queue(lease)


def _remove(store: Store, leases: list[StoredLease], expired_at: int | None = None) -> int:
    if not leases:
        return 0
    nonces = {lease.id: lease.nonce for lease in leases}
    with store.transaction():
        # One that is locked is being renewed, replaced or relied on. None is ours to wait for.
        anchors = store.lock_leases({lease.anchor for lease in leases} - {0}, None)
        free = store.lock_leases({*nonces, *anchors}, "update", skip_locked=True)
        busy = {*nonces, *anchors} - free.keys()
        ids = [lease.id for lease in leases if lease.id not in busy and lease.anchor not in busy]
        unrenewed = "" if expired_at is None else f" AND expires_at <= {expired_at:d}"
        return store.remove(ids, nonces, also=unrenewed)
