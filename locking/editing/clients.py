"""An API client's dealings with a row's queue, and a user's with their own leases."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

from django.db import transaction

from locking.leases.held import Lock, fence_of, remove_leases
from locking.owners import Owner, acting_as
from locking.store.base import Store
from locking.store.records import StoredLease
from locking.store.transactions import has_hooks, wrap_hooks

# A session's login is hexadecimal, so none starts like this.
PREFIX = "api:"
LOGIN_LENGTH = 32


def login_for(owner: Owner) -> str:
    """A login says that the holder can be asked. Each token is one, and passes no other's lease."""
    return (PREFIX + owner.digest)[:LOGIN_LENGTH]


def is_a_pages(lease: StoredLease) -> bool:
    return bool(lease.login) and not lease.login.startswith(PREFIX)


def leases_of_user(store: Store, user: str) -> tuple[int, list[StoredLease]]:
    """Return the time, and the user's live leases, the oldest first."""
    now, leases = store.find(user_id=[user])
    live = (lease for lease in leases if lease.expires_at > now)
    return now, sorted(live, key=lambda lease: (lease.acquired_at, lease.id))


def release_after_writing(store: Store, held: Lock, leases: Sequence[StoredLease]) -> None:
    """In a write's transaction, give up the leases that it was made under."""
    ids = [lease.id for lease in leases]

    def release() -> None:
        remove_leases(store, leases)
        fence_of(held).forget(ids)

    if has_hooks(store.connection) and any(
        lease.wanted_by for lease in store.lock_leases(ids, None).values()
    ):
        # A project's hooks may write the row, and the next editor's reservation would refuse.
        # So the lease stays until they have run, as its owner, however late the commit comes.
        wrap_hooks(store.connection, partial(acting_as, held.owner))
        transaction.on_commit(release, store.using, robust=True)
    else:
        release()
