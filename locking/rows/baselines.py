"""What a copy's exempt fields held when it last read or wrote them.

A full save leaves out those that still do, and so never undoes a counter.
"""

from __future__ import annotations

from collections.abc import Collection
from functools import wraps
from typing import Any, NamedTuple

from django.db.models import Field, Model, QuerySet

from locking.rows.exempt import wanted_names
from locking.rows.tables import per_model, table_of
from locking.rows.values import detached, same


class Baseline(NamedTuple):
    """Never changed in place: a copy of the instance, and a rollback's memento, share it."""

    key: Any
    values: dict[str, Any]
    # For fields last written in a transaction whose end we did not see: what they held before.
    before: dict[str, Any]


def watch_exempt_fields(model: Any) -> None:
    """Have instances note their values. Those of a parent do too, or they would undo a child's."""
    names = wanted_names(model)
    for field in model._meta.concrete_fields if names else ():
        if (field.name in names or field.attname in names) and not field.primary_key:
            vars(field)["has_baseline"] = True
            _note_on_init(field.model)
            watched_fields.cache_clear()  # type: ignore[attr-defined]


@per_model
def watched_fields(model: type[Model]) -> list[Field[Any, Any]]:
    return [field for field in model._meta.concrete_fields if "has_baseline" in vars(field)]


def _note_on_init(model: Any) -> None:
    # Not from_db(), since Django builds a child's copy of its parent without that.
    if hasattr(model.__init__, "notes_baseline"):
        return
    own = vars(model).get("__init__")

    @wraps(model.__init__)
    def init(self: Any, *args: Any, **kwargs: Any) -> None:
        (own.__get__(self) if own else super(model, self).__init__)(*args, **kwargs)
        note_stored(self)

    vars(init)["notes_baseline"] = True
    model.__init__ = init


def note_stored(
    instance: Model, names: Collection[str] | None = None, *, for_certain: bool = True
) -> None:
    """Note that the row holds the instance's values, for every exempt field or those named."""
    if fields := watched_fields(instance.__class__):
        old, held = _baseline(instance), vars(instance)
        fresh = {
            field.attname: detached(held[field.attname])
            for field in fields
            if field.attname in held
            and (names is None or field.name in names or field.attname in names)
        }
        before = {name: value for name, value in old.before.items() if name not in fresh}
        if not for_certain:
            before = {name: old.values[name] for name in fresh.keys() & old.values} | old.before
        vars(instance._state)["baseline"] = Baseline(old.key, {**old.values, **fresh}, before)


def note_refreshed(
    instance: Model, names: Collection[str] | None, source: QuerySet[Any] | None
) -> None:
    """After ``refresh_from_db()``, whose queryset may have left fields out."""
    if names is None and source is not None and (mask := source.query.get_select_mask()):
        read: Collection[Any] = mask
        names = [field.name for field in watched_fields(instance.__class__) if field in read]
    note_stored(instance, names)


def unchanged_fields(instance: Model, using: str) -> dict[Field[Any, Any], Any]:
    """Return the exempt fields that hold what the copy last read or wrote, with those values."""
    baseline, held = _baseline(instance), vars(instance)
    unchanged = {
        field: baseline.values[field.attname]
        for field in watched_fields(instance.__class__)
        if field.attname in baseline.values.keys() & held
        and not hasattr(held[field.attname], "resolve_expression")
        and same(held[field.attname], baseline.values[field.attname])
    }
    # No version tells that such a write was rolled back. The row, which is locked by now, does.
    if unsure := [field for field in unchanged if field.attname in baseline.before]:
        rows: QuerySet[Any] = QuerySet(instance.__class__, using=using).filter(pk=instance.pk)
        for stored in rows.values(*(field.attname for field in unsure)):
            for field in unsure:
                if same(stored[field.attname], baseline.before[field.attname]):
                    del unchanged[field]
    return unchanged


def _baseline(instance: Model) -> Baseline:
    # A new child has its parent's key before it has its own.
    key = vars(instance).get(table_of(instance.__class__).key_name, instance.pk)
    baseline: Baseline | None = vars(instance._state).get("baseline")
    return baseline if baseline and baseline.key == key else Baseline(key, {}, {})
