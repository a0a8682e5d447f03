"""``UnitOfWork``: when leases are taken, and how the work ends."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from enum import Enum
from functools import partial
from typing import Any, Literal, Self, TypeVar

from django.db import DEFAULT_DB_ALIAS, Error, connections, transaction
from django.db.models import Manager, Model, QuerySet

from locking import conf
from locking.conf import Duration
from locking.exceptions import LockBackendError, LockError, ObjectDeleted, ObjectOutdated
from locking.guards.writes import Write, writing
from locking.leases.acquiring import make_acquisition, obtain
from locking.leases.blocks import owner_for_block, release_after
from locking.leases.held import Lock, merge, relying_on
from locking.owners import Owner, current_flow
from locking.rows.tables import rows_of
from locking.rows.versions import fresh_copies, is_gone, stale_error
from locking.rows.wholes import wholes_joined
from locking.scopes import Scoped
from locking.signals import logger
from locking.store import store_for
from locking.store.fences import Fence
from locking.store.receipts import collect_receipt, leave_receipt
from locking.store.transactions import hooks_last
from locking.unit_of_work.callbacks import Callback, call_all
from locking.unit_of_work.flushing import (
    follow_side_effects,
    lock_wholly,
    restoring_on_error,
    write_all,
)
from locking.unit_of_work.identity import IdentityMap
from locking.unit_of_work.tracking import Tracked, note_written

M = TypeVar("M", bound=Model)

_current: Scoped[UnitOfWork] = Scoped("locking.unit_of_work")


class Style(Enum):
    """When a unit of work takes its leases."""

    PESSIMISTIC = "pessimistic"  # At the first change to a tracked object.
    OPTIMISTIC = "optimistic"  # During the flush.
    EXPLICIT = "explicit"  # Only in work.lock().


class UnitOfWork:
    """Tracks objects, takes their leases, and writes their changes in one transaction.

    It serves one request or job, in one thread or task. As a context manager, it commits on a
    clean exit and rolls back on an exception.
    """

    def __init__(
        self,
        *,
        style: Style = Style.PESSIMISTIC,
        on_outdated: Literal["raise", "reload"] = "raise",
        owner: Owner | None = None,
        ttl: Duration | None = None,
        wait: Duration = 0,
        using: str | None = None,
    ) -> None:
        if on_outdated not in {"raise", "reload"}:
            raise ValueError(f"on_outdated must be 'raise' or 'reload', not {on_outdated!r}.")
        self._reloads = on_outdated == "reload"
        self._ttl, self._wait = conf.clean_ttl(ttl), conf.clean_wait(wait)
        self._home = current_flow()
        self._acting = owner_for_block(owner)
        self._held = Lock(self._acting.owner, (), Fence(using or DEFAULT_DB_ALIAS, {}, 0))
        self._objects = IdentityMap(using, self._before_change, self._before_write)
        self._on_commit: list[Callback] = []
        self._on_rollback: list[Callback] = []
        # For the last write, if the caller can undo it. Undoing an earlier one undoes that too.
        self._receipt: int | None = None
        self._context: ExitStack | None = None
        self._ended = self._flushing = False
        self.style = style

    @classmethod
    def current(cls) -> UnitOfWork | None:
        """Return the innermost unit whose ``with`` block this thread or task is in."""
        work = _current.get()
        return work if work and not work._ended and work._home == current_flow() else None

    @property
    def style(self) -> Style:
        """Setting it affects later locks only."""
        return self._style

    @style.setter
    def style(self, style: Style) -> None:
        self._check_usable()
        self._style = Style(style)

    def __enter__(self) -> Self:
        self._check_usable()
        if self._context:
            raise RuntimeError("This unit of work has been entered already.")
        self._context = ExitStack()
        self._context.enter_context(relying_on(self._held, self._acting))
        self._context.enter_context(_current.set(self))
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if self._context:
            self._context.close()
        try:
            if error is None and not self._ended:
                self.commit()
        except BaseException as failure:
            error = failure
            raise
        finally:
            if not self._ended:
                self._roll_back(error)

    def get(self, source: type[M] | Manager[M] | QuerySet[M], /, **lookup: Any) -> M:
        """Read an object and track it. The same row always gives the same instance."""
        self._check_usable()
        return self._objects.get(source, lookup)

    def add(self, *instances: Model) -> None:
        """Track objects, stored or new."""
        self._check_usable()
        self._objects.add(instances)

    def delete(self, *instances: Model) -> None:
        """Delete the objects at the next flush."""
        self._check_usable()
        objects = self._objects.add(instances)
        if self._style is Style.PESSIMISTIC:
            self._lease(objects)
        for tracked in objects:
            tracked.to_delete = True
            if tracked.is_new:
                self._objects.forget(tracked.instance)

    def lock(self, *instances: Model) -> None:
        """Track the objects and take their leases now, in any style."""
        self._check_usable()
        self._lease(self._objects.add(instances))

    def renew(self) -> None:
        """Start the time of the unit's leases afresh. Long work must, or pass ``ttl``."""
        self._check_usable()
        self._held.renew()

    def flush(self) -> None:
        """Write every change in one transaction, for good, and keep the leases."""
        with self._before_hooks():
            self._flush(last=False)

    def commit(self) -> None:
        """Flush, release the leases and end. If the flush fails, the unit stays open."""
        with ExitStack() as afterwards, self._before_hooks():
            self._flush(last=True)
            self._end()
            afterwards.callback(self._finish_commit)

    def rollback(self) -> None:
        """Discard what was not flushed, release the leases and end."""
        self._check_usable()
        self._roll_back(None)

    def on_commit(self, callback: Callback) -> None:
        """Call this once the work is committed: inside ``atomic()``, when that is."""
        self._on_commit.append(self._checked_callback(callback))

    def on_rollback(self, callback: Callback) -> None:
        self._on_rollback.append(self._checked_callback(callback))

    @contextmanager
    def _before_hooks(self) -> Iterator[None]:
        """Receivers' ``on_commit()`` hooks run after the block, as the unit's owner and fenced."""
        self._check_usable()
        connection = connections[self._objects.using or DEFAULT_DB_ALIAS]
        with relying_on(self._held, self._acting), hooks_last(connection):
            yield

    def _flush(self, *, last: bool) -> None:
        objects = [tracked for tracked in self._objects if not tracked.is_deleted]
        pending = [tracked for tracked in objects if tracked.is_pending]
        if not (pending or self._receipt):
            return
        if self._style is not Style.EXPLICIT:
            self._lease(pending)
        using = self._objects.using or DEFAULT_DB_ALIAS
        undoable = not last and store_for(using).in_transaction()
        with (
            self._in_flush(),
            self._forgetting_stale(),
            restoring_on_error(objects),
            writing(using, [tracked.instance for tracked in objects]) as write,
        ):
            receipt = self._renew_receipt(write, needed=undoable)
            if pending:
                self._write(write, pending)
        self._receipt = receipt
        for tracked in pending:
            self._objects.written(tracked)
        for tracked in objects:
            tracked.note_version()  # Wholes have followed their parts.

    def _write(self, write: Write, pending: list[Tracked]) -> None:
        using, stored = write.using, [tracked for tracked in pending if not tracked.is_new]
        # All at once, in the protocol's order, so that two flushes cannot deadlock.
        write.rows.claim(
            existing=[tracked.instance for tracked in stored],
            inserts={tracked.instance.__class__ for tracked in pending if tracked.is_new},
            rows=wholes_joined((tracked.instance for tracked in pending), using),
        )
        if write.rows.checked:
            lock_wholly(write, stored)
            self._catch_up(
                [t for t in stored if not (t.has_version and write.rows.is_current(t.instance))],
                using,
            )

        def before_each(tracked: Tracked) -> None:
            if write.rows.checked and len(pending) > 1:
                follow_side_effects(tracked, using)

        write_all([tracked for tracked in pending if tracked.is_pending], using, before_each)
        note_written(pending, using)

    def _renew_receipt(self, write: Write, *, needed: bool) -> int | None:
        if self._receipt and not collect_receipt(write.store, self._receipt):
            raise LockBackendError(
                "an earlier flush() or save() of this unit of work has been rolled back. "
                "Roll the unit back, and do the work again in a new one."
            )
        return leave_receipt(write.store) if needed else None

    def _before_write(self, tracked: Tracked, write: Write) -> None:
        """The object's own ``save()`` or ``delete()`` is about to run, outside a flush."""
        if write.using != self._objects.using:
            return
        write.on_rollback(tracked.instance, partial(setattr, self, "_receipt", self._receipt))
        self._receipt = self._renew_receipt(write, needed=write.store.in_callers_transaction())
        if write.rows.checked and not (tracked.has_version or tracked.is_new):
            write.rows.lock(rows_of([tracked.instance]))
            lock_wholly(write, [tracked])
            self._catch_up([tracked], write.using)

    def _finish_commit(self) -> None:
        try:
            release_after(self._held, None)
        except LockError:
            # The work is stored. An error now would invite the caller to do it again.
            logger.warning("Could not release %r. It will expire.", self._held, exc_info=True)
        if self._on_commit:
            transaction.on_commit(partial(call_all, self._on_commit), using=self._objects.using)

    def _before_change(self, tracked: Tracked) -> None:
        self._check_usable()
        if self._style is Style.PESSIMISTIC:
            self._lease([tracked])

    def _lease(self, objects: Sequence[Tracked]) -> None:
        objects = [tracked for tracked in objects if not (tracked.leased or tracked.is_new)]
        if not objects:
            return
        acquisition = make_acquisition(
            [tracked.instance for tracked in objects],
            self._acting,
            ttl=self._ttl,
            wait=self._wait,
            on_outdated="ignore" if self._reloads else "raise",
            using=self._objects.using,
        )
        acquisition.for_block = True
        with self._forgetting_stale():
            held = obtain(acquisition)
            try:
                outdated = set(map(id, held.outdated))
                suspects = [t for t in objects if id(t.instance) in outdated or not t.has_version]
                self._catch_up(suspects, acquisition.selection.using)
            except BaseException as error:
                release_after(held, error)
                raise
        merge(self._held, held)
        for tracked in objects:
            tracked.leased = True

    def _catch_up(self, suspects: Sequence[Tracked], using: str) -> None:
        """Refuse or reload the outdated ones. Without a version, only reading the row can tell."""
        copies = fresh_copies([tracked.instance for tracked in suspects], using)
        for tracked, current in zip(suspects, copies, strict=True):
            if current is None:
                raise stale_error(tracked.instance, None)
            if not (tracked.has_version or tracked.is_behind(current)):
                continue
            if not (self._reloads and not is_gone(current) and tracked.rebase(current)):
                raise stale_error(tracked.instance, current)

    @contextmanager
    def _forgetting_stale(self) -> Iterator[None]:
        """So that ``get()`` reads the row again, and the work can go on."""
        try:
            yield
        except (ObjectOutdated, ObjectDeleted) as error:
            self._objects.forget(error.target)
            raise

    @contextmanager
    def _in_flush(self) -> Iterator[None]:
        self._flushing = True
        try:
            yield
        finally:
            self._flushing = False

    def _roll_back(self, error: BaseException | None) -> None:
        for tracked in self._objects:
            tracked.revert()
        self._end()
        try:
            if self._receipt:
                with suppress(Error):  # In a broken transaction, it goes with the rest.
                    collect_receipt(store_for(self._objects.using or ""), self._receipt)
            release_after(self._held, error)
        finally:
            call_all(self._on_rollback, quietly=error is not None)

    def _end(self) -> None:
        self._ended = True
        for tracked in self._objects:
            tracked.stop()

    def _checked_callback(self, callback: Callback) -> Callback:
        self._check_usable(during_flush=True)
        if not callable(callback):
            raise TypeError(f"Expected a function, not {type(callback).__name__}.")
        return callback

    def _check_usable(self, *, during_flush: bool = False) -> None:
        if self._ended:
            raise RuntimeError("This unit of work has ended. Begin a new one.")
        if self._home != current_flow():
            raise RuntimeError("This unit of work belongs to another thread or task.")
        if self._flushing and not during_flush:
            raise RuntimeError("This unit of work is being flushed, and can take no more work.")
