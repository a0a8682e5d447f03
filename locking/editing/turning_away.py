"""Answers a refusal with a message on another page, where no form is left to hand back."""

from __future__ import annotations

from collections.abc import Callable
from functools import wraps
from typing import Any

from django.contrib import messages
from django.db import DEFAULT_DB_ALIAS, connections
from django.http import HttpRequest, HttpResponse, HttpResponseRedirect
from django.utils.translation import gettext as _

from locking.editing.browsers import is_from_a_script
from locking.editing.logins import passing_own_pages, taking_back_messages
from locking.editing.problems import problem_for
from locking.exceptions import LockError
from locking.guards.requests import is_from_a_commit_hook

View = Callable[..., Any]


def turn_away(
    request: HttpRequest, error: Exception, cause: str, url: str, say: View | None = None
) -> HttpResponse:
    text = _("That could not be done. %s") % cause
    if say:
        say(request, text, messages.ERROR)
    else:
        messages.error(request, text, fail_silently=True)
    if is_from_a_script(request) and isinstance(error, LockError):
        # It would follow a redirect unseen, use the message up, and take the answer for success.
        status = problem_for(error, DEFAULT_DB_ALIAS).status
        return HttpResponse(text, "text/plain; charset=utf-8", status=status)
    return HttpResponseRedirect(url)


def with_messages(
    view: View, explain: Callable[[HttpRequest, LockError], str], home: Callable[[], str]
) -> View:
    """Have a view pass its login's pages. A refused POST goes back to its page, a GET home."""

    @wraps(view)
    def guarded(request: HttpRequest, *args: Any, **kwargs: Any) -> Any:
        try:
            with passing_own_pages(request), taking_back_messages(request):
                return view(request, *args, **kwargs)
        except LockError as error:
            is_post = request.method == "POST"
            if is_from_a_commit_hook(error) or (request.path == home() and not is_post):
                raise
            url = request.get_full_path() if is_post else home()
            response = turn_away(request, error, explain(request, error), url)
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
