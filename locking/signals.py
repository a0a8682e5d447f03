"""Events in the life of a lease, and the receivers that write them to the ``locking`` logger.

Each is sent once a call, with ``targets``, ``using`` and the arguments named below. Like
``post_save``, a signal sent inside a transaction comes before the commit.
"""

import logging
from collections.abc import Sequence
from typing import Any

from django.dispatch import Signal

from locking.exceptions import LockBackendError, LockError, describe, first_few
from locking.owners import Holder, Owner

__all__ = ["lease_acquired", "lease_broken", "lease_refused", "lease_released"]

logger = logging.getLogger("locking")

lease_acquired = Signal()  # owner, shared, expires_at
lease_released = Signal()  # owner (None at logout)
lease_broken = Signal()  # holders, by
lease_refused = Signal()  # owner (None for a write by nobody in particular), error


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
    _log(logging.INFO, targets, "%s: refused to %r. %s", owner, error)
    _send(lease_refused, targets, using, owner=owner, error=error)


def _send(signal: Signal, targets: Sequence[object], using: str, **facts: Any) -> None:
    # A failing receiver must not leave a lease behind that nobody knows of. Django logs it.
    if signal.receivers:
        signal.send_robust(sender=None, targets=tuple(targets), using=using, **facts)


def _log(level: int, targets: Sequence[object], message: str, *args: object) -> None:
    if logger.isEnabledFor(level):
        logger.log(level, message, first_few(targets, describe) or "Several rows", *args)
