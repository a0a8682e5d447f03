"""``Lock-Token``: an owner's secret, which works only for the user it was given to."""

from __future__ import annotations

import secrets
from collections.abc import Collection, Iterator
from contextlib import contextmanager

from django.core import signing
from django.utils.translation import gettext as _
from rest_framework.request import Request

from locking.editing.logins import user_of
from locking.editing.problems import Problem
from locking.exceptions import LockLost
from locking.leases.held import Lock, lock_from, relying_on
from locking.owners import Owner, secret_digest
from locking.store.base import Store
from locking.store.coverage import Affected
from locking.store.records import StoredLease

HEADER = "Lock-Token"
PREFIX = "lt."


def new_token(request: Request) -> str:
    return _signer(request).sign(PREFIX + secrets.token_urlsafe(24))


def sent_token(request: Request) -> str:
    # WebDAV, which the header comes from, puts it in angle brackets.
    return request.headers.get(HEADER, "").strip("<>\"' \t")


def token_of(request: Request, store: Store) -> str | None:
    """Return the request's token, if it has one, having checked that it is this user's."""
    token = sent_token(request)
    if not token:
        return None
    if token.startswith(PREFIX):
        try:
            _signer(request).unsign(token)
        except signing.BadSignature:
            raise _not_yours() from None
        return token
    # Not from a lock endpoint, but from the project's own code. Only its leases can vouch for it.
    _now, leases = store.find(owner=[secret_digest(token)])
    if not leases:
        raise LockLost
    if any(lease.user_id not in {None, user_of(request)} for lease in leases):
        raise _not_yours()
    return token


@contextmanager
def relying_on_token(
    request: Request, store: Store, affected: Affected | None
) -> Iterator[tuple[Lock | None, Collection[StoredLease]]]:
    """Act as the token's owner, fenced by its leases on these rows, or else by all of them."""
    token = token_of(request, store)
    if token is None:
        yield None, ()
        return
    owner = Owner(token=token)
    now, found = affected.leases(store) if affected else store.find(owner=[owner.digest])
    leases = [lease for lease in found if lease.owner == owner.digest]
    # One of two leases on a row may lapse harmlessly: the shared one, after an upgrade.
    covered = {(lease.target, lease.model) for lease in leases if lease.expires_at > now}
    leases = [x for x in leases if x.expires_at > now or (x.target, x.model) not in covered]
    if not leases:
        raise LockLost
    held = lock_from(owner, leases, store.using)
    with relying_on(held):
        yield held, leases


def _signer(request: Request) -> signing.Signer:
    return signing.Signer(salt=f"locking.drf.token:{user_of(request)}")


def _not_yours() -> Problem:
    return Problem(403, "token_not_yours", _("This Lock-Token was not given to this user."))
