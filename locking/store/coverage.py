"""Step 3 of the protocol: in a later statement, read the leases that bear on an operation."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator
from functools import cached_property

from django.db.models import Model

from locking.exceptions import LockBackendError, LockNotAvailable
from locking.rows.batches import narrowed
from locking.rows.tables import Row, Table, includes, row_of, table_of
from locking.rows.targets import models_overlap
from locking.store.base import Store
from locking.store.records import StoredLease, holders_of
from locking.store.rows import States, read_states

# A second look settles it, unless the transaction keeps showing an old snapshot.
MAX_SWEEPS = 20


class Affected:
    """What an operation touches: rows with their wholes, whole models, and inserts."""

    def __init__(
        self,
        rows: Iterable[Row] = (),
        states: States | None = None,
        models: Collection[type[Model]] = (),
        inserts: Collection[type[Model]] = (),
    ) -> None:
        self.rows: set[Row] = set()
        for row in rows:
            state = states.get(row) if states else None
            self.rows.add(state.row if state else row)
            if states and state and state.whole:
                self.rows.update(whole.row for whole in states.lineage(state.whole))
        self.models = models
        self.inserts = inserts

    @cached_property
    def digests(self) -> dict[int, Row]:
        return {row.digest: row for row in self.rows}

    def leases(self, store: Store) -> tuple[int, list[StoredLease]]:
        """Return the time, and every lease, live or not, that covers any of this."""
        digests = self.digests
        tables = {row.table for row in self.rows} | set(map(table_of, self.inserts))
        now, leases = store.find(
            target=[*(table.digest for table in tables), *digests],
            root={table_of(model).label for model in self.models},
        )
        if not leases:
            return now, []
        wide = {r.model: r.model_class() for r in leases if r.object_pk is None}
        reached = {label for label, model in wide.items() if self._reaches(model, store.using)}
        others = [r for r in leases if r.object_pk is not None and r.target not in digests]
        inside = self._leases_inside(others, store.using)
        return now, [
            lease
            for lease in leases
            if (
                lease.model in reached
                if lease.object_pk is None
                else lease.target in digests or lease.id in inside
            )
        ]

    def live_leases(self, store: Store) -> list[StoredLease]:
        now, leases = self.leases(store)
        return [lease for lease in leases if lease.expires_at > now]

    def _reaches(self, model: type[Model] | None, using: str) -> bool:
        """Whether a model-wide lease on the model covers any of this."""
        return model is not None and (
            any(includes(model, inserted) for inserted in self.inserts)
            or any(models_overlap(model, ours) for ours in self.models)
            or any(rows_in(model, self.rows, using))
        )

    def _leases_inside(self, leases: list[StoredLease], using: str) -> set[int]:
        """Of these row leases, return the ids of those on rows of our models."""
        ids = defaultdict(list)
        for lease in leases:
            if row := lease.row():
                ids[row].append(lease.id)
        return {
            pk for model in self.models for row in rows_in(model, ids, using) for pk in ids[row]
        }


def rows_in(model: type[Model], rows: Iterable[Row], using: str) -> Iterator[Row]:
    """Yield the rows that belong to the model. For a subclass, only its table can tell."""
    table: Table = table_of(model)
    candidates = [row for row in rows if row.table.label == table.label]
    if model is table.root:
        yield from candidates
        return
    keys = model._base_manager.using(using).order_by().values_list(table.key_name, flat=True)
    batches = narrowed(keys, table, [row.key for row in candidates])
    found = {table.row(key).key for batch in batches for key in batch}
    yield from (row for row in candidates if row.key in found)


def sweep(
    store: Store, affected: Affected, matters: Callable[[StoredLease], bool]
) -> tuple[int, list[StoredLease]]:
    """Return the time and the live leases that matter, having deleted the expired ones.

    Deleting waits for a renewal or a fenced write that is in flight. Merely passing over the
    lease would let that commit after we have acted.
    """
    store.require_read_committed()
    for _ in range(MAX_SWEEPS):
        now, leases = affected.leases(store)
        leases = list(filter(matters, leases))
        expired = [lease for lease in leases if lease.expires_at <= now]
        if not expired or store.remove_expired(expired, now) == len(expired):
            return now, [lease for lease in leases if lease.expires_at > now]
    raise LockBackendError("the same expired leases could be seen, but not removed.")


def refusal(rivals: list[StoredLease], named: Iterable[object], using: str) -> LockNotAvailable:
    """Build the error for rival leases, naming the first thing that they hold."""
    first = min(rivals, key=lambda lease: lease.acquired_at)
    target: object = first.model_class()
    if row := first.row():
        instances = (obj for obj in named if isinstance(obj, Model) and row_of(obj) == row)
        stored = (first.model_class() or row.table.root)._base_manager.using(using)
        if (found := next(instances, None)) is None:
            found = stored.filter(**{row.table.key_name: row.key}).first()
        if found is not None:
            target = found
    return LockNotAvailable(target, holders_of(rivals))


def live_leases_by_row(store: Store, rows: Collection[Row]) -> dict[Row, list[StoredLease]]:
    """Return the live leases that cover each row, in a number of queries that does not grow."""
    if not rows:
        return {}
    states = read_states(store, [row for row in rows if row.table.parent])
    affected = Affected(rows, states)
    covering: defaultdict[Row, list[StoredLease]] = defaultdict(list)
    for lease in affected.live_leases(store):
        model = lease.model_class() if lease.object_pk is None else None
        held = (
            rows_in(model, affected.rows, store.using)
            if model
            else [affected.digests[lease.target]]
        )
        for row in held:
            covering[row].append(lease)
    found = {row: covering[row] for row in rows if row in covering}
    for part in states.keys() & set(rows) if covering else ():
        if leases := [lease for state in states.lineage(part) for lease in covering[state.row]]:
            found[part] = leases
    return found
