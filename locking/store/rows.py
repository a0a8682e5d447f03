"""Steps 1 and 2 of the protocol: take the gates, then lock the rows, wholes before parts."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping
from functools import partial
from typing import Any, NamedTuple

from django.db.models import Model, QuerySet

from locking.rows.batches import narrowed
from locking.rows.keys import as_spelled
from locking.rows.tables import Row, Table, concrete, table_of
from locking.rows.wholes import wholes_of
from locking.store.base import Store
from locking.store.executor import LockMode


class State(NamedTuple):
    """What the database says of a row."""

    # With the key as it is stored, which a lenient collation may spell differently.
    row: Row
    version: int | None
    whole: Row | None


class States(dict[Row, State]):
    """The rows that were asked for and exist, and their wholes: as asked for, and as stored."""

    def as_stored(self, row: Row) -> Row:
        return self[row].row if row in self else row

    def lineage(self, row: Row | None) -> Iterator[State]:
        """Yield the row's state, then its whole's, and so on up."""
        while row is not None and row in self:
            yield self[row]
            row = self[row].whole


def gate_modes(
    tables: Iterable[Table], models: Iterable[type[Model]] = ()
) -> dict[Table, LockMode]:
    """Rows share their tables' gates; a model-wide lease needs its gate alone."""
    modes: dict[Table, LockMode] = {
        gate: "share" for table in set(tables) for gate in table.lineage
    }
    modes.update((table_of(model), "update") for model in models)
    return modes


def read_states(store: Store, rows: Iterable[Row]) -> States:
    """Read rows and their wholes, with no lock."""
    states = States()
    unread = set(rows)
    while unread:
        found = _read(store, _by_table(unread), None)
        states.update(found)
        unread = {s.whole for s in found.values() if s.whole and s.whole not in states}
    return states


def lock_states(store: Store, rows: Collection[Row], mode: LockMode) -> States:
    """Lock and read rows and their wholes, in the order that every caller uses."""
    parts = [row for row in rows if row.table.parent]
    if not parts:
        return _read(store, _by_table(rows), mode)
    savepoint = str(store.connection.savepoint())
    wholes = _wholes_above(store, parts)
    while True:
        states = _read(store, _by_table([*rows, *wholes]), mode)
        moved = {state.whole for state in states.values() if state.whole} - wholes - set(rows)
        if not moved:
            return states
        # A part changed wholes just now. Locking the new one last could deadlock, so start over.
        store.connection.savepoint_rollback(savepoint)
        wholes |= moved


def lock_childrens_tables(store: Store, model: type[Model], rows: Collection[Row]) -> None:
    """The protocol locks a row in its root table, but an unguarded write may be to a child's."""
    table, features = table_of(model), store.connection.features
    ancestry = (concrete(model), *concrete(model)._meta.get_parent_list())
    for child in ancestry if features.has_select_for_update else ():
        if child is not table.root and table_of(child) is table:
            stored: QuerySet[Any] = QuerySet(child, using=store.using).order_by(table.key_name)
            stored = stored.select_for_update(no_key=features.has_select_for_no_key_update)
            with store.gates({}):
                for batch in narrowed(stored, table, [row.key for row in rows]):
                    list(batch.values_list(table.key_name))


def _wholes_above(store: Store, parts: Collection[Row]) -> set[Row]:
    wholes: set[Row] = set()
    while parts:
        found = {s.whole for s in _read(store, _by_table(parts), None).values() if s.whole}
        parts = [row for row in found - wholes if row.table.parent]
        wholes |= found
    return wholes


def _by_table(rows: Iterable[Row]) -> dict[Table, dict[Any, None]]:
    keys: defaultdict[Table, dict[Any, None]] = defaultdict(dict)
    for table, key in rows:
        keys[table][key] = None
    return keys


def _read(store: Store, keys: Mapping[Table, Collection[Any]], lock: LockMode | None) -> States:
    states = States()
    for table in sorted(keys, key=lambda table: table.lock_order):
        wanted, read = _in_order(keys[table]), partial(_read_entries, store, table, lock)
        found = read(wanted) if table.has_one_spelling else as_spelled(wanted, read)
        wholes = wholes_of(table, (parent for _, _, parent in found.values()), store.using)
        for key, (stored, version, parent) in found.items():
            as_stored = Row(table, stored)
            state = states[as_stored] = State(as_stored, version, wholes.get(parent))
            if key != stored:
                states[Row(table, key)] = state
    return states


def _read_entries(
    store: Store, table: Table, lock: LockMode | None, keys: list[Any]
) -> dict[Any, tuple[Any, int | None, Any]]:
    return {entry[0]: entry for entry in store.read_rows(table, keys, lock)}


def _in_order(keys: Collection[Any]) -> list[Any]:
    """The database orders each batch; this orders the batches."""
    try:
        return sorted(keys)
    except TypeError:
        return sorted(keys, key=str)
