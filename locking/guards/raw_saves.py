"""Guards the raw saves of fixtures and restores."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from django.db import transaction
from django.db.models import Model

from locking.guards.bumps import bump, bump_wholes
from locking.guards.writes import Saving, Write, writing
from locking.rows.tables import (
    Row,
    concrete,
    is_guarded,
    row_of,
    table_of,
)
from locking.rows.versions import next_version, set_version
from locking.rows.wholes import wholes_joined


@contextmanager
def raw_save(instance: Model, using: str) -> Iterator[None]:
    """Guard a raw save: it obeys leases, skips the version check, and outdates older copies."""
    table = table_of(instance.__class__)
    with writing(using, [instance]) as write:
        write.saving = Saving(instance)
        rows, joined = _claim_raw(write, instance)
        bump_wholes(write, of=rows, joined=joined)
        if concrete(instance.__class__) is not table.root:
            bump(write, rows)  # Only the child's table is written.
        elif rows:
            set_version(instance, write.rows.states[rows[0]].version)
        elif table.version:
            set_version(instance, next_version(table.version))
        yield


def refuse_raw_save_early(
    sender: type[Model], instance: Model, raw: bool, using: str, **kwargs: Any
) -> None:
    """A ``pre_save`` receiver. Any later, and Django would mark the transaction as broken."""
    if raw and is_guarded(sender) and transaction.get_connection(using).in_atomic_block:
        with writing(using, [instance]) as write:
            _claim_raw(write, instance)


def _claim_raw(write: Write, instance: Model) -> tuple[list[Row], set[Row]]:
    model = instance.__class__
    rows = list(filter(None, [row_of(instance, own_table_only=True)]))
    joined = (
        wholes_joined([instance], write.using) if concrete(model) is table_of(model).root else set()
    )
    # A fixture may list a part before its whole, so nothing has to exist yet.
    write.rows.claim([*rows, *joined], inserts=[model], new_rows=rows)
    return [row for row in rows if row in write.rows.states], joined
