"""Refusals as RFC 9457 problem documents."""

from __future__ import annotations

import math
from http import HTTPStatus
from typing import Any

from django.core.exceptions import PermissionDenied
from django.http import Http404
from django.utils.translation import gettext as _
from rest_framework.exceptions import APIException, ValidationError
from rest_framework.response import Response

from locking.drf.serializers import HolderSerializer
from locking.exceptions import LockError, LockLost, LockNotAvailable, ObjectDeleted, ObjectOutdated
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

    def response(self, request: Any) -> Response:
        renderer = getattr(request, "accepted_renderer", None)
        content_type = MEDIA_TYPE if getattr(renderer, "format", "json") == "json" else None
        return Response(self.document, self.status, headers=self.headers, content_type=content_type)


def not_found() -> Problem:
    # One answer for deleted and hidden rows, so that it tells nothing about either.
    return Problem(404, "not_found", _("It does not exist, or has been deleted."))


def outdated(status: int) -> Problem:
    return Problem(status, "outdated", _("It has changed since you read it."))


def invalid(errors: Any) -> Problem:
    return Problem(400, "invalid", _("The request is not valid."), errors=errors)


def problem_for(error: Problem | LockError, using: str) -> Problem:
    match error:
        case Problem():
            return error
        case LockNotAvailable():
            return _locked(error, using)
        case ObjectOutdated():
            return outdated(409)
        case ObjectDeleted():
            return not_found()
        case LockLost():
            detail = _("The lease of this Lock-Token has expired, or was broken or released.")
            return Problem(409, "lock_lost", detail, reason=error.reason)
    problem = Problem(503, "backend_error", _("The database failed. Try again."))
    problem.headers["Retry-After"] = "1"
    return problem


def problem_for_any(error: Exception, using: str) -> Problem | None:
    """Like ``problem_for``, and for the errors that are otherwise the exception handler's."""
    if isinstance(error, Http404):
        return not_found()
    if isinstance(error, ValidationError):
        return invalid(error.detail)
    if isinstance(error, PermissionDenied):
        return Problem(403, "permission_denied", _("You do not have permission to do this."))
    if isinstance(error, APIException):
        return Problem(error.status_code, error.default_code, str(error.detail))
    return problem_for(error, using) if isinstance(error, Problem | LockError) else None


def _locked(error: LockNotAvailable, using: str) -> Problem:
    holders, seconds = error.holders, 1
    detail = _("It is being changed at this moment.")
    if holders:
        detail = _("It is held by %s.") % ", ".join(h.label or _("someone else") for h in holders)
        left = max(holder.expires_at for holder in holders) - to_datetime(store_for(using).now())
        seconds = max(1, math.ceil(left.total_seconds()))
    problem = Problem(423, "locked", detail, holders=HolderSerializer(holders, many=True).data)
    problem.headers["Retry-After"] = str(seconds)
    return problem
