"""The instances that a write has in hand, whose versions it moves and, if it fails, puts back."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

from django.db.models import Model

from locking.rows.tables import Row, cached_wholes, per_model, row_of, table_of
from locking.rows.versions import knows_version


class Memento(NamedTuple):
    """What an instance held before a write, for a rollback to give back."""

    instance: Model
    values: dict[str, Any]
    state: dict[str, Any]

    @classmethod
    def of_identity(cls, instance: Model) -> Memento:
        """Keep what says which row it is a copy of, and how old: all that Django and we change."""
        values = vars(instance)
        kept = {name: values[name] for name in _identity(instance.__class__) if name in values}
        state = dict(vars(instance._state))
        state.pop("fields_cache", None)
        return cls(instance, kept, state)

    @classmethod
    def of_everything(cls, instance: Model) -> Memento:
        """Keep a library's notes too. Some are dictionaries that it changes in place."""
        values = dict(vars(instance))
        fields = {field.attname for field in instance._meta.concrete_fields}
        for name in values.keys() - fields:
            if type(values[name]) is dict:
                values[name] = dict(values[name])
        state = {**vars(instance._state), "fields_cache": dict(instance._state.fields_cache)}
        return cls(instance, values, state)

    def restore_exactly(self) -> None:
        """For one of everything: take away new attributes too."""
        vars(self.instance).clear()
        self.restore()

    def restore(self) -> None:
        vars(self.instance).update(self.values)
        state = self.instance._state
        state.__dict__ = {"fields_cache": state.fields_cache, **self.state}


class Copies:
    def __init__(self, given: Sequence[Model]) -> None:
        self.instances = [obj for each in given for obj in (each, *cached_wholes(each))]

    @cached_property
    def by_row(self) -> Mapping[Row | None, list[Model]]:
        return by_row(self.instances)


def by_row(instances: Sequence[Model]) -> Mapping[Row | None, list[Model]]:
    copies = defaultdict(list)
    for instance in filter(knows_version, instances):
        copies[row_of(instance)].append(instance)
    return copies


@per_model
def _identity(model: type[Model]) -> list[str]:
    version = table_of(model).version
    return [f.attname for f in model._meta.concrete_fields if f.primary_key or f == version]
