"""Guards the bulk writes of a queryset. Its ``delete()`` is guarded with every other delete."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping
from typing import Any, Self, TypeVar, cast

from django.db import models
from django.db.models import Model

from locking.guards.bumps import bump_wholes, guard_late_moves, keeping_current, version_bump
from locking.guards.inserts import inserting
from locking.guards.matching import as_update_selects, in_update_order, rows_matched, still_matching
from locking.guards.overrides import enclose_queryset
from locking.guards.upserts import Upsert
from locking.guards.writes import writing
from locking.rows.batches import narrowed
from locking.rows.tables import Row, Table, row_of, rows_of, table_of
from locking.rows.targets import write_alias
from locking.rows.versions import is_copy
from locking.store.rows import wholes_joined, wholes_of

M = TypeVar("M", bound=Model)


class LockableQuerySet(models.QuerySet[M]):
    """A queryset whose writes obey leases and move versions. Build custom managers on it."""

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        enclose_queryset(cls, LockableQuerySet)

    def only(self, *fields: Any) -> Self:
        # A version that is fetched later would vouch for fields that were read earlier.
        version = table_of(self.model).version
        queryset = super().only(*fields)
        names, deferring = queryset.query.deferred_loading
        if version and fields and not deferring and version.name not in names:
            return super().only(*fields, version.name)
        return queryset

    def defer(self, *fields: Any) -> Self:
        version = table_of(self.model).version
        return super().defer(*(name for name in fields if not version or name != version.name))

    def update(self, **kwargs: Any) -> int:
        table = table_of(self.model)
        if not kwargs or self.query.is_sliced or self.query.combinator:
            return super().update(**kwargs)  # Django writes nothing, or says what is wrong.
        with writing(write_alias(self), manager_instance(self)) as write:
            queryset = self.using(write.using)
            selection = as_update_selects(queryset, kwargs)
            rows = rows_matched(selection)
            if not rows:
                return super(LockableQuerySet, queryset.none()).update(**kwargs)
            joined, computed = _wholes_assigned(table, kwargs, write.using)
            write.rows.claim(rows, wholes=joined)
            rows = still_matching(selection, [row for row in rows if row in write.rows.states])
            rows = in_update_order(selection, rows)
            bump_wholes(write, of=rows, joined=joined if rows else ())
            # The rows are chosen. Asking again, batch after batch, could give another answer.
            queryset.query.clear_where()
            count, values = 0, {**kwargs, **version_bump(table, rows, write.rows.states)}
            for batch in narrowed(queryset, table, [row.key for row in rows]):
                count += super(LockableQuerySet, cast("Self", batch)).update(**values)
            if computed:
                guard_late_moves(write, rows, joined)
            self._result_cache = None
        return count

    def bulk_update(
        self, objs: Iterable[M], fields: Iterable[str], batch_size: int | None = None
    ) -> int:
        objs, fields = tuple(objs), list(fields or ())
        if not (fields and objs and all(map(row_of, objs))):
            return super().bulk_update(objs, fields, batch_size)  # As in update().
        with writing(write_alias(self), objs) as write:
            moves = _names_parent(table_of(self.model), fields)
            joined = wholes_joined(objs, write.using) if moves else ()
            # One that was made from a key alone, as by set_RELATED_order(), carries no version.
            copies = list(filter(is_copy, objs))
            write.rows.claim(rows_of(objs), existing=copies, wholes=joined)
            write.rows.require_current(copies)
            # Django calls update() for each batch, and that moves the versions.
            # Of two instances of one row, it writes the first.
            rows = map(write.rows.states.as_stored, rows_of(reversed(objs)))
            written = dict(zip(rows, reversed(objs), strict=True))
            with keeping_current(write, list(written.values())):
                return super().bulk_update(objs, fields, batch_size)

    def bulk_create(
        self,
        objs: Iterable[M],
        batch_size: int | None = None,
        ignore_conflicts: bool = False,
        update_conflicts: bool = False,
        update_fields: Collection[str] | None = None,
        unique_fields: Collection[str] | None = None,
    ) -> list[M]:
        objs, table = list(objs), table_of(self.model)
        if table.version and update_fields:
            # Django would store the value in memory, which could move the version backwards.
            others = [name for name in update_fields if name != table.version.name]
            if not others:
                raise ValueError("update_fields must name a field other than the version.")
            update_fields = others
        options = (batch_size, ignore_conflicts, update_conflicts, update_fields, unique_fields)
        if not objs:
            return super().bulk_create(objs, *options)
        with writing(write_alias(self), objs) as write:
            if not update_conflicts:
                with inserting(write, self.model, objs, ignore_conflicts):
                    return super().bulk_create(objs, *options)
            upsert = Upsert(write, self)
            with upsert.guarding(objs, unique_fields):
                return super(LockableQuerySet, upsert.queryset).bulk_create(objs, *options)

    def update_or_create(
        self,
        defaults: Mapping[str, Any] | None = None,
        create_defaults: Mapping[str, Any] | None = None,
        **kwargs: Any,
    ) -> tuple[M, bool]:
        with writing(write_alias(self), manager_instance(self)) as write:
            # Django would lock the row before its gate and its whole, against the protocol's order.
            matches = self.using(write.using).filter(**kwargs)
            write.rows.lock(rows_matched(matches, limit=2))
            return super().update_or_create(defaults, create_defaults, **kwargs)


def manager_instance(queryset: models.QuerySet[Any, Any]) -> list[Model]:
    """Return the instance whose related manager made the queryset, if one did."""
    instance = queryset._hints.get("instance")  # type: ignore[attr-defined]
    return [] if instance is None else [instance]


def _names_parent(table: Table, names: Collection[str]) -> bool:
    return table.parent is not None and (
        table.parent.name in names or table.parent.attname in names
    )


def _wholes_assigned(table: Table, values: dict[str, Any], using: str) -> tuple[set[Row], bool]:
    """Return the whole that ``update()`` moves parts to, and whether only the database knows."""
    if table.parent is None or not _names_parent(table, values):
        return set(), False
    value = values.get(table.parent.name, values.get(table.parent.attname))
    if hasattr(value, "resolve_expression"):
        return set(), True
    if isinstance(value, Model):
        value = getattr(value, table.parent.target_field.attname, None)
    return set(wholes_of(table, [value], using).values()), False
