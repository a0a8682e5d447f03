"""Problem documents for DRF's own errors, and as DRF's responses."""

from __future__ import annotations

from typing import Any

from django.core.exceptions import PermissionDenied
from django.http import Http404
from django.utils.translation import gettext as _
from rest_framework.exceptions import APIException, ValidationError
from rest_framework.response import Response

from locking.editing.problems import MEDIA_TYPE, Problem, not_found
from locking.owners import well_formed


def as_response(problem: Problem, request: Any) -> Response:
    renderer = getattr(request, "accepted_renderer", None)
    media_type = MEDIA_TYPE if getattr(renderer, "format", "json") == "json" else None
    return Response(
        problem.document, problem.status, headers=problem.headers, content_type=media_type
    )


def invalid(errors: Any) -> Problem:
    # A message may quote what was sent.
    return Problem(400, "invalid", _("The request is not valid."), errors=well_formed(errors))


def problem_for_drfs(error: Exception) -> Problem | None:
    """Word the errors that are otherwise the exception handler's."""
    if isinstance(error, Http404):
        return not_found()
    if isinstance(error, ValidationError):
        return invalid(error.detail)
    if isinstance(error, PermissionDenied):
        return Problem(403, "permission_denied", _("You do not have permission to do this."))
    if isinstance(error, APIException):
        return Problem(error.status_code, error.default_code, str(error.detail))
    return None
