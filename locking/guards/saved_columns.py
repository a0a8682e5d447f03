"""Decides which columns a guarded save writes, without changing what its receivers are told."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable
from functools import wraps
from typing import Any

from django.db.models import Model

from locking.exceptions import ObjectDeleted
from locking.guards.lone_updates import is_saving_at_once, update_at_once
from locking.guards.writes import open_write
from locking.rows.baselines import unchanged_fields
from locking.rows.tables import concrete, rows_of, table_of
from locking.rows.values import same
from locking.rows.versions import advance_version, version_read


class WithVersion(frozenset[str]):
    """``update_fields`` to which we have added the version."""


def naming_version(
    instance: Model, name: str, method: Callable[..., Any], args: Any, kwargs: dict[str, Any]
) -> Any:
    """Tell what wraps ``save_base()`` that the version is written: a tracker takes it for dirty."""
    version, names = table_of(instance.__class__).version, kwargs.get("update_fields")
    if version and names and version.name not in names:
        kwargs = {**kwargs, "update_fields": WithVersion([*names, version.name])}
    return method(*args, **kwargs)


def as_given(instance: Model, using: str, names: Iterable[str], is_full: bool) -> frozenset[str]:
    """Return ``update_fields`` without the version, unless the caller has named it."""
    version, given = table_of(instance.__class__).version, frozenset(names)
    if version and (
        isinstance(names, WithVersion)
        or is_full
        or ((write := open_write(using)) and any(w.is_update_or_create for w in write.nesting()))
    ):
        return given - {version.name} or given
    return given


def are_loaded_fields(instance: Model, names: Collection[str]) -> bool:
    """Whether Django has named these itself, for a plain ``save()`` of a deferred copy."""
    options, deferred = instance._meta, instance.get_deferred_fields()
    if not deferred:
        return False
    ignored = {f.attname for f in options.concrete_fields if f.generated or f in options.pk_fields}
    loaded = {field.attname for field in options.concrete_fields} - deferred
    return set(names) - ignored == loaded - ignored


def choose_columns_of(model: type[Model]) -> None:
    """Have a guarded save write what it should, and skip django-concurrency's second check.

    The row is locked and its version compared by then. This is the one place that knows of the
    private ``_do_update``, which django-concurrency wraps on the class that has the field.
    """
    checking = vars(model).get("_do_update")
    plain: Any = getattr(checking, "__wrapped__", None)
    if checking is None or plain is None:
        return

    @wraps(checking)
    def do_update(
        instance: Model, rows: Any, using: str, pk: Any, values: list[Any], *args: Any, **kw: Any
    ) -> Any:
        table = table_of(model)
        version_name = table.version and table.version.name
        others = [entry for entry in values if entry[0].name != version_name]

        def update(rows: Any, version: int) -> Any:
            written = [*others, (table.version, None, version)]
            return plain(instance, rows, using, pk, written, *args, **kw)

        if is_saving_at_once(instance):
            return update_at_once(instance, rows, update)
        write = open_write(using)
        saving = write.saving if write else None
        if not (table.version and write and saving and saving.instance is instance):
            return checking(instance, rows, using, pk, values, *args, **kw)
        if saving.spares_exempt:
            # By the value that is to be written, which the field's pre_save() may have computed.
            kept = unchanged_fields(instance, using)
            others = [v for v in others if not (v[0] in kept and same(v[2], kept[v[0]]))]
        if saving.moves_version and concrete(rows.model) is table.root:
            old, new = version_read(instance) or 0, advance_version(instance)
            if write.outer or len(write.followers) > 1:
                write.moved(dict.fromkeys(rows_of([instance]), (old, new)))
            return update(rows, new)
        updated = plain(instance, rows, using, pk, others, *args, **kw)
        if not (updated or saving.moves_version):
            raise ObjectDeleted(instance)
        return updated

    vars(do_update)["chooses_columns"] = do_update
    model._do_update = do_update  # type: ignore[method-assign, assignment]
