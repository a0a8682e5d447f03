"""Guards ``bulk_create()``. Overwriting stored rows is left to ``upserts``."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from django.db.models import Model, QuerySet

from locking.guards.bumps import bump_wholes
from locking.guards.upserts import Upsert
from locking.guards.writes import Write, writing
from locking.rows.baselines import note_stored
from locking.rows.tables import Row, row_of, rows_of, table_of
from locking.rows.targets import write_alias
from locking.rows.versions import is_copy, mark_unread, set_version, version_read
from locking.rows.wholes import wholes_joined
from locking.store.rows import read_states


def bulk_create(
    djangos: Callable[..., list[Model]],
    queryset: QuerySet[Any],
    /,
    objs: Iterable[Model],
    batch_size: int | None = None,
    ignore_conflicts: bool = False,
    update_conflicts: bool = False,
    update_fields: Collection[str] | None = None,
    unique_fields: Collection[str] | None = None,
) -> list[Model]:
    objs, version = list(objs), table_of(queryset.model).version
    if version and update_fields:
        # Django would store the value in memory, which could move the version backwards.
        others = [name for name in update_fields if name != version.name]
        if not others:
            raise ValueError("update_fields must name a field other than the version.")
        update_fields = others
    options = (batch_size, ignore_conflicts, update_conflicts, update_fields, unique_fields)
    if not objs:
        return djangos(queryset, objs, *options)
    new = [obj._state.adding for obj in objs]
    with writing(write_alias(queryset), objs) as write:
        if update_conflicts:
            upsert = Upsert(write, queryset)
            with upsert.guarding(objs, unique_fields):
                created = djangos(upsert.queryset, objs, *options)
        else:
            with _inserting(write, queryset.model, objs, ignore_conflicts):
                created = djangos(queryset, objs, *options)
        for obj, was_new in zip(objs, new, strict=True):
            may_have_inserted = was_new or not (update_conflicts or ignore_conflicts)
            note_stored(obj, None if may_have_inserted else update_fields or ())
        return created


@contextmanager
def _inserting(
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
    passed_over = [obj for obj in known if row_of(obj) in write.rows.states]
    versions = [version_read(obj) if is_copy(obj) else None for obj in passed_over]
    yield
    for obj, version in zip(passed_over, versions, strict=True):
        if version is None:
            mark_unread(obj)
        else:
            set_version(obj, version)
