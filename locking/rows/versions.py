"""The version that an instance carries, and what to tell its user when that is outdated."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from functools import cache
from types import SimpleNamespace
from typing import Any, NamedTuple

from django.db.models import (
    BigIntegerField,
    Case,
    ExpressionWrapper,
    F,
    Field,
    Model,
    QuerySet,
    Value,
    When,
)
from django.db.models.lookups import LessThan

from locking.exceptions import Difference, ObjectDeleted, ObjectOutdated
from locking.rows.baselines import note_stored
from locking.rows.batches import narrowed
from locking.rows.keys import as_spelled
from locking.rows.tables import Row, named_row_of, row_of, table_of
from locking.rows.values import same

# JavaScript reads larger integers wrongly.
LIMIT = 2**53

# For each row, its old version and its new one.
Moves = dict[Row, tuple[int, int]]

_last_reading = 0, 0


def next_version(field: Field[Any, Any]) -> int:
    """Return the least value that the field would give to a row written now."""
    blank = SimpleNamespace(**{"pk": None, field.attname: 0})
    return int(field._get_next_version(blank))  # type: ignore[attr-defined]


class Advance(NamedTuple):
    """Gives the rows of one write versions that they have never had, not even before a rollback.

    That is the clock's reading. But a server whose clock was ahead may have left a later version,
    and adding one to it would give every write that starts from there the same result. So the
    version then moves to the next value that ends in the same bits as the reading.
    """

    reading: int
    # A power of two, which the step never exceeds.
    span: int

    @classmethod
    def now(cls, field: Field[Any, Any], highest: int) -> Advance:
        """``highest`` is the highest of the versions that are to move."""
        if not follows_the_clock(field):
            return cls(next_version(field), 1)  # A counter.
        # The steps shrink with the room that is left.
        room = max(0, LIMIT - highest).bit_length()
        return cls(_unrepeated(next_version(field)), 1 << min(24, max(0, room - 29)))

    def after(self, old: int) -> int:
        if old < self.reading:
            return self.reading
        return old + self.span - (old - self.reading) % self.span

    def in_sql(self, field: Field[Any, Any]) -> Case:
        # The type of django-concurrency's field is one that Django cannot do sums with.
        old = ExpressionWrapper(F(field.attname), BigIntegerField())
        # Typed, or a server that binds the parameters would be sent a 32-bit integer.
        reading = Value(self.reading, BigIntegerField())
        return Case(
            When(LessThan(old, reading), reading),
            default=old + self.span - (old - reading) % self.span,
            output_field=BigIntegerField(),
        )


@cache
def follows_the_clock(field: Field[Any, Any]) -> bool:
    # That module reads settings, and `import locking` must work before they are there.
    from concurrency.fields import IntegerVersionField

    return isinstance(field, IntegerVersionField)


def _unrepeated(reading: int) -> int:
    """A coarse clock, or one that a test has frozen, gives the same reading again and again."""
    global _last_reading
    last, repeats = _last_reading
    repeats = repeats + 1 if reading == last else 0
    _last_reading = reading, repeats
    return reading + repeats


def advance_version(instance: Model) -> int:
    """Give the instance the version that follows its own, and return that."""
    field: Any = table_of(instance.__class__).version
    if follows_the_clock(field):
        old = int(getattr(instance, field.attname))
        version = Advance.now(field, old).after(old)
    else:
        version = int(field._get_next_version(instance))
    set_version(instance, version)
    return version


def version_read(instance: Model) -> int | None:
    """Return the version at which the instance was read, or ``None`` if its model has none."""
    field = table_of(instance.__class__).version
    if field is None:
        return None
    value = vars(instance).get(field.attname)
    if type(value) is int and not vars(instance._state).get("version_came_late"):
        return value
    if not knows_version(instance):
        raise ValueError(
            f"This {instance._meta.label} was read without its {field.name!r} field, so nothing "
            "can tell whether it is outdated. Include that field in the query."
        )
    try:
        return int(vars(instance)[field.attname])
    except (TypeError, ValueError):
        raise ValueError(
            f"{instance._meta.label}.{field.name} must be the integer that was read, not {value!r}."
        ) from None


def knows_version(instance: Model) -> bool:
    field = table_of(instance.__class__).version
    return (
        field is not None
        and field.attname in vars(instance)
        and not vars(instance._state).get("version_came_late")
    )


def is_copy(instance: Model) -> bool:
    """Whether the instance stands for a stored row at some version, and is not just a key."""
    if row_of(instance) is None or table_of(instance.__class__).version is None:
        return False
    if instance._state.adding or vars(instance._state).get("unread"):
        return knows_version(instance) and bool(version_read(instance))
    return True


def mark_unread(instance: Model) -> None:
    """Django takes it for stored after ``bulk_create()``, but its row may hold other values."""
    set_version(instance, 0)
    vars(instance._state)["unread"] = True


def version_in_memory(instance: Model) -> int | None:
    """Return whatever the instance holds as its version, unchecked."""
    field = table_of(instance.__class__).version
    return vars(instance).get(field.attname) if field else None


def set_version(instance: Model, version: int | None) -> None:
    if field := table_of(instance.__class__).version:
        vars(instance)[field.attname] = version


def mark_version_late(instance: Model, late: bool) -> None:
    """A version fetched after the other fields says nothing about how old they are."""
    state = vars(instance._state)
    state["version_came_late"] = late
    # Whoever says so has just read or saved the instance.
    state.pop("unread", None)
    state.pop("came_from", None)


def fresh_copies(instances: Sequence[Model], using: str) -> list[Model | None]:
    """Read each instance again through its own class, with a query for each class and batch."""
    wanted = [(obj.__class__, named_row_of(obj)) for obj in instances]
    keys_by_model: defaultdict[type[Model], list[Any]] = defaultdict(list)
    for model, row in wanted:
        if row:
            keys_by_model[model].append(row.key)
    found = {
        model: _read_by_key(model._base_manager.using(using).order_by(), keys)
        for model, keys in keys_by_model.items()
    }
    return [found[model].get(row.key) if row else None for model, row in wanted]


def _read_by_key(queryset: QuerySet[Any], keys: list[Any]) -> dict[Any, Model]:
    table = table_of(queryset.model)

    def read(some: list[Any]) -> dict[Any, Model]:
        copies = (copy for batch in narrowed(queryset, table, some) for copy in batch)
        return {row.key: copy for copy in copies if (row := row_of(copy))}

    return read(keys) if table.has_one_spelling else as_spelled(keys, read)


def is_gone(current: Model | None) -> bool:
    """Whether a row that was just read again is deleted, physically or logically."""
    return current is None or bool(getattr(current, "is_logically_deleted", bool)())


def stale_error(instance: Model, current: Model | None) -> ObjectOutdated | ObjectDeleted:
    """Return the error for an instance that no longer matches its row."""
    if current is None or is_gone(current):
        return ObjectDeleted(instance)
    return ObjectOutdated(instance, current, differences(instance, current))


def differences(instance: Model, current: Model) -> dict[str, Difference]:
    """Compare the columns that both have, apart from the version."""
    version, shared = table_of(instance.__class__).version, vars(instance).keys() & vars(current)
    pairs = {
        field.name: Difference(getattr(instance, field.attname), getattr(current, field.attname))
        for field in instance._meta.concrete_fields
        if field != version and field.attname in shared
    }
    return {name: pair for name, pair in pairs.items() if not same(*pair)}


def adopt(instance: Model, current: Model) -> None:
    """Refresh the instance from a copy that was just read, with no query."""
    for field in instance._meta.concrete_fields:
        vars(instance)[field.attname] = vars(current)[field.attname]
    instance._state.fields_cache = {}
    instance._state.db = current._state.db
    note_stored(instance)
    vars(instance).pop("_prefetched_objects_cache", None)
    mark_version_late(instance, False)
