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
from locking.leases.held import Lock, claims_for, either_mode, rows_now
from locking.owners import Actor
from locking.rows.revisions import revision, revisions_of
from locking.rows.targets import Selection, Target
from locking.rows.versions import adopt, fresh_copies, is_gone, stale_error, version_read
from locking.store import store_for
from locking.store.base import Store
from locking.store.coverage import Extent, refusal, sweep
from locking.store.executor import Busy
from locking.store.fences import Fence, anchor_of
from locking.store.records import Claim, Record, Terms, holders_of, user_text
from locking.store.rows import States, gate_modes, lock_states, read_states

OnOutdated = Literal["raise", "reload", "ignore"]

# Each collision means that somebody else got through, so this many in a row is a fault.
MAX_COLLISIONS = 10


@dataclass(slots=True)
class Request:
    """The checked arguments of ``lock()`` or ``acquire()``."""

    selection: Selection
    actor: Actor
    shared: bool
    ttl: int
    wait: float
    on_outdated: OnOutdated
    expected: Mapping[Target, str]
    # A block gives back only what it took, and never shortens a lease that it found.
    for_block: bool = False
    # For takeovers: the rival leases that are to be removed rather than obeyed.
    displace: Callable[[Record], bool] | None = None
    login: str = ""

    def is_rival(self, lease: Record) -> bool:
        return lease.owner not in self.actor.rights and not (self.shared and lease.shared)

    def standing(self, rivals: Iterable[Record]) -> list[Record]:
        return [lease for lease in rivals if not (self.displace and self.displace(lease))]


class Collision(Exception):
    """One of the owner's own leases changed under us. Start the attempt again."""


def attempt(request: Request) -> Lock:
    """Grant the request, or raise and leave everything as it was."""
    store = store_for(request.selection.using)
    if not request.selection.targets:
        nothing = Fence(store.using, {}, time.time_ns() // 1000 + request.ttl)
        return Lock(request.actor.owner, (), nothing)
    if lock := _attempt_at_once(store, request):
        return lock
    # Or a refusal would leave row locks in the caller's transaction, in the holder's way.
    if store.keeps_locks and store.in_transaction() and (error := visible_refusal(request)):
        raise error
    for _ in range(MAX_COLLISIONS):
        try:
            return _attempt(store, request)
        except Busy as busy:
            # The open transaction may be that of a holder whose lease we can see.
            unnamed = LockNotAvailable(request.selection.targets[0])
            raise visible_refusal(request) or unnamed from busy.__cause__
        except LockBackendError as failure:
            deadlock = failure.__cause__ is not None and store.is_deadlock(failure.__cause__)
            if not deadlock or store.in_transaction():
                raise
        except (Collision, IntegrityError):
            continue
    raise LockBackendError("the same leases kept changing while they were being granted.")


def visible_refusal(request: Request) -> LockNotAvailable | None:
    """Look for rivals with no lock at all. Only ``attempt()`` can tell that there are none."""
    selection = request.selection
    store = store_for(selection.using)
    with suppress(LockError):
        leases = Extent(*rows_now(store, selection), selection.models).live_leases(store)
        rivals = request.standing(filter(request.is_rival, leases))
        rows = [row for _, row in selection.instances]
        if rivals and read_states(store, rows).keys() >= set(rows):  # Deleted comes first.
            return refusal(rivals, selection.targets, store.using)
    return None


def _attempt_at_once(store: Store, request: Request) -> Lock | None:
    """The commonest request: one row, for one owner alone."""
    selection = request.selection
    if len(selection.targets) != 1 or not selection.instances or request.shared or request.expected:
        return None
    [(instance, row)] = selection.instances
    if row.table.parent:
        return None
    claim, terms = Claim.on_row(row, instance.__class__), terms_for(request, now=0)
    now = store.grant_at_once(row, version_read(instance), claim, terms)
    if now is None:
        return None
    fence = Fence(store.using, {claim.seat: terms.nonce}, now + request.ttl)
    return _granted(request, [claim], fence, taken=[claim.seat], outdated=[])


def _attempt(store: Store, request: Request) -> Lock:
    selection, owner = request.selection, request.actor.owner
    with store.transaction(impatient=True):
        rows = selection.rows()
        gates = gate_modes((row.table for row in rows), selection.models)
        with store.gates(gates):
            states = lock_states(store, rows, "share" if request.shared else "update")
            for instance, row in selection.instances:
                if row not in states:
                    raise ObjectDeleted(instance)
            rows = {row: model for row, model in rows.items() if row in states}
            claims = store.in_schema(claims_for(selection, rows, states), gates)
            wanted = {claim.lease_id(owner.digest, request.shared): claim for claim in claims}
            subjects = {claim.subject for claim in claims}

            def is_held(lease: Record) -> bool:
                in_mode = lease.owner == owner.digest and lease.shared == request.shared
                return in_mode and lease.subject in subjects

            now, leases = sweep(
                store,
                Extent(rows, states, selection.models),
                lambda lease: lease.id in wanted or is_held(lease) or request.is_rival(lease),
            )
            displaced = _displace(store, request, list(filter(request.is_rival, leases)))
            outdated = _find_outdated(request, states)
            for lease in leases:
                if not (is_held(lease) or request.is_rival(lease)):
                    # That of a block around us. Only a lease of our own keeps its other tasks out.
                    claim = wanted.pop(lease.id)
                    wanted[claim.inner_lease_id(owner.digest)] = claim
            fence, taken = _store_leases(store, request, wanted, list(filter(is_held, leases)), now)
    if request.on_outdated == "reload":
        for target, current in outdated:
            if isinstance(target, Model) and current is not None:
                adopt(target, current)
    if displaced:
        signals.broken(selection.targets, store.using, holders_of(displaced), owner)
    return _granted(request, claims, fence, taken, [target for target, _ in outdated])


def _granted(
    request: Request, claims: list[Claim], fence: Fence, taken: list[int], outdated: list[Target]
) -> Lock:
    owner, targets = request.actor.owner, request.selection.targets
    fence.to_release = (
        taken if request.for_block else list({*either_mode(claims, owner), *fence.grants})
    )
    lock = Lock(owner, targets, fence, outdated, request.ttl if request.for_block else None)
    if taken:
        signals.acquired(targets, fence.using, lock, request.shared)
    return lock


def _displace(store: Store, request: Request, rivals: list[Record]) -> list[Record]:
    if not rivals:
        return []
    if standing := request.standing(rivals):
        raise refusal(standing, request.selection.targets, store.using)
    grants = {lease.id: lease.nonce for lease in rivals}
    store.remove(grants, grants)
    # A page that succeeds another of the same login takes nothing from anybody.
    return [lease for lease in rivals if not (request.login and lease.login == request.login)]


def _find_outdated(request: Request, states: States) -> list[tuple[Target, Model | None]]:
    """Return the targets that changed since they were read, each row with its fresh copy."""
    selection, expected = request.selection, request.expected
    suspects = [
        (instance, moved)
        for instance, row in selection.instances
        if (moved := version_read(instance) != states[row].version)
        or (expected and instance in expected)
    ]
    outdated: list[tuple[Target, Model | None]] = []
    copies = fresh_copies([instance for instance, _ in suspects], selection.using)
    for (instance, moved), current in zip(suspects, copies, strict=True):
        if moved or not current or revisions_of([current], selection.using) != [expected[instance]]:
            if request.on_outdated == "raise" or is_gone(current):
                raise stale_error(instance, current)
            outdated.append((instance, current))
    for target, value in expected.items():
        if not isinstance(target, Model) and revision(target, using=selection.using) != value:
            if request.on_outdated == "raise":
                raise ObjectOutdated(target)
            outdated.append((target, None))
    return outdated


def _store_leases(
    store: Store, request: Request, wanted: dict[int, Claim], held: list[Record], now: int
) -> tuple[Fence, list[int]]:
    """Renew the leases that are held already and insert the rest, whose ids are returned."""
    grants = {lease.id: lease.nonce for lease in held}
    subjects = {lease.subject for lease in held}
    new = {pk: claim for pk, claim in wanted.items() if claim.subject not in subjects}
    expires_at = now + request.ttl
    if grants:
        count, renewed_until = store.extend(grants, grants, request.ttl, at_least=request.for_block)
        if count < len(grants):
            raise Collision
        expires_at = min(expires_at, renewed_until) if new else renewed_until
    if new:
        terms = terms_for(request, now)._replace(anchor=anchor_of(new))
        store.insert(new, terms)
        grants.update(dict.fromkeys(new, terms.nonce))
    return Fence(store.using, grants, expires_at), list(new)


def terms_for(request: Request, now: int) -> Terms:
    owner = request.actor.owner
    return Terms(
        owner=owner.digest,
        nonce=secrets.randbits(63),
        shared=request.shared,
        label=owner.label,
        user_id=user_text(owner.user_id),
        info=owner.info_json,
        login=request.login,
        wanted_by="",
        ttl=request.ttl,
        acquired_at=now,
        expires_at=now + request.ttl,
    )
