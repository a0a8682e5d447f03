"""Locks the rows of one write, and refuses those that are held, outdated or deleted."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Sequence
from contextlib import suppress

from django.db.models import Model

from locking.exceptions import (
    LockError,
    LockNotAvailable,
    ObjectDeleted,
    ObjectOutdated,
)
from locking.owners import acting_owner, may_pass
from locking.rows.own_moves import counts_as
from locking.rows.revisions import revisions_of
from locking.rows.tables import LooseRow, Row, named_row_of, saved_row_of, table_of
from locking.rows.versions import (
    fresh_copies,
    is_gone,
    stale_error,
    version_read,
)
from locking.store.base import Store
from locking.store.coverage import Affected, refusal, sweep
from locking.store.fences import Fence, claim_of, current_fences, enforce_fences
from locking.store.records import StoredLease
from locking.store.rows import State, States, gate_modes, lock_states, read_states


class LockedRows:
    """The rows that a write has locked so far. They stay locked until its transaction ends."""

    def __init__(
        self,
        store: Store,
        instances: Sequence[Model],
        outer: LockedRows | None,
        checked: bool,
        overwriting: bool,
    ) -> None:
        self.store, self.using = store, store.using
        # A refusal names one of these, where it can.
        self.instances = instances
        # False inside unguarded(), which locks rows but refuses none.
        self.checked = checked
        # Inside overwriting(), an instance makes no claim about what is stored.
        self.overwriting = overwriting
        # Whether the write is a whole request, which then holds these rows as a lease would.
        self.for_request = False
        self.states = States()
        self._outer = outer
        self._claimed: list[Row] = []
        # The targets of the caller's own leases, as far as a claim has come across them.
        self._leased: set[int] = set()
        self._fenced: set[Fence] = set(outer._fenced) if outer else set()
        self._looks_first = checked and store.keeps_locks and store.in_callers_transaction()

    def claim(
        self,
        rows: Collection[Row] = (),
        *,
        existing: Sequence[Model] = (),
        inserts: Collection[type[Model]] = (),
        new_rows: Collection[Row] = (),
        wholes: Collection[Row] = (),
        bystanders: Collection[Row] = (),
    ) -> None:
        """Lock what will be written, and refuse unless it is free for the current owner.

        ``rows`` may be gone. The rows of ``existing`` instances and the ``wholes`` that parts
        will join must not be. ``new_rows`` are the keys, where known, of the ``inserts``.
        ``bystanders`` are locked along with the rest, but their leases do not count.
        """
        named = list(filter(None, map(named_row_of, existing)))
        required = [*named, *(whole for whole in wholes if not isinstance(whole, LooseRow))]
        rows = list(dict.fromkeys([*rows, *named, *wholes]))
        self._claimed += rows
        # A shortcut does not say whether the caller holds the row, which matters for a whole.
        if not (new_rows or bystanders or wholes) and self._claim_at_once(rows, inserts):
            return
        if self._looks_first and (rivals := self._visible_rivals([*rows, *new_rows], inserts)):
            # A refusal would leave row locks in the caller's transaction, in the holder's way.
            for fence in current_fences.all():
                fence.check_unlocked()
            self._require(required, read_states(self.store, required), existing)
            raise refusal(rivals, [*existing, *self.instances], self.using)
        tables = [*(row.table for row in (*rows, *bystanders)), *map(table_of, inserts)]
        with self.store.gates(gate_modes(tables)):
            states = lock_states(self.store, [*rows, *bystanders], "update")
            self.states.update(states)
            if not self.checked:
                return
            self._enforce_fences()
            self._require(required, states, existing)
            affected = Affected([*(states.keys() & rows), *new_rows], states, inserts=inserts)
            _, rivals = sweep(self.store, affected, self._note_unless_rival)
        if rivals:
            raise refusal(rivals, [*existing, *self.instances], self.using)

    def lock(self, rows: Collection[Row]) -> None:
        """Lock rows that writes inside this one will claim one by one, and check nothing yet."""
        self._claimed += rows
        with self.store.gates(gate_modes(row.table for row in rows)):
            self.states.update(lock_states(self.store, rows, "update"))
            self._enforce_fences()

    def require(self, rows: Iterable[Row]) -> None:
        """Refuse unless these rows, which were to be locked, exist."""
        self._require(rows if self.checked else (), self.states, ())

    def is_current(self, instance: Model) -> bool:
        """Whether the instance carries the version of its row, which must be claimed."""
        row = named_row_of(instance)
        if row is None or row not in self.states:
            return False
        version = version_read(instance)
        # Rows older than their version column are at 0, and so is an instance never read.
        if instance._state.adding and version == 0:
            return False
        return counts_as(instance, row, self.states[row].version, self.using)

    def was_ours(self, row: Row) -> bool:
        """Whether the caller had the row already, by a lease or by a request around this write."""
        if not self._leased.isdisjoint([row.digest, row.table.digest]):
            return True
        if (outer := self._outer) is None:
            return False
        return (outer.for_request and row in outer.states) or outer.was_ours(row)

    def require_current(self, instances: Iterable[Model]) -> None:
        for instance in instances if self.checked and not self.overwriting else ():
            if not self.is_current(instance):
                raise stale_error(instance, self._stored_copy(instance))

    def require_revision(self, instance: Model, expected: Collection[str]) -> None:
        """Refuse unless the claimed row, of any model, is at one of the expected revisions."""
        [current] = fresh_copies([instance], self.using)
        if current is None or revisions_of([current], self.using)[0] not in expected:
            raise ObjectDeleted(instance) if is_gone(current) else ObjectOutdated(instance, current)

    def _note_unless_rival(self, lease: StoredLease) -> bool:
        if not (is_rival := _is_rival(lease)):
            self._leased.add(lease.target)
        return is_rival

    def _stored_copy(self, instance: Model) -> Model | None:
        [current] = fresh_copies([instance], self.using)
        if current is None and instance._state.adding and (row := named_row_of(instance)):
            # A new child, which would overwrite the columns of a parent that it has not read.
            [current] = fresh_copies([row.stand_in()], self.using)
        return current

    def _enforce_fences(self) -> None:
        fences = self._fences_to_enforce()
        enforce_fences(self.store, fences, self.states)
        self._fenced.update(fences)

    def _fences_to_enforce(self) -> list[Fence]:
        # Once a write has share-locked the leases, the writes inside it need not do so again.
        fences = dict.fromkeys(current_fences.all()) if self.checked else ()
        return [fence for fence in fences if fence not in self._fenced]

    def _claim_at_once(self, rows: list[Row], inserts: Collection[type[Model]]) -> bool:
        """The commonest write: to one row that is no part."""
        if len(rows) != 1 or any(table_of(model) is not rows[0].table for model in inserts):
            return False
        [row] = rows
        fences = self._fences_to_enforce()
        claim = claim_of(row, fences, self.using) if row.table.version else None
        version = self.store.claim_at_once(claim) if claim else None
        if version is not None:
            self.states[row] = State(row, version, None)
            self._fenced.update(fences)
        return version is not None

    def _require(self, rows: Iterable[Row], states: States, named: Sequence[Model]) -> None:
        for row in rows:
            if row not in states:
                copies = (obj for obj in (*named, *self.instances) if named_row_of(obj) == row)
                copy = next(copies, None)
                raise ObjectDeleted(row.stand_in() if copy is None else copy)

    def _visible_rivals(
        self, rows: Collection[Row], inserts: Collection[type[Model]] = ()
    ) -> list[StoredLease]:
        """Look with no lock at all. Only a claim can tell that there are none."""
        parts = read_states(self.store, [row for row in rows if row.table.parent])
        return list(
            filter(_is_rival, Affected(rows, parts, inserts=inserts).live_leases(self.store))
        )

    def name_holders(self) -> LockNotAvailable:
        """The open transaction may be that of a holder whose lease we can see."""
        rows = self._claimed or list(filter(None, map(saved_row_of, self.instances)))
        with suppress(LockError):
            if rivals := self._visible_rivals(rows):
                return refusal(rivals, self.instances, self.using)
        return LockNotAvailable(self.instances[0] if self.instances else None)


def _is_rival(lease: StoredLease) -> bool:
    return not may_pass(acting_owner.get(), lease.owner, lease.login)
