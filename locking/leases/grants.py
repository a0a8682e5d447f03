"""One attempt at the leases that a call asks for: all of them, or none."""

from __future__ import annotations

import secrets
import time
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Literal

from django.db import IntegrityError
from django.db.models import Model

from locking import signals
from locking.exceptions import (
    LockBackendError,
    LockError,
    LockNotAvailable,
    ObjectDeleted,
    ObjectOutdated,
)
from locking.leases.held import Lock, either_mode, rows_now, subjects_of
from locking.leases.history import record_takeover
from locking.owners import ActingOwner, may_pass
from locking.rows.own_moves import counts_as
from locking.rows.revisions import revision, revisions_of
from locking.rows.targets import Selection, Target
from locking.rows.versions import adopt, fresh_copies, is_gone, stale_error, version_read
from locking.store import store_for
from locking.store.base import Store
from locking.store.coverage import Affected, refusal, sweep
from locking.store.executor import Busy
from locking.store.fences import Fence, anchor_of
from locking.store.records import Grant, StoredLease, Subject, holders_of, user_text
from locking.store.rows import States, gate_modes, lock_states, read_states
from locking.store.shortcuts import is_plain
from locking.store.waiters import QueueingStore

OnOutdated = Literal["raise", "reload", "ignore"]

# Each collision means that somebody else got through, so this many in a row is a fault.
MAX_COLLISIONS = 10


@dataclass(slots=True)
class Acquisition:
    """The checked arguments of ``lock()`` or ``acquire()``."""

    selection: Selection
    acting: ActingOwner
    shared: bool
    ttl: int
    wait: float
    on_outdated: OnOutdated
    expected: Mapping[Target, str]
    # A block gives back only what it took, and never shortens a lease that it found.
    for_block: bool = False
    # For takeovers: the rival leases that are to be removed rather than obeyed.
    displace: Callable[[StoredLease], bool] | None = None
    login: str = ""
    # Set by the grant: whether somebody waits for one of its rows.
    is_wanted: bool = False

    def is_rival(self, lease: StoredLease) -> bool:
        is_sharing = self.shared and lease.shared
        return not (is_sharing or may_pass(self.acting, lease.owner, lease.login))

    def standing(self, rivals: Iterable[StoredLease]) -> list[StoredLease]:
        return [lease for lease in rivals if not (self.displace and self.displace(lease))]


class Collision(Exception):
    """One of the owner's own leases changed under us. Start the attempt again."""


def attempt(acquisition: Acquisition) -> Lock:
    """Grant the leases, or raise and leave everything as it was."""
    store = store_for(acquisition.selection.using)
    if not acquisition.selection.targets:
        nothing = Fence(store.using, {}, time.time_ns() // 1000 + acquisition.ttl)
        return Lock(acquisition.acting.owner, (), nothing)
    # Or a refusal would leave row locks in the caller's transaction, in the holder's way.
    if store.keeps_locks and store.in_transaction() and (error := visible_refusal(acquisition)):
        raise error
    for _ in range(MAX_COLLISIONS):
        try:
            return _attempt_at_once(store, acquisition) or _attempt(store, acquisition)
        except Busy as busy:
            # The open transaction may be that of a holder whose lease we can see.
            unnamed = LockNotAvailable(acquisition.selection.targets[0])
            raise visible_refusal(acquisition) or unnamed from busy.__cause__
        except LockBackendError as failure:
            deadlock = failure.__cause__ is not None and store.is_deadlock(failure.__cause__)
            if not deadlock or store.in_transaction():
                raise
        except (Collision, IntegrityError):
            continue
    raise LockBackendError("the same leases kept changing while they were being granted.")


def visible_refusal(acquisition: Acquisition) -> LockNotAvailable | None:
    """Look for rivals with no lock at all. Only ``attempt()`` can tell that there are none."""
    selection = acquisition.selection
    store = store_for(selection.using)
    with suppress(LockError):
        leases = Affected(*rows_now(store, selection), selection.models).live_leases(store)
        rivals = acquisition.standing(filter(acquisition.is_rival, leases))
        rows = [row for _, row in selection.instances]
        if rivals and read_states(store, rows).keys() >= set(rows):  # Deleted comes first.
            return refusal(rivals, selection.targets, store.using)
    return None


def _attempt_at_once(store: Store, acquisition: Acquisition) -> Lock | None:
    """The commonest case: one row, for one owner alone."""
    selection = acquisition.selection
    if (
        len(selection.targets) != 1
        or not selection.instances
        or acquisition.shared
        or acquisition.expected
        # There, a miss would keep its row lock until the end.
        or store.in_transaction()
    ):
        return None
    [(instance, row)] = selection.instances
    if not is_plain(row.table):
        return None
    subject, grant = Subject.on_row(row, instance.__class__), new_grant(acquisition, now=0)
    now = store.grant_at_once(row, version_read(instance), subject, grant)
    if now is None:
        return None
    fence = Fence(store.using, {subject.exclusive_id: grant.nonce}, now + acquisition.ttl)
    return _granted(acquisition, [subject], fence, taken=[subject.exclusive_id], outdated=[])


def _attempt(store: QueueingStore, acquisition: Acquisition) -> Lock:
    selection, owner = acquisition.selection, acquisition.acting.owner
    with store.transaction(impatient=True):
        rows = selection.rows()
        gates = gate_modes((row.table for row in rows), selection.models)
        with store.gates(gates):
            states = lock_states(store, rows, "share" if acquisition.shared else "update")
            for instance, row in selection.instances:
                if row not in states:
                    raise ObjectDeleted(instance)
            rows = {row: model for row, model in rows.items() if row in states}
            subjects = store.in_schema(subjects_of(selection, rows, states), gates)
            wanted = {
                subject.lease_id(owner.digest, acquisition.shared): subject for subject in subjects
            }
            subject_keys = {subject.subject_key for subject in subjects}

            def is_held(lease: StoredLease) -> bool:
                in_mode = lease.owner == owner.digest and lease.shared == acquisition.shared
                return in_mode and lease.subject_key in subject_keys

            now, leases = sweep(
                store,
                Affected(rows, states, selection.models),
                lambda lease: lease.id in wanted or is_held(lease) or acquisition.is_rival(lease),
            )
            rivals = list(filter(acquisition.is_rival, leases))
            _displace(store, acquisition, rivals)
            outdated = _find_outdated(acquisition, states)
            held = list(filter(is_held, leases))
            for lease in leases:
                if not (is_held(lease) or acquisition.is_rival(lease)):
                    # That of a block around us. Only a lease of our own keeps its other tasks out.
                    subject = wanted.pop(lease.id)
                    wanted[subject.inner_lease_id(owner.digest)] = subject
            fence, taken = _store_leases(store, acquisition, wanted, held, now)
            if queued := {lease.target for lease in leases if lease.wanted_by}:
                ids = {pk for pk, subject in wanted.items() if subject.target in queued}
                ids |= {lease.id for lease in held if lease.wanted_by}
                taken += _keep_queues(store, acquisition, ids)
    if acquisition.on_outdated == "reload":
        for target, current in outdated:
            if isinstance(target, Model) and current is not None:
                adopt(target, current)
    # A page that succeeds another of the same login takes nothing from anybody.
    if displaced := [x for x in rivals if not (acquisition.login and x.login == acquisition.login)]:
        signals.broken(selection.targets, store.using, holders_of(displaced), owner)
        record_takeover(displaced, owner, selection.targets, store.using)
    return _granted(acquisition, subjects, fence, taken, [target for target, _ in outdated])


def _granted(
    acquisition: Acquisition,
    subjects: list[Subject],
    fence: Fence,
    taken: list[int],
    outdated: list[Target],
) -> Lock:
    owner, targets = acquisition.acting.owner, acquisition.selection.targets
    fence.to_release = (
        taken if acquisition.for_block else list({*either_mode(subjects, owner), *fence.nonces})
    )
    lock = Lock(owner, targets, fence, outdated, acquisition.ttl if acquisition.for_block else None)
    if taken:
        signals.acquired(targets, fence.using, lock, acquisition.shared)
    return lock


def _displace(store: QueueingStore, acquisition: Acquisition, rivals: list[StoredLease]) -> None:
    if not rivals:
        return
    if standing := acquisition.standing(rivals):
        raise refusal(standing, acquisition.selection.targets, store.using)
    # A takeover goes past the queue, so these must not pass on. Their holder may just have done it.
    if not all(store.note_wanted(lease, "") for lease in rivals if lease.wanted_by):
        raise Collision
    nonces = {lease.id: lease.nonce for lease in rivals}
    store.remove(nonces, nonces)


def _keep_queues(store: QueueingStore, acquisition: Acquisition, ids: set[int]) -> list[int]:
    """Have the others wait on for these leases. Return the ids of those that were reservations."""
    claimed = []
    for lease in store.lock_leases(ids, None).values():
        if lease.object_pk is not None and not lease.shared:
            if any(waiter.id == lease.nonce for waiter in store.waiters(lease.target)):
                claimed.append(lease.id)
            acquisition.is_wanted |= store.tidy_queue(lease, claimed=True)
    return claimed


def _find_outdated(acquisition: Acquisition, states: States) -> list[tuple[Target, Model | None]]:
    """Return the targets that changed since they were read, each row with its fresh copy."""
    selection, expected = acquisition.selection, acquisition.expected
    using = selection.using
    suspects = [
        (instance, moved)
        for instance, row in selection.instances
        if (moved := not counts_as(instance, row, states[row].version, using))
        or (expected and instance in expected)
    ]
    outdated: list[tuple[Target, Model | None]] = []
    copies = fresh_copies([instance for instance, _ in suspects], selection.using)
    for (instance, moved), current in zip(suspects, copies, strict=True):
        if (
            moved
            or current is None
            or revisions_of([current], selection.using) != [expected[instance]]
        ):
            if acquisition.on_outdated == "raise" or is_gone(current):
                raise stale_error(instance, current)
            outdated.append((instance, current))
    for target, value in expected.items():
        if not isinstance(target, Model) and revision(target, using=selection.using) != value:
            if acquisition.on_outdated == "raise":
                raise ObjectOutdated(target)
            outdated.append((target, None))
    return outdated


def _store_leases(
    store: Store,
    acquisition: Acquisition,
    wanted: dict[int, Subject],
    held: list[StoredLease],
    now: int,
) -> tuple[Fence, list[int]]:
    """Renew the leases that are held already and insert the rest, whose ids are returned."""
    nonces = {lease.id: lease.nonce for lease in held}
    subject_keys = {lease.subject_key for lease in held}
    new = {pk: subject for pk, subject in wanted.items() if subject.subject_key not in subject_keys}
    expires_at = now + acquisition.ttl
    if nonces:
        count, renewed_until = store.extend(
            nonces, nonces, acquisition.ttl, at_least=acquisition.for_block
        )
        if count < len(nonces):
            raise Collision
        expires_at = min(expires_at, renewed_until) if new else renewed_until
    if new:
        grant = new_grant(acquisition, now)._replace(anchor=anchor_of(new))
        store.insert(new, grant)
        nonces.update(dict.fromkeys(new, grant.nonce))
    return Fence(store.using, nonces, expires_at), list(new)


def new_grant(acquisition: Acquisition, now: int) -> Grant:
    owner = acquisition.acting.owner
    return Grant(
        owner=owner.digest,
        nonce=secrets.randbits(63),
        shared=acquisition.shared,
        label=owner.label,
        user_id=user_text(owner.user_id),
        info=owner.info_json,
        login=acquisition.login,
        wanted_by="",
        ttl=acquisition.ttl,
        acquired_at=now,
        expires_at=now + acquisition.ttl,
    )
