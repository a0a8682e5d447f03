"""Writes a unit's changes, in an order that foreign keys allow, or leaves no trace of trying."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise
from typing import Any

from django.db.models import ForeignKey, Model

from locking.exceptions import ObjectDeleted, describe
from locking.guards.copies import Memento
from locking.guards.writes import Write
from locking.rows.tables import cached_wholes, dependents, related_model, row_of, rows_of, table_of
from locking.rows.versions import fresh_copies, set_version, stale_error, version_read
from locking.store.rows import lock_childrens_tables
from locking.unit_of_work.tracking import Tracked

Hook = Callable[[Tracked], None]
# For each object, those that it refers to, and by which foreign keys.
References = dict[Tracked, dict[Tracked, list[ForeignKey[Any, Any]]]]


def write_all(pending: Sequence[Tracked], using: str, before_each: Hook) -> None:
    doomed = [tracked for tracked in pending if tracked.to_delete]
    new = [tracked for tracked in pending if tracked.is_new]
    changed = [tracked for tracked in pending if not (tracked.to_delete or tracked.is_new)]
    # A delete goes first, freeing its unique values, unless it might reach a row that we change.
    tables = {table_of(tracked.instance.__class__) for tracked in changed}
    late = {tracked for tracked in doomed if tables & dependents(tracked.instance.__class__)}
    _delete([tracked for tracked in doomed if tracked not in late], using, before_each)
    _save([*changed, *new], using, before_each)
    _delete([tracked for tracked in doomed if tracked in late], using, before_each)


def lock_wholly(write: Write, objects: Sequence[Tracked]) -> None:
    """Writers of a model that has no version need not touch its root table."""
    by_model = defaultdict(list)
    for tracked in objects:
        if not tracked.has_version:
            by_model[tracked.instance.__class__].append(tracked.instance)
    for model, instances in by_model.items():
        lock_childrens_tables(write.store, model, rows_of(instances))


def follow_side_effects(tracked: Tracked, using: str) -> None:
    """Take in what writing the objects before it did to this one's row: a receiver's total, say.

    The row must have been locked and current since the flush began, so that the change is ours.
    """
    instance = tracked.instance
    if tracked.is_new:
        return
    [current] = fresh_copies([instance], using)
    if current is None or not tracked.is_behind(current):
        return
    if tracked.to_delete:
        set_version(instance, version_read(current))
    elif not tracked.rebase(current):  # Both have changed one field.
        raise stale_error(instance, current)


@contextmanager
def restoring_on_error(objects: Sequence[Tracked]) -> Iterator[None]:
    """Django notes keys and versions on instances as it writes. A rollback must take them back."""
    instances = [obj for t in objects for obj in (t.instance, *cached_wholes(t.instance))]
    mementos = list(map(Memento.of_everything, instances))
    reverters = [tracked.reverter() for tracked in objects]
    try:
        with ExitStack() as stack:
            for tracked in objects:
                stack.enter_context(tracked.unwatched())
            yield
    except BaseException:
        for memento in mementos:
            memento.restore_exactly()
        for put_back in reverters:
            put_back()
        raise


def _save(objects: list[Tracked], using: str, before_each: Hook) -> None:
    references = _references(objects, [tracked for tracked in objects if tracked.is_new])
    order, cut = _sorted(references)
    postponed = []
    for tracked, field, other in cut:
        if not field.null:
            raise ValueError(
                f"New objects refer to each other in a circle, and {field} cannot be left empty, "
                f"so {describe(tracked.instance)} can never be inserted."
            )
        postponed.append((tracked.instance, field, other.instance))
        setattr(tracked.instance, field.name, None)
    for tracked in order:
        before_each(tracked)
        _save_one(tracked.instance, using)
    for instance, field, related in postponed:
        setattr(instance, field.name, related)
        _save_one(instance, using)


def _save_one(instance: Model, using: str) -> None:
    instance.save(using=using)
    # An F() that stayed on the instance would be applied again by the next flush.
    if computed := [
        field.attname
        for field in instance._meta.concrete_fields
        if hasattr(vars(instance).get(field.attname), "resolve_expression")
    ]:
        instance.refresh_from_db(using=using, fields=computed)


def _delete(objects: list[Tracked], using: str, before_each: Hook) -> None:
    # Models that others depend on come last, even when the rows between are not tracked.
    objects = sorted(objects, key=lambda tracked: -len(dependents(tracked.instance.__class__)))
    order, _ = _sorted(_references(objects, objects))
    for tracked in reversed(order):
        before_each(tracked)
        try:
            tracked.instance.delete(using=using)
        except ObjectDeleted as error:
            # It has been locked since the flush began, so only our own cascade can have taken it.
            if error.target is not tracked.instance:
                raise


def _references(objects: list[Tracked], targets: list[Tracked]) -> References:
    by_identity = {id(tracked.instance): tracked for tracked in targets}
    by_row = {row: tracked for tracked in targets if (row := row_of(tracked.instance))}
    references: References = {tracked: {} for tracked in objects}
    for tracked in objects:
        instance = tracked.instance
        for field in instance._meta.concrete_fields:
            if isinstance(field, ForeignKey) and not field.remote_field.parent_link:
                other = by_identity.get(id(field.get_cached_value(instance, None)))
                table = table_of(related_model(field))
                if other is None and table.holds_key(field.target_field):
                    other = by_row.get(table.row(vars(instance).get(field.attname)))
                if other and not (other is tracked and row_of(instance)):
                    references[tracked].setdefault(other, []).append(field)
    return references


def _sorted(
    references: References,
) -> tuple[list[Tracked], list[tuple[Tracked, ForeignKey[Any, Any], Tracked]]]:
    """Put each object after those that it refers to. Return also the references cut to do so."""
    cut: list[tuple[Tracked, ForeignKey[Any, Any], Tracked]] = []
    while True:
        try:
            return list(TopologicalSorter(references).static_order()), cut
        except CycleError as error:
            other, tracked = max(
                pairwise(error.args[1]),
                key=lambda edge: all(field.null for field in references[edge[1]][edge[0]]),
            )
            cut += [(tracked, field, other) for field in references[tracked].pop(other)]
