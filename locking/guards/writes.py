"""One guarded write: what every door does before it lets Django through."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial

from django.db import connections
from django.db.backends.base.base import BaseDatabaseWrapper
from django.db.models import Model

from locking import signals
from locking.exceptions import (
    LockError,
    LockNotAvailable,
    ObjectDeleted,
    ObjectOutdated,
)
from locking.guards.bumps import bump
from locking.guards.copies import Copies, Memento
from locking.owners import acting_digests, acting_owner
from locking.rows.revisions import revisions_of
from locking.rows.tables import Row, named_row_of, row_of, saved_row_of, table_of
from locking.rows.versions import (
    fresh_copies,
    is_gone,
    knows_version,
    set_version,
    stale_error,
    version_read,
)
from locking.scopes import Scoped
from locking.store import store_for
from locking.store.coverage import Affected, refusal, sweep
from locking.store.executor import Busy
from locking.store.fences import Fence, current_fences, enforce_fences
from locking.store.records import StoredLease
from locking.store.rows import State, States, gate_modes, lock_states, read_states
from locking.store.transactions import hooks_last

_unguarded: Scoped[bool] = Scoped("locking.unguarded")
# By connection, not by context: a thread that a receiver starts shares none of its transaction.
_innermost: dict[BaseDatabaseWrapper, Write] = {}


@contextmanager
def unguarded() -> Iterator[None]:
    """For repairs: skip the lease, version and fence checks here. Versions still move."""
    with _unguarded.set(True):
        yield


class Discarded(Exception):
    """Rolls a write back, and goes no further."""


class Write:
    """The checks of one write, inside its transaction. ``writing()`` makes one."""

    def __init__(self, using: str, instances: Sequence[Model]) -> None:
        self.store = store_for(using)
        self.using = using
        self.checked = not _unguarded.get()
        self.states = States()
        self.copies = Copies(instances)
        self.instances = self.copies.instances
        self._undo: list[tuple[Model, Callable[[], object]]] = [
            (instance, Memento.of_identity(instance).restore) for instance in self.instances
        ]
        # Signals to send once no write is open: a rollback would take their receivers' rows along.
        self.refusals: list[Callable[[], None]] = []
        # The instance whose save this write has checked.
        self.saving: Model | None = None
        # The instance, by its id(), and the name of the overridden method that it encloses.
        self.override: tuple[int, str] | None = None
        self.discarded = self.done = False
        self.outer = _innermost.get(self.store.connection)
        self._claimed: list[Row] = []
        self._fenced: set[Fence] = set()
        self._looks_first = (
            self.checked and self.store.keeps_locks and self.store.in_callers_transaction()
        )

    def on_rollback(self, instance: Model, undo: Callable[[], object]) -> None:
        """Have a change to the instance undone if this write, or one around it, is rolled back."""
        self._undo.append((instance, undo))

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
        required = [*filter(None, map(named_row_of, existing)), *wholes]
        rows = list(dict.fromkeys([*rows, *required]))
        self._claimed += rows
        if not (new_rows or bystanders) and self._claim_at_once(rows, inserts):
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
            _, rivals = sweep(self.store, affected, _is_rival)
        if rivals:
            raise refusal(rivals, [*existing, *self.instances], self.using)

    def lock(self, rows: Collection[Row]) -> None:
        """Lock rows that writes inside this one will claim one by one, and check nothing yet."""
        self._claimed += rows
        with self.store.gates(gate_modes(row.table for row in rows)):
            self.states.update(lock_states(self.store, rows, "update"))
            if self.checked:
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
        return version == self.states[row].version and not (instance._state.adding and version == 0)

    def require_current(self, instances: Iterable[Model]) -> None:
        for instance in instances if self.checked else ():
            if not self.is_current(instance):
                raise stale_error(instance, *fresh_copies([instance], self.using))

    def require_revision(self, instance: Model, expected: Collection[str]) -> None:
        """Refuse unless the claimed row, of any model, is at one of the expected revisions."""
        [current] = fresh_copies([instance], self.using)
        if current is None or revisions_of([current], self.using)[0] not in expected:
            raise ObjectDeleted(instance) if is_gone(current) else ObjectOutdated(instance, current)

    def bump_wholes(
        self, of: Iterable[Row], joined: Iterable[Row] = (), but: Collection[Row] = ()
    ) -> None:
        """Move the versions of the wholes above these parts, and of those that parts join."""
        nearest = {*joined, *(self.states[row].whole for row in of if row in self.states)}
        rows = {state.row for whole in nearest for state in self.states.lineage(whole)}
        moves = self.bump(rows.difference(but))
        # A whole's own columns are unchanged, so a copy that was current may stay current.
        for write in self._nesting() if moves else ():
            for memento in write.copies.follow(moves):
                self.on_rollback(memento.instance, memento.restore)

    def bump(self, rows: Iterable[Row]) -> dict[Row, tuple[int, int]]:
        return bump(rows, self.states, self.using)

    def settle_moves(self, parts: Collection[Row], joined: Collection[Row]) -> None:
        """After the write, guard any whole that a part joined without our knowing beforehand."""
        before = {self.states[row].whole for row in parts if row in self.states}
        after = read_states(self.store, parts)
        found = {after[row].whole for row in parts if row in after} - before - {*joined}
        if late := {whole for whole in found if whole}:
            self.claim(wholes=late)
            self.bump_wholes(of=(), joined=late)

    @contextmanager
    def keeping_current(self, instances: Sequence[Model]) -> Iterator[None]:
        """Instances that are current now stay so: the block writes only what they hold."""
        current = [obj for obj in instances if knows_version(obj) and self.is_current(obj)]
        yield
        rows = [row_of(obj) for obj in current]
        after = read_states(self.store, filter(None, rows))
        for instance, row in zip(current, rows, strict=True):
            if row and row in after:
                set_version(instance, after[row].version)

    def _enforce_fences(self) -> None:
        # Once a write has share-locked the leases, the writes inside it need not do so again.
        fences = set(current_fences.all()).difference(*(w._fenced for w in self._nesting()))
        enforce_fences(self.store, fences, self.states)
        self._fenced |= fences

    def _nesting(self) -> list[Write]:
        """This write, and those around it in the same transaction."""
        return [self, *(self.outer._nesting() if self.outer else ())]

    def _claim_at_once(self, rows: list[Row], inserts: Collection[type[Model]]) -> bool:
        """The commonest write: to one row that is no part, outside any block."""
        if len(rows) != 1 or current_fences.all() or rows[0].table.parent:
            return False
        [row] = rows
        if any(table_of(model) is not row.table for model in inserts):
            return False
        version = self.store.claim_at_once(row, acting_digests())
        if version is not None:
            self.states[row] = State(row, version, None)
        return version is not None

    def _require(self, rows: Iterable[Row], states: States, named: Sequence[Model]) -> None:
        for row in rows:
            if row not in states:
                copies = (obj for obj in (*named, *self.instances) if named_row_of(obj) == row)
                raise ObjectDeleted(next(copies, None) or row.stand_in())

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


@contextmanager
def writing(using: str, instances: Sequence[Model] = ()) -> Iterator[Write]:
    """Run a write in a transaction of its own, all or nothing.

    ``instances`` and their wholes in memory follow the versions that parts and links move, and
    get their keys and versions back if the write is rolled back. ``on_commit()`` hooks run once
    it is over.
    """
    write = Write(using, instances)
    with hooks_last(write.store.connection):
        try:
            with _innermost_for_now(write), write.store.transaction():
                yield write
                if write.discarded:
                    raise Discarded
        except BaseException as error:
            for _, undo in reversed(write._undo):
                undo()
            if isinstance(error, Busy):
                raise _noted(write, instances, write.name_holders()) from error.__cause__
            if isinstance(error, LockError):
                _noted(write, instances, error)
            if not isinstance(error, Discarded):
                raise
        else:
            write.done = True
            if write.outer:
                write.outer._undo += write._undo
            else:
                _keep_despite_other_databases(write)
        finally:
            if write.outer:
                write.outer.refusals += write.refusals
            else:
                for send in write.refusals:
                    send()


def open_write(using: str) -> Write | None:
    """Return the innermost write that is under way on this connection."""
    return _innermost.get(connections[using])


@contextmanager
def _innermost_for_now(write: Write) -> Iterator[None]:
    connection = write.store.connection
    _innermost[connection] = write
    try:
        yield
    finally:
        if write.outer:
            _innermost[connection] = write.outer
        else:
            del _innermost[connection]


def _keep_despite_other_databases(write: Write) -> None:
    """An override may have chosen this database. The write around it cannot take this one back."""
    for connection in connections.all(initialized_only=True) if _innermost else ():
        if around := _innermost.get(connection):
            stored = set(map(id, write.instances))
            for other in around._nesting():
                other._undo = [entry for entry in other._undo if id(entry[0]) not in stored]


def _noted(write: Write, instances: Sequence[Model], error: LockError) -> LockError:
    acting = acting_owner.get()
    owner = acting.owner if acting else None
    write.refusals.append(partial(signals.refused, instances, write.using, owner, error))
    return error


def _is_rival(lease: StoredLease) -> bool:
    return lease.owner not in acting_digests()
