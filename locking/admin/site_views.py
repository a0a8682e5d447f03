"""The other views of an admin site, such as the one for changing your own password."""

from __future__ import annotations

from collections.abc import Callable
from functools import wraps
from typing import Any

from asgiref.sync import iscoroutinefunction
from django.db import connections
from django.http import HttpRequest
from django.urls import URLPattern, reverse

from locking.admin.responses import turn_away
from locking.editing.logins import passing_own_pages, taking_back_messages
from locking.exceptions import LockError
from locking.guards.requests import is_from_a_commit_hook

View = Callable[..., Any]


def guard_site(site: Any) -> None:
    """Have the site's own views pass their login's pages, and answer a refusal with a message."""
    if "get_urls" in vars(site):
        return
    get_urls = site.get_urls

    def guarding() -> list[Any]:
        patterns: list[Any] = get_urls()
        for pattern in patterns:  # Those of each model's admin come in a resolver.
            if isinstance(pattern, URLPattern) and not iscoroutinefunction(pattern.callback):
                pattern.callback = _guarded(site, pattern.callback)
        return patterns

    site.get_urls = guarding


def _guarded(site: Any, view: View) -> View:
    @wraps(view)
    def guarded(request: HttpRequest, *args: Any, **kwargs: Any) -> Any:
        try:
            with passing_own_pages(request), taking_back_messages(request):
                return view(request, *args, **kwargs)
        except LockError as error:
            index = reverse("admin:index", current_app=site.name)
            is_post = request.method == "POST"
            if is_from_a_commit_hook(error) or (request.path == index and not is_post):
                raise
            url = request.get_full_path() if is_post else index
            response = turn_away(site, request, error, url)
            _roll_back_request(view)
            return response

    return guarded


def _roll_back_request(view: View) -> None:
    """Under ``ATOMIC_REQUESTS``, as the exception would have."""
    exempt = getattr(view, "_non_atomic_requests", ())
    for connection in connections.all(initialized_only=True):
        is_atomic = connection.settings_dict["ATOMIC_REQUESTS"] and connection.in_atomic_block
        if is_atomic and connection.alias not in exempt:
            connection.set_rollback(True)
