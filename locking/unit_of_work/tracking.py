"""Watches one instance: notices assignments, and knows what has changed since it was read.

A tracked instance is given a subclass of its model for as long as it is tracked. A hook on the
model itself would slow down the loading of every row, in code that uses no unit of work.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any
from weakref import WeakValueDictionary

from django.db import router
from django.db.models import Field, Model

from locking.exceptions import describe
from locking.guards.writes import Write, writing
from locking.rows.keys import clean_key
from locking.rows.tables import table_of
from locking.rows.values import detached, same
from locking.rows.versions import adopt, fresh_copies, set_version, version_in_memory, version_read

# By id(), so that nothing is added to an instance that would be pickled or copied with it.
_tracked: WeakValueDictionary[int, Tracked] = WeakValueDictionary()
_set_class = vars(object)["__class__"].__set__
UNKNOWN = object()

BeforeChange = Callable[["Tracked"], None]
BeforeWrite = Callable[["Tracked", Write], None]


class Tracked:
    """An instance, and the values that its row had when it was last read or written."""

    baseline: dict[str, Any]
    version: int | None

    def __init__(
        self, instance: Model, before_change: BeforeChange, before_write: BeforeWrite
    ) -> None:
        if id(instance) in _tracked:
            raise ValueError(f"{describe(instance)} belongs to another unit of work.")
        self.instance = instance
        self.before_change, self.before_write = before_change, before_write
        self.leased = False
        self.to_delete = False
        self.watching = True
        # Outdated when it was added, so that changes made before then cannot be told apart.
        self.suspect = False
        # With no version to go by: the columns that were read, as the database last gave them.
        # The baseline would not do, since a database may round or convert what is written.
        self.read: dict[str, Any] = {}
        self.settle()
        self.note_read(instance)
        _tracked[id(instance)] = self
        _set_class(instance, _watched(instance.__class__))

    @property
    def is_new(self) -> bool:
        return self.instance._state.adding

    @property
    def is_pending(self) -> bool:
        return self.is_new or self.to_delete or self.suspect or bool(self.changes())

    @property
    def is_deleted(self) -> bool:
        """Whether its own ``delete()`` has run, which clears the key."""
        return (
            not self.is_new and clean_key(self.instance._meta.pk_fields, self.instance.pk) is None
        )

    @property
    def has_version(self) -> bool:
        return table_of(self.instance.__class__).version is not None

    def is_behind(self, current: Model) -> bool:
        """Whether the row, just read again, has changed since we read or wrote it."""
        if self.has_version:
            return version_read(current) != version_read(self.instance)
        stored = values_of(current)
        return not all(
            _same_in_column(field, self.read[field.attname], stored[field.attname])
            for field in _columns(self.instance.__class__)
            if field.attname in self.read
        )

    def note_read(self, current: Model | None, names: Iterable[str] | None = None) -> None:
        """Note what the database holds in the named columns, or in all that the instance has."""
        if current is not None and not self.has_version:
            known = vars(self.instance).keys() if names is None else self._attnames(names)
            self.read.update((k, v) for k, v in values_of(current).items() if k in known)

    def _attnames(self, names: Iterable[str]) -> set[str]:
        fields = _assignable(self.instance.__class__)
        return {fields[name].attname for name in names if name in fields}

    def stop(self) -> None:
        _tracked.pop(id(self.instance), None)
        _set_class(self.instance, self.instance.__class__)

    @contextmanager
    def unwatched(self) -> Iterator[None]:
        """For the assignments that Django makes as it loads and saves."""
        before, self.watching = self.watching, False
        try:
            yield
        finally:
            self.watching = before

    def changes(self) -> set[str]:
        """Return the attribute names that differ from the baseline, in-place changes included."""
        instance = self.instance
        return {
            field.attname
            for field in _columns(instance.__class__)
            if field.attname in vars(instance)
            and (
                not same(vars(instance)[field.attname], self.baseline.get(field.attname, UNKNOWN))
                or _awaits_key(instance, field)
            )
        }

    def settle(self, names: Iterable[str] | None = None) -> None:
        """Take the present values, of every field or of those named, as the baseline."""
        values = values_of(self.instance)
        self.note_version()
        if names is None:
            self.baseline, self.suspect = values, False
            return
        self.baseline.update((name, values[name]) for name in self._attnames(names) & values.keys())

    def reverter(self) -> Callable[[], None]:
        """Return a function that makes the baseline again what it is now."""
        before = dict(self.baseline), dict(self.read), self.version, self.suspect

        def put_back() -> None:
            self.baseline, self.read, self.version, self.suspect = before

        return put_back

    def note_version(self) -> None:
        self.version = version_in_memory(self.instance)

    def revert(self) -> None:
        instance, changes = self.instance, self.changes()
        if changes and self.version is not None:
            # Old values under a newer version could overwrite the row.
            set_version(instance, self.version)
        for field in _columns(instance.__class__):
            if field.attname in changes:
                instance._state.fields_cache.pop(field.name, None)
                if field.attname in self.baseline:
                    vars(instance)[field.attname] = detached(self.baseline[field.attname])
                else:
                    del vars(instance)[field.attname]

    def rebase(self, current: Model) -> bool:
        """Carry our changes over to a fresh copy, unless it has changed any of the same fields."""
        instance, theirs, changes = self.instance, values_of(current), self.changes()
        if self.to_delete or any(
            not same(theirs[name], self.baseline.get(name, UNKNOWN)) for name in changes
        ):
            return False
        ours = {name: vars(instance)[name] for name in changes}
        related = {
            field.name: instance._state.fields_cache[field.name]
            for field in _columns(instance.__class__)
            if field.attname in changes and field.name in instance._state.fields_cache
        }
        adopt(instance, current)
        vars(instance).update(ours)
        instance._state.fields_cache.update(related)
        self.baseline, self.suspect = theirs, False
        self.note_read(current)
        self.note_version()
        return True

    def would_change(self, field: Field[Any, Any], name: str, value: Any) -> bool:
        if name != field.attname and isinstance(value, Model):
            if value._state.adding:
                return True
            value = getattr(value, field.target_field.attname, UNKNOWN)  # type: ignore[attr-defined]
        return not same(value, vars(self.instance).get(field.attname, UNKNOWN))


def note_written(
    objects: Iterable[Tracked], using: str, names: Iterable[str] | None = None
) -> None:
    """Read back rows that have no version, before the commit lets anyone else change them."""
    objects = [tracked for tracked in objects if not (tracked.has_version or tracked.to_delete)]
    copies = fresh_copies([tracked.instance for tracked in objects], using)
    for tracked, current in zip(objects, copies, strict=True):
        tracked.note_read(current, names)


def values_of(instance: Model) -> dict[str, Any]:
    loaded = vars(instance)
    names = (field.attname for field in _columns(instance.__class__))
    return {name: detached(loaded[name]) for name in names if name in loaded}


def _same_in_column(field: Field[Any, Any], first: Any, second: Any) -> bool:
    # NaN equals nothing, and a custom field's values may have no == of their own.
    return (
        same(first, second)
        or repr(first) == repr(second)
        or same(field.get_prep_value(first), field.get_prep_value(second))
    )


def _awaits_key(instance: Model, field: Field[Any, Any]) -> bool:
    """Whether it was given a related object that had no key yet. Saving fills that in."""
    related = instance._state.fields_cache.get(field.name)
    return related is not None and vars(instance)[field.attname] is None


@cache
def _columns(model: type[Model]) -> list[Field[Any, Any]]:
    version = table_of(model).version
    return [f for f in model._meta.concrete_fields if f != version and not f.generated]


@cache
def _assignable(model: type[Model]) -> dict[str, Field[Any, Any]]:
    return {name: field for field in _columns(model) for name in (field.name, field.attname)}


@cache
def _watched(model: Any) -> type[Model]:
    fields = _assignable(model)
    keys = {*model._meta.pk_fields, *table_of(model).key_fields}

    def assign(self: Model, name: str, value: Any) -> None:
        field, tracked = fields.get(name), _tracked.get(id(self))
        if field and tracked and tracked.watching and tracked.would_change(field, name, value):
            if field in keys and not tracked.is_new:
                raise ValueError(f"The key of {describe(self)} cannot change while it is tracked.")
            tracked.before_change(tracked)
        model.__setattr__(self, name, value)

    def refresh_from_db(self: Model, using: Any = None, fields: Any = None, **kwargs: Any) -> None:
        fields = None if fields is None else list(fields)
        with _settling(self, fields):
            model.refresh_from_db(self, using=using, fields=fields, **kwargs)
        if tracked := _tracked.get(id(self)):
            tracked.note_read(self, fields)

    def save_base(self: Model, *args: Any, **kwargs: Any) -> None:
        with _written_directly(self, kwargs.get("using"), kwargs.get("update_fields")):
            model.save_base(self, *args, **kwargs)

    def delete(self: Model, *args: Any, **kwargs: Any) -> Any:
        with _written_directly(self, kwargs.get("using"), None):
            return model.delete(self, *args, **kwargs)

    methods = {"refresh_from_db": refresh_from_db, "save_base": save_base, "delete": delete}
    # Signals, routers and isinstance() go by __class__, so they still see the model.
    namespace = {**methods, "__setattr__": assign, "__class__": property(lambda self: model)}
    # Past ModelBase.__new__(), which would register a new model.
    namespace["__module__"] = model.__module__
    watched: type[Model] = type.__new__(type(model), model.__name__, (model,), namespace)
    return watched


@contextmanager
def _settling(instance: Model, names: Iterable[str] | None) -> Iterator[None]:
    """What Django itself reads or writes is no change for the unit to flush."""
    tracked = _tracked.get(id(instance))
    if tracked is None or not tracked.watching:
        yield
        return
    with tracked.unwatched():
        yield
    tracked.settle(names)


@contextmanager
def _written_directly(
    instance: Model, using: str | None, names: Iterable[str] | None
) -> Iterator[None]:
    """One write, so that a hook that fails finds it noted, and a rollback takes the note back."""
    tracked = _tracked.get(id(instance))
    if tracked is None or not tracked.watching:
        yield
        return
    using = using or router.db_for_write(instance.__class__, instance=instance)
    with writing(using, [instance]) as write:
        write.on_rollback(instance, tracked.reverter())
        tracked.before_write(tracked, write)
        with _settling(instance, names):
            yield
        note_written([tracked], using, names)
