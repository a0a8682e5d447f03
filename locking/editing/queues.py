"""Waiting for a row: askers are served in order, whichever door they came by."""

from __future__ import annotations

import secrets
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field

from django.db.models import Model

from locking import conf
from locking.exceptions import LockNotAvailable, ObjectDeleted
from locking.leases.held import naming, rows_now, subjects_now, subjects_of
from locking.owners import Owner
from locking.rows.targets import Selection
from locking.store import store_for
from locking.store.coverage import Affected, sweep
from locking.store.records import StoredLease, Subject, to_microseconds, user_text
from locking.store.rows import gate_modes, lock_states
from locking.store.waiters import StoredWaiter


class QueueFull(LockNotAvailable):
    """``conf.MAX_WAITERS`` are waiting for the row already."""


@dataclass(frozen=True)
class Standing:
    """Who holds a row and who waits for it, at one moment."""

    now: int
    # The live leases that cover the row.
    leases: Sequence[StoredLease]
    requests: Sequence[StoredWaiter] = field(default=(), repr=False)

    @property
    def lease(self) -> StoredLease | None:
        """The one that will pass to the first waiter: the exclusive lease on the row itself."""
        exclusive = (x for x in self.leases if x.object_pk is not None and not x.shared)
        return min(exclusive, key=lambda lease: lease.acquired_at, default=None)

    @property
    def reserved_for(self) -> StoredWaiter | None:
        nonces = {lease.nonce for lease in self.leases}
        return next((waiter for waiter in self.requests if waiter.id in nonces), None)

    @property
    def waiters(self) -> list[StoredWaiter]:
        """Those who wait, in order, without the one for whom the row is reserved."""
        lease = self.lease
        return [
            waiter
            for waiter in self.requests
            if waiter.expires_at > self.now
            and not (lease and waiter.is_from(lease.owner, lease.login))
        ]

    @property
    def names(self) -> list[str]:
        """The waiters' labels, for the holder."""
        names = [waiter.label for waiter in self.waiters]
        noted = self.lease.wanted_by if self.lease else ""
        # A server of the previous release knows no queue, and only notes the latest asker's name.
        if noted and all(waiter.name != noted for waiter in self.requests):
            names.append(noted)
        return names

    @property
    def can_be_asked(self) -> bool:
        """Pages and API clients hear a request. Behind a lease taken in Python, nobody does."""
        return bool(self.lease and (self.lease.login or self.lease.wanted_by))

    @property
    def is_full(self) -> bool:
        return len(self.waiters) >= conf.MAX_WAITERS

    def is_held_by(self, owner: Owner) -> bool:
        return any(lease.owner == owner.digest for lease in self.leases)


class Queue:
    """One owner's dealings with the queue for one row.

    Owners that give the same ``login`` share one request. An ordinary ``acquire()`` claims a
    reservation, and any release, break or lapse makes the next.
    """

    def __init__(self, obj: Model, owner: Owner, using: str, login: str = "") -> None:
        self.obj, self.owner, self.login = obj, owner, login
        self._selection = Selection([obj], using)
        self._store = store_for(using)

    def standing(self) -> Standing:
        """Read how things stand. This writes only to pass on a wanted lease that has lapsed."""
        return self._read(in_full=False)

    def place(self, standing: Standing) -> int | None:
        """Return this owner's place: 1 for the next to be served, 0 if it is their turn."""
        if standing.reserved_for and self._is_mine(standing.reserved_for):
            return 0
        return next((n for n, x in enumerate(standing.waiters, 1) if self._is_mine(x)), None)

    def join(self, patience: float) -> None:
        """Ask for the row, for so many seconds. Asking again keeps the place."""
        store, owner, lasts = self._store, self.owner, to_microseconds(patience)
        with self._locked() as (subject, standing):
            if mine := next(filter(self._is_mine, standing.waiters), None):
                store.extend_waiter(mine, lasts)
            elif not standing.is_held_by(owner) and self.place(standing) is None:
                if standing.is_full:
                    raise QueueFull(self.obj)
                # Two may ask within one tick of the clock.
                asked_at = max([standing.now, *(x.asked_at + 1 for x in standing.requests)])
                waiter = StoredWaiter(
                    id=secrets.randbits(63),
                    target=subject.target,
                    table_oid=subject.table_oid,
                    owner=owner.digest,
                    label=owner.label,
                    user_id=user_text(owner.user_id),
                    info=owner.info_json,
                    login=self.login,
                    patience=lasts,
                    asked_at=asked_at,
                    expires_at=standing.now + lasts,
                )
                store.add_waiter(waiter)
            self._serve(subject, standing)

    def stay(self, patience: float) -> Standing:
        """Like ``standing()``, and keep this owner's request, if any, for so many seconds more."""
        standing = self._read(in_full=True)
        if mine := next(filter(self._is_mine, standing.waiters), None):
            with suppress(LockNotAvailable):  # A write is in flight. The next poll will do.
                self._store.extend_waiter(mine, to_microseconds(patience))
                lease = standing.lease
                # The lease that was asked for has gone without passing on: it was shared or
                # model-wide, or a server of the previous release removed it.
                if not standing.leases or (lease and not lease.wanted_by):
                    with self._locked() as locked:
                        self._serve(*locked)
                    return self._read(in_full=True)
        return standing

    def leave(self) -> None:
        """End this owner's request, if any. A row that is reserved for them passes on."""
        store = self._store
        [subject] = subjects_now(store, self._selection)
        if not any(map(self._is_mine, store.waiters(subject.target))):
            return
        with self._locked() as (subject, standing):
            store.remove_waiters(filter(self._is_mine, standing.requests))
            if standing.lease and self.place(standing) == 0:
                nonces = {standing.lease.id: standing.lease.nonce}
                store.remove(nonces, nonces)
            else:
                self._serve(subject, standing)

    def _is_mine(self, waiter: StoredWaiter) -> bool:
        return waiter.is_from(self.owner.digest, self.login)

    def _read(self, *, in_full: bool) -> Standing:
        store = self._store
        rows, states = rows_now(store, self._selection)
        affected = Affected(rows, states)
        now, leases = affected.leases(store)
        if lapsed := {x.id: x.nonce for x in leases if x.wanted_by and x.expires_at <= now}:
            # Whoever it has refused passed it on too, but their refusal rolled that back.
            with suppress(LockNotAvailable):
                store.remove(lapsed, lapsed, also=f" AND expires_at <= {now:d}")
            now, leases = affected.leases(store)
        live = [lease for lease in leases if lease.expires_at > now]
        may_have_asked = in_full and all(lease.owner != self.owner.digest for lease in live)
        if not (may_have_asked or any(lease.wanted_by for lease in live)):
            return Standing(now, live)
        [subject] = subjects_of(self._selection, rows, states)
        return Standing(now, live, store.waiters(subject.target))

    @contextmanager
    def _locked(self) -> Iterator[tuple[Subject, Standing]]:
        """Lock the row, so that nobody takes it, and its lease, so that nobody gives it up."""
        store, rows = self._store, self._selection.rows()
        gates = gate_modes(row.table for row in rows)
        with naming([self.obj]), store.transaction(impatient=True), store.gates(gates):
            states = lock_states(store, rows, "update")
            if not states.keys() >= rows.keys():
                raise ObjectDeleted(self.obj)
            [subject] = store.in_schema(subjects_of(self._selection, rows, states), gates)
            while True:
                now, leases = sweep(store, Affected(rows, states), lambda lease: True)
                lease = Standing(now, leases).lease
                # If it has changed, it was released or passed on just now.
                if not lease or _nonces(store.lock_leases([lease.id], "update")) == [lease.nonce]:
                    break
            yield subject, Standing(now, leases, store.waiters(subject.target))

    def _serve(self, subject: Subject, standing: Standing) -> None:
        """Under ``_locked()``, tell the holder who waits, or reserve a row that is free."""
        store = self._store
        if standing.lease:
            store.tidy_queue(standing.lease)
            return
        requests = store.waiters(subject.target)
        store.remove_waiters(x for x in requests if x.expires_at <= standing.now)
        if not standing.leases and (waiters := Standing(standing.now, (), requests).waiters):
            store.reserve(subject, waiters[0], standing.now)


def _nonces(leases: dict[int, StoredLease]) -> list[int]:
    return [lease.nonce for lease in leases.values()]
