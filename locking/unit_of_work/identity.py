"""The objects of a unit of work: one instance for each row, all in one database."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any, TypeVar, cast

from django.db import router
from django.db.models import Manager, Model, QuerySet
from django.db.models.manager import BaseManager

from locking.exceptions import describe
from locking.rows.tables import Row, row_of, saved_row_of, table_of
from locking.rows.targets import write_alias
from locking.rows.values import same
from locking.rows.versions import fresh_copies, version_read
from locking.unit_of_work.tracking import (
    UNKNOWN,
    BeforeChange,
    BeforeWrite,
    Tracked,
    values_of,
)

M = TypeVar("M", bound=Model)


class IdentityMap:
    def __init__(
        self, using: str | None, before_change: BeforeChange, before_write: BeforeWrite
    ) -> None:
        self.using = using
        self._routed = using is None
        self._callbacks = before_change, before_write
        self._by_instance: dict[int, Tracked] = {}
        self._by_row: dict[Row | None, Tracked] = {}

    def __iter__(self) -> Iterator[Tracked]:
        return iter(list(self._by_instance.values()))

    def get(self, source: type[M] | Manager[M] | QuerySet[M], lookup: dict[str, Any]) -> M:
        if isinstance(source, BaseManager | QuerySet):
            queryset = source.all()
        elif isinstance(source, type) and issubclass(source, Model):
            queryset = source._default_manager.all()
        else:
            raise TypeError(
                f"Expected a model, a manager or a queryset, not {type(source).__name__}."
            )
        model: Any = queryset.model
        table = table_of(model)
        tracked = None
        if source is model and list(lookup) == ["pk"] and table.holds_key(queryset.model._meta.pk):
            tracked = self._by_row.get(table.row(lookup["pk"]))
        if tracked is None or not isinstance(tracked.instance, model) or self._is_gone(tracked):
            instance = queryset.using(self._database(write_alias(queryset))).get(**lookup)
            tracked = self._by_row.get(row_of(instance))
            if tracked is None or self._is_gone(tracked):
                tracked = self._track(instance)
        if tracked.to_delete:
            raise model.DoesNotExist(f"{describe(tracked.instance)} is marked for deletion.")
        if not isinstance(tracked.instance, model):
            raise ValueError(
                f"That row is already tracked as {describe(tracked.instance)}. "
                f"Get it as {model._meta.label} first."
            )
        return cast("M", tracked.instance)

    def add(self, instances: Sequence[Model]) -> list[Tracked]:
        for instance in instances:
            if not isinstance(instance, Model):
                raise TypeError(f"Expected a model instance, not {type(instance).__name__}.")
        stored = []
        for instance in instances:
            if id(instance) not in self._by_instance:
                self._database(router.db_for_write(instance.__class__, instance=instance))
                if not self._track(instance).is_new:
                    stored.append(instance)
        # They may have been changed already, which only the stored values can tell.
        for instance, current in zip(stored, fresh_copies(stored, self.using or ""), strict=True):
            tracked = self._by_instance[id(instance)]
            if current is not None and version_read(current) == version_read(instance):
                tracked.baseline = values_of(current)
                tracked.note_read(current)
            else:
                stored_values = {} if current is None else values_of(current)
                tracked.suspect = not same(
                    tracked.baseline,
                    {name: stored_values.get(name, UNKNOWN) for name in tracked.baseline},
                )
        return [self._by_instance[id(instance)] for instance in instances]

    def written(self, tracked: Tracked) -> None:
        if tracked.to_delete:
            self.forget(tracked.instance)
        else:
            tracked.settle()
            self._by_row[row_of(tracked.instance)] = tracked

    def forget(self, instance: object) -> None:
        if tracked := self._by_instance.pop(id(instance), None):
            row = saved_row_of(tracked.instance) or row_of(tracked.instance)
            if self._by_row.get(row) is tracked:
                del self._by_row[row]
            tracked.stop()

    def _is_gone(self, tracked: Tracked) -> bool:
        """Whether it was deleted, or forgotten, by some other way than the unit's own."""
        return tracked.is_deleted or id(tracked.instance) not in self._by_instance

    def _track(self, instance: Model) -> Tracked:
        row = row_of(instance)
        if row in self._by_row and not self._is_gone(self._by_row[row]):
            raise ValueError(
                f"Another instance of {describe(instance)} is tracked. Use work.get() to reach it."
            )
        tracked = self._by_instance[id(instance)] = Tracked(instance, *self._callbacks)
        if row:
            self._by_row[row] = tracked
        return tracked

    def _database(self, routed_to: str) -> str:
        if self.using is None:
            self.using = routed_to
        elif self._routed and routed_to != self.using:
            raise ValueError(
                f"A unit of work cannot span databases: it uses {self.using!r}, "
                f"and this object is in {routed_to!r}."
            )
        return self.using
