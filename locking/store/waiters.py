"""Those who wait for a row, and how its lease passes to the first of them.

A reservation is a short lease like any other, so every writer obeys it. It replaces the holder's
lease in one transaction, so the row is never free in between.

While anyone waits, the row's exclusive lease has a name in ``wanted_by``. Nobody reads the queue
of a lease that has none. Whoever adds to a queue or takes from it locks that lease first.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable, Sequence
from typing import Any, NamedTuple

from locking import conf
from locking.store.base import LEASES, Nonces, Store, placeholders
from locking.store.records import Grant, StoredLease, Subject, to_microseconds

WAITERS = "locking_waiter"


class StoredWaiter(NamedTuple):
    """One request for a row."""

    # Random. It is also the nonce of this waiter's reservation, which tells that from a lease.
    id: int
    target: int
    table_oid: int
    owner: str
    label: str
    user_id: str | None
    info: str
    login: str
    # How long the request outlasts the waiter's latest sign of life.
    patience: int
    asked_at: int
    expires_at: int

    def is_from(self, owner: str, login: str) -> bool:
        """The pages of a login share one request, since each load of a page has a new token."""
        return self.owner == owner or bool(login and self.login == login)

    @property
    def name(self) -> str:
        """For ``wanted_by``, where an empty one would mean that nobody waits."""
        return self.label or "?"


COLUMNS = ", ".join(StoredWaiter._fields)


class QueueingStore(Store):
    """A store that knows who waits."""

    def waiters(self, target: int) -> list[StoredWaiter]:
        """Return the requests for a row in order, those that have run out too."""
        return self._waiters(f"target = %s AND {self.in_this_schema} ORDER BY asked_at", [target])

    def stale_waiters(self, after: int, size: int) -> list[StoredWaiter]:
        """Return a page of the requests that have run out, in any schema, by their ids."""
        condition = f"id > %s AND expires_at <= {self.now_sql} ORDER BY id LIMIT %s"
        return self._waiters(condition, [after, size])

    def wanted_leases(self, waiter: StoredWaiter) -> list[int]:
        """Return the ids of the leases that know of this waiter's queue, in any schema."""
        rows = self.query(
            f"SELECT id FROM {LEASES} WHERE target = %s AND table_oid IN (0, %s) "
            "AND wanted_by <> ''",
            [waiter.target, waiter.table_oid],
        )
        return [pk for [pk] in rows]

    def add_waiter(self, waiter: StoredWaiter) -> None:
        values = placeholders(len(waiter))
        self.execute(f"INSERT INTO {WAITERS} ({COLUMNS}) VALUES ({values})", waiter)

    def extend_waiter(self, waiter: StoredWaiter, patience: int) -> None:
        with self.briefly():
            self.execute(
                f"UPDATE {WAITERS} SET patience = %s, expires_at = {self.now_sql} + %s "
                "WHERE id = %s",
                [patience, patience, waiter.id],
            )

    def remove_waiters(self, waiters: Iterable[StoredWaiter]) -> None:
        # One by one: for a list, MariaDB may scan so small a table, and wait for unrelated rows.
        for waiter in waiters:
            self.execute(f"DELETE FROM {WAITERS} WHERE id = %s", [waiter.id])

    def end_requests_of(self, login: str) -> None:
        with self.briefly():
            for waiter in self._waiters("login = %s", [login]):
                self.execute(f"UPDATE {WAITERS} SET expires_at = 0 WHERE id = %s", [waiter.id])

    def tidy_queue(self, lease: StoredLease, *, claimed: bool = False) -> bool:
        """Drop the ended requests for a locked lease, and return whether anyone still waits.

        Its holder's own request has ended too, unless this is a reservation yet to be ``claimed``.
        """
        waiting = self._prune(lease, self.now(), spare=None if claimed else lease.nonce)
        if (name := waiting[0].name if waiting else "") != lease.wanted_by:
            self.note_wanted(lease, name)
        return bool(waiting)

    def note_wanted(self, lease: StoredLease, name: str) -> bool:
        """Return whether this grant of the lease was still there."""
        table = LEASES + self.by_primary_key
        sql = f"UPDATE {table} SET wanted_by = %s WHERE id = %s AND nonce = %s"
        return bool(self.execute(sql, [name, lease.id, lease.nonce]))

    def reserve(self, subject: Subject, waiter: StoredWaiter, now: int) -> None:
        """Lease a free row to a waiter, for about as long as it may take them to notice."""
        ttl = min(waiter.patience, to_microseconds(conf.background_patience()))
        grant = Grant(
            owner=waiter.owner,
            nonce=waiter.id,
            shared=False,
            label=waiter.label,
            user_id=waiter.user_id,
            info=waiter.info,
            login=waiter.login,
            wanted_by=waiter.name,
            ttl=ttl,
            acquired_at=now,
            expires_at=now + ttl,
        )
        self.insert({subject.exclusive_id: subject}, grant)

    def pass_on(self, ids: Collection[int], held_by: Nonces | str, also: str) -> int:
        count = 0
        with self.transaction(impatient=True), self.gates({}):
            for lease in self.lock_leases(self._anchors(ids, held_by, also), "update").values():
                # It may have been renewed or replaced before we had the lock.
                if self.discard([lease.id], held_by, also):
                    self._reserve_after(lease)
                    count += 1
        return count

    def _reserve_after(self, lease: StoredLease) -> None:
        if (row := lease.row()) is None:
            return
        now, others = self.find(target=[lease.target, row.table.digest])
        waiting = self._prune(lease, now)
        # The holder may still have a shared or a model-wide lease. Then the waiters go on polling.
        if waiting and all(other.expires_at <= now for other in others):
            self.reserve(Subject._make(lease[: len(Subject._fields)]), waiting[0], now)

    def _prune(self, lease: StoredLease, now: int, spare: int | None = None) -> list[StoredWaiter]:
        # A lease that the previous release granted names no table, and holds in every schema.
        waiters = self._waiters(
            "target = %s AND %s IN (0, table_oid) ORDER BY asked_at",
            [lease.target, lease.table_oid],
        )
        ended = [
            waiter
            for waiter in waiters
            if waiter.id != spare
            and (waiter.expires_at <= now or waiter.is_from(lease.owner, lease.login))
        ]
        self.remove_waiters(ended)
        return [waiter for waiter in waiters if waiter not in ended]

    def _waiters(self, condition: str, params: Sequence[Any]) -> list[StoredWaiter]:
        rows = self.query(f"SELECT {COLUMNS} FROM {WAITERS} WHERE {condition}", params)
        return [StoredWaiter(*row) for row in rows]
