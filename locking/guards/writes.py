"""One write: a transaction that is all or nothing, in the database and in memory."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from typing import NamedTuple

from django.db import connections
from django.db.backends.base.base import BaseDatabaseWrapper
from django.db.models import Model

from locking import signals
from locking.exceptions import LockError
from locking.guards.copies import Copies, Memento, by_row
from locking.guards.locked_rows import LockedRows
from locking.owners import acting_owner
from locking.rows import own_moves
from locking.rows.tables import Row
from locking.rows.versions import Moves, knows_version, version_in_memory
from locking.scopes import Scoped
from locking.store import store_for
from locking.store.executor import Busy
from locking.store.transactions import hooks_last

_unguarded: Scoped[bool] = Scoped("locking.unguarded")
_overwriting: Scoped[bool] = Scoped("locking.overwriting")
# By connection, not by context: a thread that a receiver starts shares none of its transaction.
_innermost: dict[BaseDatabaseWrapper, Write] = {}


@contextmanager
def unguarded() -> Iterator[None]:
    """For repairs: skip the lease, version and fence checks here. Versions still move."""
    with _unguarded.set(True):
        yield


@contextmanager
def overwriting() -> Iterator[None]:
    """For code that means to replace what is stored: skip the version check here, and no other."""
    with _overwriting.set(True):
        yield


class Discarded(Exception):
    """Rolls a write back, and goes no further."""


class Saving(NamedTuple):
    """The save that a write has let through."""

    instance: Model
    moves_version: bool = True
    # Whether to leave out the exempt fields that the instance has not changed.
    spares_exempt: bool = False


class Write:
    """What a guard works with inside ``writing()``."""

    rows: LockedRows

    def __init__(self, using: str, instances: Sequence[Model]) -> None:
        self.store, self.using = store_for(using), using
        self.outer = _innermost.get(self.store.connection)
        self.copies = Copies(instances)
        in_hand, outer_rows = self.copies.instances, self.outer.rows if self.outer else None
        self.rows = LockedRows(
            self.store, in_hand, outer_rows, not _unguarded.get(), bool(_overwriting.get())
        )
        self.saving: Saving | None = None
        # The instance, by its id(), and the name of the overridden method that it encloses.
        self.override: tuple[int, str] | None = None
        # Copies that follow every move of their versions inside this write, as its own work.
        self.followers: list[Model] = []
        # Django's update_or_create() names the version among the fields that it saves.
        self.is_update_or_create = False
        # Set it to have the write rolled back with no exception.
        self.discarded = False
        # Whether it has been committed or, inside another transaction, kept.
        self.done = False
        self._undo: list[tuple[Model, Callable[[], object]]] = [
            (instance, Memento.of_identity(instance).restore) for instance in in_hand
        ]
        # Signals to send once no write is open: a rollback would take their receivers' rows along.
        self._refusals: list[Callable[[], None]] = []

    def __enter__(self) -> None:
        _innermost[self.store.connection] = self

    def __exit__(self, *error: object) -> None:
        if self.outer:
            _innermost[self.store.connection] = self.outer
        else:
            del _innermost[self.store.connection]

    def on_rollback(self, instance: Model, undo: Callable[[], object]) -> None:
        """Have a change to the instance undone if this write, or one around it, is rolled back."""
        self._undo.append((instance, undo))

    def moved(self, moves: Moves) -> None:
        """Tell the followers of this write, and of those around it, that versions have moved."""
        for around in self.nesting():
            if around.followers:
                self.follow(by_row(around.followers), moves)

    def follow(self, copies: Mapping[Row | None, list[Model]], moves: Moves) -> None:
        """Move along those of the copies that were at their row's old version."""
        for row, (old, new) in moves.items():
            for instance in copies.get(row, ()):
                is_number = knows_version(instance) and type(version_in_memory(instance)) is int
                if is_number and own_moves.counts_as(instance, row, old, self.using):
                    self.on_rollback(instance, Memento.of_identity(instance).restore)
                    own_moves.follow(instance, new)

    def nesting(self) -> list[Write]:
        """This write, and those around it in the same transaction."""
        return [self, *(self.outer.nesting() if self.outer else ())]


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
            with write, write.store.transaction():
                yield write
                if write.discarded:
                    raise Discarded
        except BaseException as error:
            for _, undo in reversed(write._undo):
                undo()
            if isinstance(error, Busy):
                raise _noted(write, instances, write.rows.name_holders()) from error.__cause__
            if isinstance(error, LockError):
                _noted(write, instances, error)
            if not isinstance(error, Discarded):
                raise
        else:
            write.done = True
            if write.outer:
                write.outer._undo += write._undo
            else:
                keep_despite_other_databases(write.copies.instances)
        finally:
            if write.outer:
                write.outer._refusals += write._refusals
            else:
                for send in write._refusals:
                    send()


def open_write(using: str) -> Write | None:
    """Return the innermost write that is under way on this connection."""
    return _innermost.get(connections[using])


def keep_despite_other_databases(instances: Sequence[Model]) -> None:
    """An override may have chosen this database. The write around it cannot take this one back."""
    for connection in connections.all(initialized_only=True) if _innermost else ():
        if around := _innermost.get(connection):
            stored = set(map(id, instances))
            for other in around.nesting():
                other._undo = [entry for entry in other._undo if id(entry[0]) not in stored]


def _noted(write: Write, instances: Sequence[Model], error: LockError) -> LockError:
    acting = acting_owner.get()
    owner = acting.owner if acting else None
    write._refusals.append(partial(signals.refused, instances, write.using, owner, error))
    return error
