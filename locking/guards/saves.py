"""Guards ``save()``."""

from __future__ import annotations

from collections.abc import Callable, Collection
from contextlib import nullcontext
from functools import partial, wraps
from typing import Any

from django.db import router
from django.db.models import Model, OneToOneField

from locking.exceptions import ObjectDeleted
from locking.guards.bumps import bump_wholes, guard_late_moves
from locking.guards.lone_updates import save_at_once
from locking.guards.raw_saves import raw_save
from locking.guards.saved_columns import are_loaded_fields, as_given
from locking.guards.writes import Saving, Write, open_write, writing
from locking.rows.baselines import note_stored, watched_fields
from locking.rows.exempt import is_bookkeeping
from locking.rows.tables import (
    Row,
    concrete,
    row_of,
    rows_of,
    table_of,
    unmark_deleted,
    was_deleted,
)
from locking.rows.versions import knows_version, mark_version_late, set_version, version_in_memory
from locking.rows.wholes import wholes_joined
from locking.store.coverage import rows_in

ForceInsert = bool | tuple[type[Model], ...]


def guarded_save(
    instance: Model,
    save_base: Callable[..., None],
    raw: bool = False,
    force_insert: ForceInsert = False,
    force_update: bool = False,
    using: str | None = None,
    update_fields: Collection[str] | None = None,
) -> None:
    """Run Django's ``save_base`` for the instance, if the write is allowed."""
    using = using or router.db_for_write(instance.__class__, instance=instance)
    if raw:
        save_base(raw, force_insert, force_update, using, update_fields)  # See raw_saves.py.
        return
    if force_insert is not False:
        instance._validate_force_insert(force_insert)  # type: ignore[attr-defined]
    is_full = update_fields is None or are_loaded_fields(instance, update_fields)
    names = None if update_fields is None else as_given(instance, using, update_fields, is_full)
    save = partial(save_base, raw, force_insert, force_update, using, names)
    if not force_insert and save_at_once(instance, using, names, save):
        return
    with writing(using, [instance]) as write:
        write.saving, write.followers = _plan(instance, names, is_full, using), [instance]
        if write.saving.moves_version:
            _save(write, instance, save_base, force_insert, force_update, names)
        else:
            save()


def _plan(instance: Model, names: frozenset[str] | None, is_full: bool, using: str) -> Saving:
    model = instance.__class__
    if not watched_fields(model):
        return Saving(instance)
    is_read = bool(instance._state.db) and not instance._state.adding
    return Saving(
        instance,
        moves_version=not is_bookkeeping(model, names) or _inserts_root(instance, False),
        spares_exempt=is_full and is_read and not _is_copied_across(instance, using),
    )


def _save(
    write: Write,
    instance: Model,
    save_base: Callable[..., None],
    force_insert: ForceInsert,
    force_update: bool,
    update_fields: frozenset[str] | None,
) -> None:
    table, update_only = table_of(instance.__class__), bool(force_update or update_fields)
    moves = bool(table.parent) if update_fields is None else table.names_parent(update_fields)
    joined = wholes_joined([instance], write.using) if moves else set()
    before = {field.attname: vars(instance).get(field.attname) for field in table.parent_columns}
    row = _claim(write, instance, joined, force_insert, update_only)
    # Where an outdated copy may save some of its fields, the others are as old as before.
    version = version_in_memory(instance) if knows_version(instance) else None
    stays_outdated = bool(row and update_fields) and not (
        version is not None and write.rows.is_current(instance)
    )
    if row is None:
        # Were the key taken meanwhile, Django would update that row, unchecked.
        if not update_only:
            also = force_insert if isinstance(force_insert, tuple) else ()
            force_insert = (table.root, *also)
        set_version(instance, 0)
    else:
        set_version(instance, write.rows.states[row].version)
    mark_version_late(instance, False)
    if table.parent:
        bump_wholes(write, of=[row] if row else [], joined=joined)
    save_base(False, force_insert, force_update, write.using, update_fields)
    # An expression or a pre_save receiver may have chosen the whole.
    if moves and any(
        vars(instance).get(name) is not value or hasattr(value, "resolve_expression")
        for name, value in before.items()
    ):
        guard_late_moves(write, rows_of([instance]), joined)
    unmark_deleted(instance)
    if stays_outdated:
        set_version(instance, version)
        mark_version_late(instance, version is None)


def guarded_save_table(
    instance: Model,
    save_table: Callable[..., Any],
    raw: bool = False,
    cls: Any = None,
    force_insert: bool = False,
    force_update: bool = False,
    using: Any = None,
    update_fields: frozenset[str] | None = None,
) -> Any:
    """Deserialization calls ``Model.save_base()`` directly, so only this private hook sees it."""
    with raw_save(instance, using) if raw else nullcontext():
        updated = save_table(raw, cls, force_insert, force_update, using, update_fields)
    if watched_fields(instance.__class__):
        # Now, since what a post_save receiver assigns is still to be stored.
        columns = {name for f in cls._meta.local_concrete_fields for name in (f.name, f.attname)}
        names = columns & update_fields if update_fields else columns
        note_stored(instance, names, for_certain=_is_certain(using))
    return updated


def _is_certain(using: str) -> bool:
    """Whether this save is committed as it returns, or else a rollback will outdate the copy."""
    write = open_write(using)
    if write is None or write.saving is None or write.saving.moves_version:
        return True
    return not write.store.in_callers_transaction()


def guard_plain_saves(model: type[Model]) -> None:
    """For a table of links, which does not inherit the hooks of ``LockableModel``."""

    def put_in_front(name: str, guard: Callable[..., Any]) -> None:
        djangos = getattr(model, name)

        @wraps(djangos)
        def method(link: Model, *args: Any, **kwargs: Any) -> Any:
            return guard(link, partial(djangos, link), *args, **kwargs)

        if not hasattr(djangos, "guarded"):
            vars(method)["guarded"] = True
            setattr(model, name, method)

    put_in_front("save_base", guarded_save)
    put_in_front("_save_table", guarded_save_table)


def _claim(
    write: Write, instance: Model, joined: set[Row], force_insert: ForceInsert, update_only: bool
) -> Row | None:
    """Claim and check what the save will write. Return the row to update, if it is no insert."""
    model = instance.__class__
    row = row_of(instance)
    is_new = (
        instance._state.adding
        or bool(force_insert)
        or write.rows.overwriting
        or _is_copied_across(instance, write.using)
    )
    if was_deleted(instance) and not is_new and write.rows.checked:
        raise ObjectDeleted(instance)
    if row is None or (not update_only and _inserts_root(instance, force_insert)):
        write.rows.claim(inserts=[model], new_rows=[row] if row else [], wholes=joined)
        return None
    if is_new and not update_only:
        write.rows.claim([row], inserts=[model], new_rows=[row], wholes=joined)
    else:
        # A child's table may lack the row, in which case Django inserts it there.
        write.rows.claim(existing=[instance], inserts=[model], wholes=joined)
    if row not in write.rows.states:
        return None
    # get_or_create() counts on the IntegrityError that a forced insert of a child is about to get.
    if not (force_insert and any(rows_in(concrete(model), [row], write.using))):
        parent = _parent_copy(instance, row)
        copy = instance if parent is None or version_in_memory(instance) else parent
        write.rows.require_current([copy])
        if parent is not None:
            write.followers.append(parent)
    return row


def _parent_copy(instance: Model, row: Row) -> Model | None:
    """A new child that was given a copy of its parent has read as much of the row as that copy."""
    if instance._state.adding:
        for field in instance._meta.concrete_fields:
            if isinstance(field, OneToOneField) and field.remote_field.parent_link:
                parent = field.get_cached_value(instance, None)
                if parent is not None and row_of(parent) == row:
                    return parent
    return None


def _inserts_root(instance: Model, force_insert: ForceInsert) -> bool:
    """Whether Django will insert into the root table without first trying an update."""
    model, table = concrete(instance.__class__), table_of(instance.__class__)
    if force_insert and (
        model is table.root
        or (isinstance(force_insert, tuple) and issubclass(table.root, force_insert))
    ):
        return True
    return instance._state.adding and all(
        field.has_default() or field.has_db_default() for field in table.key_fields
    )


def _is_copied_across(instance: Model, using: str) -> bool:
    """Whether ``save(using=...)`` takes the instance to a database that it does not live in."""
    return instance._state.db != using and using != router.db_for_write(
        instance.__class__, instance=instance
    )
