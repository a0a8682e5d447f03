"""Guards ``bulk_create()`` that inserts rows, or passes over stored ones."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager

from django.db.models import Model

from locking.guards.bumps import bump_wholes
from locking.guards.writes import Write
from locking.rows.tables import Row, row_of, rows_of, table_of
from locking.rows.versions import set_version, version_read
from locking.store.rows import read_states, wholes_joined


@contextmanager
def inserting(
    write: Write, model: type[Model], objs: Sequence[Model], ignore_conflicts: bool
) -> Iterator[None]:
    versioned = table_of(model).version is not None

    def claim(new: list[Model], stored: Collection[Row] = ()) -> None:
        joined = wholes_joined(new, write.using)
        # A fixture may link a row to one that it has yet to load, so a link's whole need not exist.
        wholes = joined if versioned else ()
        write.rows.claim(
            joined, inserts=[model], new_rows=rows_of(new), wholes=wholes, bystanders=stored
        )
        bump_wholes(write, of=(), joined=joined)
        for obj in new:
            set_version(obj, 0)

    # The database will pass over these, provided that they are still there. So they are locked.
    stored = read_states(write.store, rows_of(objs)) if ignore_conflicts and versioned else {}
    known = [obj for obj in objs if row_of(obj) in stored]
    claim([obj for obj in objs if row_of(obj) not in stored], rows_of(known))
    if deleted := [obj for obj in known if row_of(obj) not in write.rows.states]:
        claim(deleted)
    passed_over = [(obj, version_read(obj)) for obj in known if row_of(obj) in write.rows.states]
    yield
    for obj, version in passed_over:
        set_version(obj, version)
