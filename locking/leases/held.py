"""Leases that an owner has: the ``Lock``, and renewing and releasing with or without one."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from datetime import datetime

from asgiref.sync import sync_to_async
from django.apps import apps
from django.db import router
from django.db.models import Model

from locking import conf, signals
from locking.conf import Duration
from locking.exceptions import LockLost, LockNotAvailable
from locking.owners import ActingOwner, Owner, acting_owner, require_owner
from locking.rows.tables import Row, Table
from locking.rows.targets import Selection, Target
from locking.rows.wholes import parent_value, wholes_of
from locking.store import store_for
from locking.store.base import Store
from locking.store.executor import Busy
from locking.store.fences import Fence, current_fences
from locking.store.records import StoredLease, Subject, to_datetime, to_microseconds
from locking.store.rows import States, read_states


class Lock:
    """The leases that one call granted or renewed."""

    __slots__ = ("_block_ttl", "_fence", "_targets", "outdated", "owner")

    def __init__(
        self,
        owner: Owner,
        targets: Sequence[Target],
        fence: Fence,
        outdated: Sequence[Target] = (),
        block_ttl: int | None = None,
    ) -> None:
        self.owner = owner
        self.outdated = list(outdated)
        self._targets = list(targets)
        self._fence = fence
        # A block may share a lease with the code around it, and must not shorten that.
        self._block_ttl = block_ttl

    def __repr__(self) -> str:
        return f"<Lock of {self.owner.label!r} until {self.expires_at:%Y-%m-%d %H:%M:%S} UTC>"

    @property
    def token(self) -> str:
        return self.owner.token

    @property
    def expires_at(self) -> datetime:
        return to_datetime(self._fence.expires_at)

    def renew(self, ttl: Duration | None = None) -> None:
        """Start the leases' time afresh, or raise ``LockLost`` if one is no longer live."""
        fence, lifetime = self._fence, _lifetime(ttl)
        if fence.released:
            raise LockLost
        if not fence.nonces:
            return
        store, at_least = store_for(fence.using), self._block_ttl is not None
        if at_least:
            lifetime = self._block_ttl = lifetime or self._block_ttl
        try:
            with naming(self._targets), store.briefly() if len(fence.nonces) > 1 else nullcontext():
                count, expires_at = store.extend(
                    fence.nonces, fence.nonces, lifetime, at_least=at_least
                )
                if count < len(fence.nonces):
                    fence.check_unlocked()
        except LockLost as error:
            signals.refused(self._targets, fence.using, self.owner, error)
            raise
        fence.expires_at = expires_at or fence.expires_at

    def release(self) -> None:
        """Give the leases up. Doing so twice, or after they lapsed, is harmless."""
        fence = self._fence
        store = store_for(fence.using)
        with naming(self._targets):
            if fence.released:
                # The first release may have been rolled back. A later grant is not ours to release.
                ours = {pk: fence.nonces[pk] for pk in fence.to_release if pk in fence.nonces}
                removed = store.remove(ours, ours)
            else:
                removed = store.release(fence.to_release, self.owner.digest)
        if removed:
            signals.released(self._targets, fence.using, self.owner)
        fence.released = True

    async def arenew(self, ttl: Duration | None = None) -> None:
        await sync_to_async(self.renew)(ttl)

    async def arelease(self) -> None:
        await sync_to_async(self.release)()


def fence_of(lock: Lock) -> Fence:
    return lock._fence


def lock_from(owner: Owner, leases: Sequence[StoredLease], using: str) -> Lock:
    """Make a ``Lock`` of stored leases, for an owner that has come back with its token."""
    nonces = {lease.id: lease.nonce for lease in leases}
    fence = Fence(using, nonces, min((lease.expires_at for lease in leases), default=0))
    return Lock(owner, [], fence)


def merge(into: Lock, other: Lock) -> None:
    """Add another call's leases to a lock. A lease that was lost and taken again stays lost."""
    ours, theirs = into._fence, other._fence
    ours.expires_at = min(ours.expires_at, theirs.expires_at) if ours.nonces else theirs.expires_at
    ours.using = theirs.using
    ours.add(theirs.nonces)
    into._targets += other._targets
    into._block_ttl = other._block_ttl
    ours.to_release += theirs.to_release


@contextmanager
def relying_on(lock: Lock, acting: ActingOwner | None = None) -> Iterator[None]:
    """Act as the lock's owner, and fence the block's writes with its leases."""
    with (
        acting_owner.set(acting or ActingOwner.chosen(lock.owner)),
        current_fences.set(fence_of(lock)),
    ):
        yield


def renew(
    *targets: Target, owner: Owner, ttl: Duration | None = None, using: str | None = None
) -> datetime | None:
    """Start the owner's leases afresh and return their expiry, or raise ``LockLost``."""
    digest, lifetime = require_owner(owner).digest, _lifetime(ttl)
    selection = Selection(targets, using)
    store = store_for(selection.using)
    try:
        with naming(targets):
            if ids := _usual_ids(selection, owner):
                here = f" AND {store.in_this_schema}"
                count, expires_at = store.extend(ids, digest, lifetime, also=here)
                if count:
                    return to_datetime(expires_at)
            subjects = subjects_now(store, selection)
            if not subjects:
                return None
            with store.briefly():
                _, leases = _leases_on(store, subjects, owner)
                _, expires_at = store.extend([lease.id for lease in leases], digest, lifetime)
                _require_held(store, subjects, owner)
    except LockLost as error:
        signals.refused(targets, store.using, owner, error)
        raise
    return to_datetime(expires_at)


def release(*targets: Target, owner: Owner, using: str | None = None) -> None:
    """Give up the owner's leases on the targets, if it has any."""
    digest, selection = require_owner(owner).digest, Selection(targets, using)
    store = store_for(selection.using)
    with naming(targets):
        removed = store.release(_usual_ids(selection, owner), digest, here_only=True)
        if not removed and (subjects := subjects_now(store, selection)):
            _, leases = _leases_on(store, subjects, owner)
            removed = store.remove([lease.id for lease in leases], digest)
    if removed:
        signals.released(targets, store.using, owner)


def release_all(owner: Owner, *, using: str | None = None) -> None:
    """Give up every lease of the owner in one database: by default, the one leases route to."""
    store = store_for(using or default_alias())
    remove_leases(store, store.find(owner=[require_owner(owner).digest])[1], owner)


def remove_leases(store: Store, leases: Sequence[StoredLease], owner: Owner | None = None) -> None:
    """Release these very grants, whose owners' tokens need not be at hand."""
    nonces, targets = {lease.id: lease.nonce for lease in leases}, [x.stand_in() for x in leases]
    with naming(targets):
        removed = store.remove(nonces, nonces)
    if removed:
        signals.released(targets, store.using, owner)


@contextmanager
def naming(targets: Sequence[object]) -> Iterator[None]:
    """Say what was asked for, when a wait for another's open transaction has run out."""
    try:
        yield
    except Busy as busy:
        raise LockNotAvailable(targets[0] if targets else None) from busy.__cause__


def default_alias() -> str:
    return router.db_for_write(apps.get_model("locking", "Lease"))


def subjects_of(
    selection: Selection, rows: dict[Row, type[Model]], states: States
) -> list[Subject]:
    """Return what a selection holds: its models, and its rows or, for parts, their wholes."""
    subjects = {
        subject.exclusive_id: subject for subject in map(Subject.on_model, selection.models)
    }
    for row, model in rows.items():
        # A part whose whole is gone, as a generic key allows, stands alone.
        while (state := states.get(row)) and state.whole and state.whole in states:
            row, model = state.whole, _model_of(state.whole, row.table)
        row = state.row if state else row
        subject = Subject.on_row(row, model)
        subjects.setdefault(subject.exclusive_id, subject)
    return list(subjects.values())


def subjects_now(store: Store, selection: Selection) -> list[Subject]:
    """Like ``subjects_of``, with no lock, and with no query unless for parts or querysets."""
    return subjects_of(selection, *rows_now(store, selection))


def rows_now(store: Store, selection: Selection) -> tuple[dict[Row, type[Model]], States]:
    rows = selection.rows()
    # A queryset gives keys as they are stored, but an instance may have another spelling.
    unsure = [row for _, row in selection.instances if not row.table.has_one_spelling]
    states = read_states(store, [*unsure, *(row for row in rows if row.table.parent)])
    for instance, row in selection.instances:
        if row.table.parent and row not in states:
            # The part is gone, but a lease taken through it may still be on its whole.
            columns = [vars(instance).get(field.attname) for field in row.table.parent_columns]
            key = parent_value(row.table, columns)
            for whole in wholes_of(row.table, [key], store.using).values():
                rows.pop(row, None)
                rows[whole] = _model_of(whole, row.table)
                states.update(read_states(store, [whole]))
    return rows, states


def _model_of(whole: Row, part: Table) -> type[Model]:
    return whole.table.root if part.has_generic_parent else part.whole_models[0]


def either_mode(subjects: Sequence[Subject], owner: Owner) -> list[int]:
    return [
        subject.lease_id(owner.digest, shared) for subject in subjects for shared in (False, True)
    ]


def _usual_ids(selection: Selection, owner: Owner) -> list[int]:
    """Return the ids that the owner's leases on one plain target nearly always have.

    That takes no query. Where they lead nowhere, the leases are looked up by what they hold.
    """
    rows = {row: instance.__class__ for instance, row in selection.instances}
    if selection.querysets or any(row.table.parent for row in rows):
        return []
    subjects = subjects_of(selection, rows, States())
    return either_mode(subjects, owner) if len(subjects) == 1 else []


def _leases_on(
    store: Store, subjects: Sequence[Subject], owner: Owner
) -> tuple[int, list[StoredLease]]:
    now, leases = store.find(target={subject.target for subject in subjects})
    subject_keys = {subject.subject_key for subject in subjects}
    return now, [x for x in leases if x.owner == owner.digest and x.subject_key in subject_keys]


def _require_held(store: Store, subjects: Sequence[Subject], owner: Owner) -> None:
    now, leases = _leases_on(store, subjects, owner)
    live = {lease.subject_key for lease in leases if lease.expires_at > now}
    for subject in subjects:
        if subject.subject_key not in live:
            raise LockLost(
                "expired" if any(x.subject_key == subject.subject_key for x in leases) else None
            )


def _lifetime(ttl: Duration | None) -> int | None:
    return None if ttl is None else to_microseconds(conf.clean_ttl(ttl))
