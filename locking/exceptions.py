"""The ways a lease or a write is refused. Each carries its facts as attributes, and pickles.

A task queue that stores results as JSON builds an error again with ``type(error)(*error.args)``.
So each also takes its own message in place of its facts.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

from concurrency.exceptions import RecordModifiedError
from django.db import DatabaseError, OperationalError
from django.db.models import Model, QuerySet

if TYPE_CHECKING:
    from locking.owners import Holder

__all__ = [
    "LockBackendError",
    "LockError",
    "LockLost",
    "LockNotAvailable",
    "ObjectDeleted",
    "ObjectOutdated",
]

LOSSES: dict[Literal["expired", "broken"] | None, str] = {
    "expired": "The lease has expired.",
    "broken": "The lease was broken.",
    None: "The lease is no longer held.",
}
FAILURE = "The database could not complete the operation: "


class Difference(NamedTuple):
    """One field's value on the refused copy, and in the database."""

    ours: Any
    theirs: Any


class LockError(Exception):
    """Base class of every refusal."""

    def __reduce__(self) -> tuple[Any, ...]:
        # The constructors take facts, not the message that is kept in ``args``.
        return _unpickle, (type(self), self.args), self.__dict__


class LockNotAvailable(LockError):
    """Another owner holds the target. ``holders`` is empty if their transaction is still open."""

    def __init__(self, target: object = None, holders: Iterable[Holder] = ()) -> None:
        self.target = None if isinstance(target, str) else target
        self.holders = list(holders)
        if isinstance(target, str):
            super().__init__(target)
        elif self.holders:
            super().__init__(f"{describe(target)} is held by {first_few(self.holders)}.")
        else:
            super().__init__(f"{describe(target)} is in use by a transaction that is still open.")


class ObjectOutdated(LockError, RecordModifiedError):  # type: ignore[misc]
    """The target changed after it was read. ``current`` is ``None`` unless it is one row."""

    def __init__(
        self,
        target: object,
        current: Model | None = None,
        differences: Mapping[str, Difference] | None = None,
    ) -> None:
        self.current = current
        self.differences = dict(differences or {})
        message, target = _told(target, "has changed since it was read")
        RecordModifiedError.__init__(self, message, target=target)


class ObjectDeleted(LockError, DatabaseError):
    """The row is gone, physically or logically. Django's own forced update raises that base."""

    def __init__(self, target: object) -> None:
        message, self.target = _told(target, "has been deleted")
        super().__init__(message)


class LockLost(LockError):
    """A lease that the caller relies on is no longer live. ``reason`` says why, where known."""

    def __init__(self, reason: str | None = None) -> None:
        reasons = {message: known for known, message in LOSSES.items()}
        self.reason = next((known for known in LOSSES if known == reason), reasons.get(str(reason)))
        super().__init__(LOSSES[self.reason] if reason == self.reason else reason)


class LockBackendError(LockError, OperationalError):
    """The database failed, or ended a deadlock at our expense. Retry the transaction."""

    def __init__(self, cause: BaseException | str) -> None:
        self.cause = cause.removeprefix(FAILURE) if isinstance(cause, str) else cause
        super().__init__(f"{FAILURE}{self.cause}")


def describe(target: object) -> str:
    """Name a target for an error or a log, with no query and none of its content but the key."""
    if isinstance(target, Model):
        key = target.pk if isinstance(target.pk, int | tuple | None) else str(target.pk)
        return target._meta.label if key is None else f"{target._meta.label} {key!r}"
    if isinstance(target, QuerySet):
        return f"A queryset of {target.model._meta.label}"
    if isinstance(target, type):
        return str(target._meta.label) if hasattr(target, "_meta") else target.__name__
    return "The target"


def first_few(items: Sequence[Any], name: Callable[[Any], str] = str, limit: int = 5) -> str:
    more = f" and {len(items) - limit} more" if len(items) > limit else ""
    return ", ".join(map(name, items[:limit])) + more


def _told(target: object, what: str) -> tuple[str, object]:
    """Return the message and the target, given either."""
    return (target, None) if isinstance(target, str) else (f"{describe(target)} {what}.", target)


def _unpickle(cls: type[LockError], args: tuple[Any, ...]) -> LockError:
    error = cls.__new__(cls)
    error.args = args
    return error
