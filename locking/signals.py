"""Events in the life of a lease, and the receivers that write them to the ``locking`` logger.

Each is sent once a call, with ``targets``, ``using`` and the arguments named below. Like
``post_save``, a signal sent inside a transaction comes before the commit.
"""

import logging
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from functools import wraps
from typing import Any

from asgiref.sync import async_to_sync
from django.db import connections, transaction
from django.db.backends.base.base import BaseDatabaseWrapper
from django.db.models import Model
from django.db.models.signals import pre_save
from django.dispatch import Signal

from locking.exceptions import LockBackendError, LockError, describe, first_few
from locking.owners import Holder, Owner

__all__ = ["lease_acquired", "lease_broken", "lease_refused", "lease_released"]

logger = logging.getLogger("locking")

Receiver = Callable[..., Any]


class IsolatedSignal(Signal):
    """Runs each receiver in a savepoint, so that its database errors stay its own.

    No public hook comes between one receiver and the next.
    """

    def _live_receivers(self, sender: Any) -> Any:
        plain, coroutines = super()._live_receivers(sender)
        adapted: list[Any] = [wraps(each)(async_to_sync(each)) for each in coroutines]
        return [_isolated(receiver) for receiver in (*plain, *adapted)], []


def pre_save_receivers(model: type[Model]) -> list[Receiver]:
    plain, coroutines = pre_save._live_receivers(model)
    return [*plain, *coroutines]


lease_acquired = IsolatedSignal()  # owner, shared, expires_at
lease_released = IsolatedSignal()  # owner (None at logout)
lease_broken = IsolatedSignal()  # holders, by
lease_refused = IsolatedSignal()  # owner (None for a write by nobody in particular), error


def acquired(targets: Sequence[object], using: str, lock: Any, shared: bool) -> None:
    owner = lock.owner
    _log(logging.DEBUG, targets, "%s: acquired by %r.", owner)
    if lease_acquired.receivers:
        _send(
            lease_acquired, targets, using, owner=owner, shared=shared, expires_at=lock.expires_at
        )


def released(targets: Sequence[object], using: str, owner: Owner | None) -> None:
    _log(logging.DEBUG, targets, "%s: released by %r.", owner)
    _send(lease_released, targets, using, owner=owner)


def broken(targets: Sequence[object], using: str, holders: list[Holder], by: object) -> None:
    breaker = by if by is None or isinstance(by, Owner) else str(by)
    _log(logging.WARNING, targets, "%s: lease of %s broken by %r.", first_few(holders), breaker)
    _send(lease_broken, targets, using, holders=holders, by=by)


def refused(targets: Sequence[object], using: str, owner: Owner | None, error: LockError) -> None:
    # One refusal may pass through several guards on its way out.
    if isinstance(error, LockBackendError) or vars(error).get("_reported"):
        return
    vars(error)["_reported"] = True
    whom = f" to {owner!r}" if owner else ""
    _log(logging.INFO, targets, "%s: refused%s. %s", whom, error)
    _send(lease_refused, targets, using, owner=owner, error=error)


def _send(signal: Signal, targets: Sequence[object], using: str, **facts: Any) -> None:
    if not signal.receivers:
        return
    usable = _in_usable_transactions()
    # A failing receiver must not leave a lease behind that nobody knows of. Django logs it.
    signal.send_robust(sender=None, targets=tuple(targets), using=using, **facts)
    if any(connection.needs_rollback for connection in usable):
        # No savepoint helps against a cut connection, or a deadlock on MariaDB.
        raise LockBackendError("the transaction was lost while a signal's receiver ran.")


def _isolated(receiver: Receiver) -> Receiver:
    @wraps(receiver)
    def isolated(**facts: Any) -> Any:
        usable = _in_usable_transactions()
        with ExitStack() as savepoints:
            for connection in usable:
                savepoints.enter_context(transaction.atomic(connection.alias))
            result = receiver(**facts)
            for connection in usable:  # Or its writes would be undone with nothing in the log.
                connection.validate_no_broken_transaction()
            return result

    return isolated


def _in_usable_transactions() -> list[BaseDatabaseWrapper]:
    return [
        connection
        for connection in connections.all(initialized_only=True)
        if connection.connection and not (connection.autocommit or connection.needs_rollback)
    ]


def _log(level: int, targets: Sequence[object], message: str, *args: object) -> None:
    if logger.isEnabledFor(level):
        logger.log(level, message, first_few(targets, describe) or "Several rows", *args)
