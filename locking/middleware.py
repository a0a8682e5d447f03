"""Answers the refusals that escape a project's views."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from asgiref.sync import iscoroutinefunction, markcoroutinefunction
from django.db import DEFAULT_DB_ALIAS, Error, router
from django.db.models import Model, QuerySet
from django.http import HttpRequest, HttpResponse, JsonResponse
from django.utils.cache import add_never_cache_headers

from locking.editing.browsers import wants_a_page
from locking.editing.logins import passing_own_pages
from locking.editing.problems import MEDIA_TYPE, problem_for
from locking.editing.refusal_page import render_refusal
from locking.exceptions import LockBackendError, LockError
from locking.guards.requests import is_from_a_commit_hook
from locking.signals import logger

__all__ = ["LockingMiddleware"]


class LockingMiddleware:
    """Turns a ``LockError`` into a response, and lets a request write past its login's pages."""

    sync_capable = async_capable = True

    def __init__(self, get_response: Callable[[HttpRequest], Any]) -> None:
        self.get_response = get_response
        self._is_async = iscoroutinefunction(get_response)
        if self._is_async:
            markcoroutinefunction(self)

    def __call__(self, request: HttpRequest) -> Any:
        if self._is_async:
            return self._acall(request)
        with passing_own_pages(request):
            return self.get_response(request)

    async def _acall(self, request: HttpRequest) -> Any:
        with passing_own_pages(request):
            return await self.get_response(request)

    def process_exception(self, request: HttpRequest, exception: Exception) -> HttpResponse | None:
        # After a commit the change is stored. Told that it was refused, the user would resend it.
        if not isinstance(exception, LockError) or is_from_a_commit_hook(exception):
            return None
        if isinstance(exception, LockBackendError):
            # Django logs a response's status, but not its cause.
            logger.warning("The database failed a request.", exc_info=exception)
        problem = problem_for(exception, _database_of(exception), _user_of(request))
        if wants_a_page(request):
            response = HttpResponse(render_refusal(request, exception, problem))
        else:
            response = JsonResponse(problem.document, content_type=MEDIA_TYPE)
        response.status_code = problem.status
        for name, value in problem.headers.items():
            response[name] = value
        add_never_cache_headers(response)
        return response


def _user_of(request: HttpRequest) -> Any:
    user = getattr(request, "user", None)
    try:
        return user if user and user.is_authenticated else None
    except Error:  # It is read on first use, and the view has left its transaction broken.
        return None


def _database_of(error: LockError) -> str:
    target = getattr(error, "target", None)
    if isinstance(target, Model):
        return router.db_for_write(target.__class__, instance=target)
    model = target.model if isinstance(target, QuerySet) else target
    return router.db_for_write(model) if isinstance(model, type) else DEFAULT_DB_ALIAS
