"""Tells one login from another, so that nobody is locked out by a page of their own."""

from __future__ import annotations

import secrets
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import partial
from typing import Any

from django.contrib.auth.signals import user_logged_out
from django.db import connections
from django.dispatch import receiver
from django.http import HttpRequest

from locking.exceptions import LockError
from locking.guards.requests import writing_for_request
from locking.guards.writes import Write
from locking.leases.held import remove_leases
from locking.owners import (
    ActingOwner,
    Owner,
    acting_owner,
    owner_for_request,
    request_login,
    secret_digest,
)
from locking.signals import logger
from locking.store import store_for
from locking.store.records import StoredLease, user_text
from locking.store.transactions import wrapping_hooks

# Not the session's key, which changes with a new password and, in a cookie, with every write.
SESSION_KEY = "_locking_login"


def user_of(request: HttpRequest) -> str | None:
    """Return the user's key as leases store it, or ``None`` for an anonymous visitor."""
    return user_text(getattr(getattr(request, "user", None), "pk", None))


def login_of(request: HttpRequest) -> str:
    """Return the name of this login, or "" if it has never taken a lease."""
    if _has_session(request):
        return str(request.session.get(SESSION_KEY, {}).get("name", ""))
    # Nothing tells a user's browsers apart, so they are all one login.
    user = user_of(request)
    return "" if user is None else secret_digest(f"{SESSION_KEY}:{user}")


def remember_login(request: HttpRequest, using: str) -> str:
    """Name this login, and note a database in which it is about to take a lease."""
    if not _has_session(request):
        return login_of(request)
    known = request.session.get(SESSION_KEY) or {"name": secrets.token_hex(16), "databases": []}
    if using not in known["databases"]:
        request.session[SESSION_KEY] = {**known, "databases": [*known["databases"], using]}
    return str(known["name"])


def leases_of_login(request: HttpRequest, using: str) -> list[StoredLease]:
    if not (login := login_of(request)):
        return []
    _, leases = store_for(using).find(user_id=[user_of(request)])
    return [lease for lease in leases if lease.login == login]


def passing_own_pages(request: HttpRequest) -> AbstractContextManager[object]:
    """Like ``acting_as_login()``, but with no owner, and no query unless a page is in the way."""
    return request_login.set(partial(login_of, request))


@contextmanager
def acting_as_login(request: HttpRequest, using: str, owner: Owner | None = None) -> Iterator[None]:
    """Write past the leases of this login's own pages. They will merge when they save."""
    owner = owner or owner_for_request(request)
    counts_as = {owner.digest, *(lease.owner for lease in leases_of_login(request, using))}
    acting = partial(acting_owner.set, ActingOwner(owner, frozenset(counts_as)))
    # Under ATOMIC_REQUESTS its hooks run only after the view, when a page still has its lease.
    with acting(), wrapping_hooks(connections[using], acting):
        yield


@contextmanager
def writing_as_login(
    request: HttpRequest, using: str, owner: Owner | None = None
) -> Iterator[Write]:
    """Run a request's writes as its login, all or nothing."""
    # The login outlasts the write, so that its own pages do not block its on_commit() hooks.
    with (
        taking_back_messages(request),
        acting_as_login(request, using, owner),
        writing_for_request(using) as write,
    ):
        yield write


@contextmanager
def taking_back_messages(request: HttpRequest) -> Iterator[None]:
    """If the block fails, and is rolled back, drop what it said about having succeeded."""
    # The messages framework has no public way to withdraw one.
    queued = getattr(getattr(request, "_messages", None), "_queued_messages", [])
    before = len(queued)
    try:
        yield
    except BaseException:
        del queued[before:]
        raise


@receiver(user_logged_out)
def release_on_logout(request: HttpRequest | None, user: Any, **kwargs: Any) -> None:
    if request is None or user is None or not _has_session(request):
        return
    for using in request.session.get(SESSION_KEY, {}).get("databases", ()):
        try:
            store_for(using).end_requests_of(login_of(request))
            remove_leases(store_for(using), leases_of_login(request, using))
        except LockError:
            logger.warning("Could not release a user's leases at logout.", exc_info=True)


def _has_session(request: HttpRequest) -> bool:
    return getattr(request, "session", None) is not None
