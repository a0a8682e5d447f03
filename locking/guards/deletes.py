"""Guards every delete, with its cascades and the foreign keys that it rewrites.

No public hook sees all of these: ``SET_DEFAULT`` and many-to-many links send no signal, and a
refusal from ``pre_delete`` would break the caller's transaction. So this module, and no other,
wraps Django's private ``Collector.delete``.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import wraps
from typing import Any

from django.db.models import DO_NOTHING, Model, QuerySet
from django.db.models.deletion import Collector, get_candidate_relations_to_delete

from locking.exceptions import LockBackendError
from locking.guards.bumps import bump, bump_wholes
from locking.guards.matching import manager_instance, rows_matched, still_matching
from locking.guards.writes import Write, writing
from locking.rows.batches import narrowed
from locking.rows.exempt import is_bookkeeping
from locking.rows.own_moves import remember_own
from locking.rows.tables import Row, concrete, is_guarded, mark_deleted, row_of, rows_of, table_of
from locking.rows.versions import fresh_copies, knows_version, stale_error, version_read
from locking.rows.wholes import wholes_of
from locking.scopes import Scoped
from locking.store.fences import note_deleted

Deleted = tuple[int, dict[str, int]]

# Each round keeps its row locks, so a second one is almost always the last.
MAX_ROUNDS = 20

_every_model: Scoped[bool] = Scoped("locking.every_model")


@contextmanager
def guarding_every_model() -> Iterator[None]:
    """Make the block's deletes obey leases on any model, as the admin's and the API's must."""
    with _every_model.set(True):
        yield


def install() -> None:
    delete = Collector.delete
    if getattr(delete, "guarded", False):
        return

    @wraps(delete)
    def guarded(collector: Collector) -> Deleted:
        if not any(map(_is_covered, _models(collector))):
            return delete(collector)
        return _guarded_delete(collector, delete)

    guarded.guarded = True  # type: ignore[attr-defined]
    Collector.delete = guarded  # type: ignore[method-assign, assignment]


class Plan:
    """The covered rows that a collector will delete or change, at the versions that it saw."""

    def __init__(self, collector: Any) -> None:
        self.seen: dict[Row, int | None] = {}
        self.instances: dict[Row, list[Model]] = {}
        self.deleted: set[Row] = set()
        # Written without update(), which would have moved their versions.
        self.to_bump: set[Row] = set()
        self.joined: set[Row] = set()
        # What the deletes that Django runs unread match at present.
        self.matched: set[Row] = set()
        # Not covered, but locked all the same: a covered row may be about to refer to them.
        self.bystanders: list[Row] = []
        for model, instances in collector.data.items():
            if _is_covered(model):
                self.add_deleted(model, self._add_instances(instances))
            elif any(_is_covered(relation.related_model) for relation in _relations(model)):
                self.bystanders += rows_of(instances)
        for queryset in collector.fast_deletes:
            if _is_covered(queryset.model):
                self.matched.update(rows_matched(queryset))
        self.seen = dict.fromkeys(self.matched) | self.seen
        for (field, value), groups in collector.field_updates.items():
            if _is_covered(field.model) and not is_bookkeeping(field.model, [field.name]):
                self._add_field_update(field, value, groups, collector.using)

    def _add_instances(self, instances: Any) -> list[Row]:
        rows = []
        for instance in instances:
            if row := row_of(instance):
                rows.append(row)
                self.instances.setdefault(row, []).append(instance)
                self.seen[row] = version_read(instance) if knows_version(instance) else None
        return rows

    def add_deleted(self, model: type[Model], rows: list[Row]) -> None:
        # With keep_parents, only a child's table loses the row.
        (self.deleted if concrete(model) is table_of(model).root else self.to_bump).update(rows)

    def _add_field_update(self, field: Any, value: Any, groups: list[Any], using: str) -> None:
        table, before = table_of(field.model), len(self.to_bump)
        for group in groups:
            if isinstance(group, QuerySet) and group._result_cache is None:
                self.seen.update(dict.fromkeys(rows_matched(group)))
            else:
                self.to_bump.update(self._add_instances(group))
        if field == table.parent and len(self.to_bump) > before:
            key = getattr(value, field.target_field.attname) if isinstance(value, Model) else value
            self.joined.update(wholes_of(table, [key], using).values())

    def changed(self, write: Write) -> list[Row]:
        """Return the rows that others changed between the collecting and the locking."""
        return [
            row
            for row, version in self.seen.items()
            if version is not None
            and row in write.rows.states
            and write.rows.states[row].version != version
        ]


class FastDelete:
    """Stands in for a queryset that Django deletes with one statement, and reads no row of.

    Its rows are chosen when that statement is due, since ``pre_delete`` receivers come first, and
    may move children to safety.
    """

    def __init__(self, queryset: QuerySet[Any], write: Write, plan: Plan) -> None:
        self.model, self._queryset, self._write, self._plan = queryset.model, queryset, write, plan

    def _raw_delete(self, using: str) -> int:
        write, plan = self._write, self._plan
        rows = rows_matched(self._queryset)
        if arrived := [row for row in rows if row not in plan.matched]:
            write.rows.claim(arrived)
            bump_wholes(write, of=arrived, but=plan.deleted)
            rows = still_matching(self._queryset, [row for row in rows if row in write.rows.states])
        plan.add_deleted(self.model, rows)
        everything = self.model._base_manager.using(using)
        parts = narrowed(everything, table_of(self.model), [row.key for row in rows])
        return sum(part._raw_delete(using) for part in parts)


class Reach:
    """What a collector's queries found, to tell after a wait whether they would still find it.

    Versions cannot: a new child moves none, and nor does raw SQL. Collecting everything a second
    time could, but would call each ``on_delete`` handler twice.
    """

    def __init__(self, collector: Any, *, again: bool = False) -> None:
        self._collector, self._children = collector, self._read_children(collector)
        self._origin = _origin_as_queryset(collector)
        self._chosen: list[Row] = []
        if self._origin is not None and (collected := collector.data.get(self._origin.model)):
            self._chosen = [row for row in rows_of(collected) if row not in self._children]
            if again:  # What does not match even now was collected by a handler, not the filter.
                self._chosen = still_matching(self._origin, self._chosen)

    def has_changed(self) -> bool:
        if self._origin is not None and still_matching(self._origin, self._chosen) != self._chosen:
            return True
        return self._read_children(self._collector) != self._children

    @staticmethod
    def _read_children(collector: Any) -> set[Row]:
        querysets: list[QuerySet[Any]] = []
        for model, instances in collector.data.items():
            objs = list(instances)
            for relation in _relations(model):
                field, child = relation.field, relation.related_model
                # Django reads these only as it deletes, which is after the wait.
                if not (
                    getattr(relation.on_delete, "lazy_sub_objs", False)
                    or collector.can_fast_delete(child, from_field=field)
                ):
                    batches = collector.get_del_batches(objs, [field])
                    querysets += (collector.related_objects(child, [field], b) for b in batches)
            for field in model._meta.private_fields:
                if hasattr(field, "bulk_related_objects"):  # GenericRelation
                    children = field.bulk_related_objects(objs, collector.using)
                    querysets += [] if collector.can_fast_delete(children) else [children]
        return {row for queryset in querysets for row in rows_matched(queryset)}


def _guarded_delete(collector: Any, delete: Callable[[Collector], Deleted]) -> Deleted:
    origin = collector.origin
    named = [origin] if isinstance(origin, Model) and _is_covered(origin.__class__) else []
    in_hand = manager_instance(origin) if isinstance(origin, QuerySet) else named
    rows = [(instance, row_of(instance)) for instance in named]
    model = origin.model if isinstance(origin, QuerySet) else origin.__class__
    began_in = table_of(model) if issubclass(model, Model) else None
    reach = Reach(collector)  # On SQLite, the wait comes as the transaction begins.
    with writing(collector.using, in_hand) as write:
        write.followers = named
        collector, plan = _claim(write, collector, named, reach)
        collector.fast_deletes = [
            FastDelete(queryset, write, plan) if _is_covered(queryset.model) else queryset
            for queryset in collector.fast_deletes
        ]
        bump(write, (plan.to_bump - plan.deleted) & write.rows.states.keys())
        # Before the receivers run, so that a whole in memory follows no change of theirs.
        parts = plan.deleted | plan.to_bump | plan.matched
        links = {row for row in parts if row.table.holds_links and row.table is not began_in}
        bump_wholes(write, of=parts - links, joined=plan.joined, but=plan.deleted)
        if links:
            remember_own(bump_wholes(write, of=links, but=plan.deleted), write.using)
        result = delete(collector)
        for instance, row in rows:
            if row:
                mark_deleted(instance, row)
        note_deleted(write.store, map(write.rows.states.as_stored, plan.deleted))
    return result


def _claim(write: Write, collector: Any, named: list[Model], reach: Reach) -> tuple[Any, Plan]:
    named_rows = set(map(row_of, named))
    for _ in range(MAX_ROUNDS):
        plan = Plan(collector)
        if plan.seen or plan.bystanders:
            write.rows.claim(
                plan.seen, existing=named, wholes=plan.joined, bystanders=plan.bystanders
            )
        # An override of delete() may go through a queryset, as a tree's does.
        asking = (obj for obj in _being_deleted(write) if row_of(obj) in plan.seen)
        copies = (obj for obj in (*named, *asking) if table_of(obj.__class__).version)
        write.rows.require_current(copies)
        changed = [row for row in plan.changed(write) if row not in named_rows]
        if not isinstance(collector.origin, Model | QuerySet):  # Nothing to collect again from.
            if changed:
                stale = plan.instances[changed[0]][0]
                raise stale_error(stale, *fresh_copies([stale], write.using))
            return collector, plan
        if not (changed or reach.has_changed()):
            return collector, plan
        # A row has moved into the cascade's way, or out of it. It is locked now, so look again.
        collector = _collect_again(collector)
        reach = Reach(collector, again=True)
    raise LockBackendError("the rows to delete kept changing.")


def _being_deleted(write: Write) -> Iterator[Model]:
    for around in write.nesting():
        if around.override and around.override[1] == "delete":
            yield from around.followers


def _collect_again(collector: Any) -> Any:
    origin = collector.origin
    fresh = type(collector)(using=collector.using, origin=origin)
    if isinstance(origin, Model):
        parents = concrete(origin.__class__)._meta.parents
        fresh.collect(
            [origin], keep_parents=not any(parent in collector.data for parent in parents)
        )
    else:
        fresh.collect(_origin_as_queryset(collector))
    return fresh


def _origin_as_queryset(collector: Any) -> QuerySet[Any] | None:
    if not isinstance(collector.origin, QuerySet):
        return None
    queryset: QuerySet[Any] = (
        collector.origin.using(collector.using).select_related(None).order_by()
    )
    queryset.query.select_for_update = False
    return queryset


def _relations(model: type[Model]) -> list[Any]:
    """The foreign keys that Django follows from the model's own table to other rows."""
    relations: Any = get_candidate_relations_to_delete(model._meta)
    return [
        relation
        for relation in relations
        if concrete(relation.model) is concrete(model)
        and not (relation.parent_link or relation.on_delete is DO_NOTHING)
        and not getattr(relation.on_delete, "__name__", "").startswith("DB_")
    ]


def _models(collector: Any) -> Iterator[type[Model]]:
    yield from collector.data
    yield from (queryset.model for queryset in collector.fast_deletes)
    yield from (field.model for field, _ in collector.field_updates)


def _is_covered(model: type[Model]) -> bool:
    if is_guarded(model):
        return True
    return (
        bool(_every_model.get())
        and not model._meta.auto_created
        and model._meta.app_label != "locking"
    )
