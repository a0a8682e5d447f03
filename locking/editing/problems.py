"""Refusals as RFC 9457 problem documents, for the API and for any other view."""

from __future__ import annotations

import math
from datetime import UTC, datetime
from http import HTTPStatus
from typing import Any

from django.db import Error
from django.utils.translation import gettext as _

from locking.editing.wording import name_of
from locking.exceptions import LockError, LockLost, LockNotAvailable, ObjectDeleted, ObjectOutdated
from locking.owners import Holder
from locking.store import store_for
from locking.store.records import to_datetime

MEDIA_TYPE = "application/problem+json"


class Problem(Exception):
    """An answer that a client can act on. ``code`` is stable; ``detail`` is for people."""

    def __init__(self, status: int, code: str, detail: str, **members: Any) -> None:
        super().__init__(detail)
        self.status = status
        self.headers: dict[str, str] = {}
        self.document = {
            "type": "about:blank",
            "title": HTTPStatus(status).phrase,
            "status": status,
            "code": code,
            "detail": detail,
            **members,
        }


def not_found() -> Problem:
    # One answer for deleted and hidden rows, so that it tells nothing about either.
    return Problem(404, "not_found", _("It does not exist, or has been deleted."))


def outdated(status: int) -> Problem:
    return Problem(status, "outdated", _("It has changed since you read it."))


def problem_for(
    error: Problem | LockError, using: str, user: Any = None, *, name_holders: bool = True
) -> Problem:
    """Word a refusal for this user. With no user, it is for anyone to read."""
    match error:
        case Problem():
            return error
        case LockNotAvailable():
            return _locked(error, using, user, name_holders)
        case ObjectOutdated():
            return outdated(409)
        case ObjectDeleted():
            return not_found()
        case LockLost():
            detail = _("The lease that this relied on has expired, or was broken or released.")
            return Problem(409, "lock_lost", detail, reason=error.reason)
    problem = Problem(503, "backend_error", _("The database failed. Try again."))
    problem.headers["Retry-After"] = "1"
    return problem


def holder_document(holder: Holder, user: Any) -> dict[str, Any]:
    """Describe a holder to this user. The public learns only the label and the times."""
    is_known = getattr(user, "is_authenticated", False)
    user_id = holder.user_id if is_known else None
    return {
        "label": holder.label,
        "user_id": user_id if isinstance(user_id, int | None) else str(user_id),
        "info": holder.info if is_known else {},
        "shared": holder.shared,
        "acquired_at": _instant(holder.acquired_at),
        "expires_at": _instant(holder.expires_at),
    }


def timed_holder_document(holder: Holder, user: Any, now: datetime) -> dict[str, Any]:
    """For answers that have no Retry-After to say how long the lease has left."""
    return {**holder_document(holder, user), "expires_in": seconds_until(holder.expires_at, now)}


def seconds_until(moment: datetime, now: datetime) -> float:
    """Both are by the database's clock, so the client's own need not be right."""
    return max(0, round((moment - now).total_seconds(), 3))


def _instant(value: datetime) -> str:
    return value.astimezone(UTC).isoformat().replace("+00:00", "Z")


def _locked(error: LockNotAvailable, using: str, user: Any, name_holders: bool) -> Problem:
    named, seconds = error.holders if name_holders else [], 1
    detail = _("It is being changed at this moment.")
    if error.holders:
        detail = _("It is held by %s.") % (", ".join(map(name_of, named)) or _("someone else"))
        left = max(holder.expires_at for holder in error.holders) - _now(using)
        seconds = max(1, math.ceil(left.total_seconds()))
    problem = Problem(423, "locked", detail, holders=[holder_document(h, user) for h in named])
    problem.headers["Retry-After"] = str(seconds)
    return problem


def _now(using: str) -> datetime:
    try:
        return to_datetime(store_for(using).now())
    except Error:  # The view has left its transaction broken. For a hint, our own clock will do.
        return datetime.now(UTC)
