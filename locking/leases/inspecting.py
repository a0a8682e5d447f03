"""Who holds what, and breaking their leases."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from locking import signals
from locking.leases import history
from locking.leases.held import naming, rows_now
from locking.owners import Holder, Owner, require_owner
from locking.rows.tables import includes
from locking.rows.targets import Selection, Target
from locking.store import store_for
from locking.store.base import Store
from locking.store.coverage import Affected
from locking.store.records import StoredLease, holders_of


def holders(target: Target, *, using: str | None = None) -> list[Holder]:
    """Return a ``Holder`` for each owner whose live leases cover any of the target."""
    return holders_of(live_leases(target, using))


def is_locked(target: Target, by: Owner | None = None, *, using: str | None = None) -> bool:
    """Whether a live lease, of anyone or of ``by``, covers any of the target."""
    digest = None if by is None else require_owner(by).digest
    return any(digest in {None, lease.owner} for lease in live_leases(target, using))


def break_locks(*targets: Target, by: Any = None, using: str | None = None) -> int:
    """Remove the live leases on the targets, and return their number.

    ``by`` is the owner or user to name in the log and the admin's history; an owner keeps its own
    leases. A lease on more than a target stays: to break a model-wide lease, name the model.
    """
    selection = Selection(targets, using)
    store = store_for(selection.using)
    spared = by.digest if isinstance(by, Owner) else None
    leases = [lease for lease in leases_within(store, selection) if lease.owner != spared]
    return break_leases(store, leases, by, targets)


def live_leases(target: Target, using: str | None = None) -> list[StoredLease]:
    selection = Selection([target], using)
    store = store_for(selection.using)
    return Affected(*rows_now(store, selection), selection.models).live_leases(store)


def leases_within(store: Store, selection: Selection) -> list[StoredLease]:
    """Return the live leases that cover nothing but what is selected."""
    if not selection.targets:
        return []
    rows, states = rows_now(store, selection)
    return [
        lease
        for lease in Affected(rows, states, selection.models).live_leases(store)
        if lease.object_pk is not None
        or any(includes(model, lease.model_class() or model) for model in selection.models)
    ]


def break_leases(
    store: Store, leases: Sequence[StoredLease], by: Any = None, targets: Sequence[object] = ()
) -> int:
    """Remove these very grants: one made since they were read is left alone."""
    if not leases:
        return 0
    nonces = {lease.id: lease.nonce for lease in leases}
    named = targets or [lease.stand_in() for lease in leases]
    # While someone was asked to confirm, some may have ended. Nobody is to be told of those.
    leases = [lease for lease in store.find(id=nonces)[1] if lease.nonce == nonces[lease.id]]
    with naming(named):
        count = store.remove(nonces, nonces)
    if count:
        history.record_break(leases, by, targets, store.using)
        signals.broken(named, store.using, holders_of(leases), by)
    return count
