"""Moves the stored versions of rows that a write changes without saving them."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager

from django.db.models import Case, Model, QuerySet

from locking.guards.writes import Write
from locking.rows.batches import narrowed
from locking.rows.own_moves import remember_own
from locking.rows.tables import Row, Table, row_of
from locking.rows.versions import Advance, Moves, knows_version, set_version
from locking.store.rows import States, read_states


@contextmanager
def moving_versions(write: Write, table: Table, rows: Collection[Row]) -> Iterator[dict[str, Case]]:
    """Yield the ``update()`` argument with which the block moves these locked rows' versions."""
    if table.version is None:
        yield {}
        return
    states = write.rows.states
    advance = Advance.now(table.version, _highest(rows, states))
    yield {table.version.attname: advance.in_sql(table.version)}
    if any(around.followers for around in write.nesting()):
        olds = {row: states[row].version or 0 for row in rows}
        write.moved({row: (old, advance.after(old)) for row, old in olds.items()})


def bump(write: Write, rows: Iterable[Row]) -> Moves:
    """Move the versions of locked rows."""
    states = write.rows.states
    by_table: defaultdict[Table, set[Row]] = defaultdict(set)
    for row in rows:
        by_table[row.table].add(states[row].row)
    moves = {}
    for table, stored in by_table.items():
        if table.version:
            advance = Advance.now(table.version, _highest(stored, states))
            plain: QuerySet[Model] = QuerySet(table.root, using=write.using)
            for batch in narrowed(plain, table, [row.key for row in stored]):
                batch.update(**{table.version.attname: advance.in_sql(table.version)})
            for row, state in states.items():  # Under each spelling of its key.
                if state.row in stored:
                    old = state.version or 0
                    moves[row] = old, advance.after(old)
                    states[row] = state._replace(version=moves[row][1])
    if moves:
        write.moved(moves)
    return moves


def bump_wholes(
    write: Write, of: Iterable[Row], joined: Iterable[Row] = (), but: Collection[Row] = ()
) -> Moves:
    """Move the versions of the wholes above these parts, and of those that parts join."""
    nearest = {*joined, *(write.rows.states[row].whole for row in of if row in write.rows.states)}
    rows = {state.row for whole in nearest for state in write.rows.states.lineage(whole)}
    moves = bump(write, rows.difference(but))
    # A whole's own columns are unchanged, so a copy that was current may stay current.
    for around in write.nesting() if moves else ():
        write.follow(around.copies.by_row, moves)
    if held := {row: move for row, move in moves.items() if write.rows.was_ours(row)}:
        remember_own(held, write.using)
    return moves


def guard_late_moves(write: Write, parts: Collection[Row], joined: Collection[Row]) -> None:
    """After the write, guard any whole that a part joined without our knowing beforehand."""
    before = {write.rows.states[row].whole for row in parts if row in write.rows.states}
    after = read_states(write.store, parts)
    found = {after[row].whole for row in parts if row in after} - before - {*joined}
    if late := {whole for whole in found if whole}:
        write.rows.claim(wholes=late)
        bump_wholes(write, of=(), joined=late)


@contextmanager
def keeping_current(write: Write, instances: Sequence[Model]) -> Iterator[None]:
    """Instances that are current now stay so: the block writes only what they hold."""
    current = [obj for obj in instances if knows_version(obj) and write.rows.is_current(obj)]
    yield
    rows = [row_of(obj) for obj in current]
    after = read_states(write.store, filter(None, rows))
    for instance, row in zip(current, rows, strict=True):
        if row and row in after:
            set_version(instance, after[row].version)


def _highest(rows: Iterable[Row], states: States) -> int:
    return max((states[row].version or 0 for row in rows), default=0)
