"""The mixins that make each change of a related manager one guarded write."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from django.db import router
from django.db.models import Model

from locking.guards.bumps import keeping_current
from locking.guards.library_relations import require_whole
from locking.guards.matching import made_through, rows_matched
from locking.guards.writes import Write, writing
from locking.rows.baselines import note_stored
from locking.rows.parents import is_lockable
from locking.rows.tables import Row, row_of, rows_of, table_of
from locking.rows.versions import version_in_memory
from locking.rows.wholes import wholes_of

if TYPE_CHECKING:
    RelatedManager = Any
else:
    RelatedManager = object


class AllOrNothing(RelatedManager):  # type: ignore[misc]
    """Runs each change of a related manager as one guarded write."""

    @contextmanager
    def _changing(self, objs: Iterable[Any] = (), model: Any = None) -> Iterator[Write]:
        """``model`` is the one that Django will ask the routers about, if not the usual one."""
        model = model or getattr(self, "through", self.model)
        using = router.db_for_write(model, instance=self.instance)
        with writing(using, [self.instance, *(o for o in objs if isinstance(o, Model))]) as write:
            yield write

    def __call__(self, *, manager: str) -> Any:
        related = super().__call__(manager=manager)
        related.__class__ = extended(type(related), type(self).__bases__[0])
        return related


class GuardedLinks(AllOrNothing):
    """Either side of a many-to-many field."""

    @contextmanager
    def _relinking(self, objs: Sequence[Any] = (), *, present: bool = False) -> Iterator[Write]:
        """Lock, in one go, each row whose links may change: those named, and the present ones."""
        with self._changing(objs) as write:
            if self.reverse or self.symmetrical:
                keys = [self._far_key(obj) for obj in objs]
                if present:
                    links = self.through._base_manager.using(write.using)
                    mine = links.filter(**{self.source_field_name: self.related_val[0]})
                    keys += mine.values_list(self.target_field_name, flat=True)
                keys += self.related_val if self.symmetrical else ()
                write.rows.lock(self._declaring_rows(keys, write))
            if not self.reverse and is_lockable(self.instance.__class__):
                write.rows.claim(existing=[self.instance])
            yield write

    def _far_key(self, obj: Any) -> Any:
        if isinstance(obj, Model):
            return getattr(obj, self.target_field.target_field.attname, None)
        return self.target_field.get_prep_value(obj)

    def _declaring_rows(self, keys: Iterable[Any], write: Write) -> list[Row]:
        field = self.target_field if self.reverse else self.source_field
        table = table_of(self.through)
        return list(wholes_of(table, keys, write.using).values()) if field == table.parent else []

    def _require_rows_of(self, objs: Sequence[Any], write: Write) -> None:
        # A bare key of a symmetrical link may be a fixture's, for a row still to be loaded.
        named = [o for o in objs if self.reverse or (self.symmetrical and isinstance(o, Model))]
        write.rows.require(self._declaring_rows(map(self._far_key, named), write))

    def add(self, *objs: Any, **kwargs: Any) -> None:
        with self._relinking(objs) as write:
            self._require_rows_of(objs, write)
            super().add(*objs, **kwargs)

    def remove(self, *objs: Any) -> None:
        with self._relinking(objs):
            super().remove(*objs)

    def set(self, objs: Iterable[Any], **kwargs: Any) -> None:
        objs = tuple(objs)
        with self._relinking(objs, present=True) as write:
            self._require_rows_of(objs, write)
            super().set(objs, **kwargs)

    def clear(self) -> None:
        with self._relinking(present=True):
            super().clear()

    def create(self, **kwargs: Any) -> Any:
        with self._relinking():
            return super().create(**kwargs)

    def get_or_create(self, **kwargs: Any) -> Any:
        # Finding the object writes nothing, and so needs nothing free.
        with self._changing(model=self.instance.__class__):
            return super().get_or_create(**kwargs)

    def update_or_create(self, **kwargs: Any) -> Any:
        with self._changing(model=self.instance.__class__):
            return super().update_or_create(**kwargs)


class GuardedChildren(AllOrNothing):
    """The reverse side of a lockable model's foreign key."""

    @contextmanager
    def _reparenting(self, objs: Sequence[Any], *, present: bool = False) -> Iterator[None]:
        with self._changing(objs) as write:
            # Django has its own word for any other object.
            saved = [o for o in objs if isinstance(o, self.model) and _is_stored(o, write.using)]
            table, joined = table_of(self.model), []
            if table.parent and getattr(self, "field", None) == table.parent:
                key = getattr(self.instance, table.parent.target_field.attname)
                joined = list(wholes_of(table, [key], write.using).values())
            if present:  # All in one go: Django would lock those that leave, then those that join.
                members = rows_matched(self.using(write.using))
                write.rows.lock([*members, *filter(None, map(row_of, saved)), *joined])
            if saved:
                needed = () if write.rows.overwriting else saved
                write.rows.claim(rows_of(saved), existing=needed, wholes=joined)
            with keeping_current(write, saved):
                yield

    def add(self, *objs: Any, **kwargs: Any) -> None:
        with self._reparenting(objs):
            super().add(*objs, **kwargs)

    def set(self, objs: Iterable[Any], **kwargs: Any) -> None:
        objs = tuple(objs)
        with self._reparenting(objs, present=True):
            super().set(objs, **kwargs)


class GuardedRemovableChildren(GuardedChildren):
    def remove(self, *objs: Any, **kwargs: Any) -> None:
        with self._changing(objs):
            super().remove(*objs, **kwargs)

    def clear(self, **kwargs: Any) -> None:
        with self._reparenting((), present=True):
            super().clear(**kwargs)


class GuardedGenericChildren(GuardedRemovableChildren):
    """A ``GenericRelation``. Django does not hand its instance on to what it creates or filters."""

    def _apply_rel_filters(self, queryset: Any) -> Any:
        queryset = super()._apply_rel_filters(queryset)
        return made_through(queryset, self.instance) if table_of(self.model).parent else queryset

    def create(self, **kwargs: Any) -> Any:
        with self._changing() as write:
            return self._joined(write, super().create(**kwargs), True)[0]

    def get_or_create(self, **kwargs: Any) -> Any:
        with self._changing() as write:
            return self._joined(write, *super().get_or_create(**kwargs))

    def update_or_create(self, **kwargs: Any) -> Any:
        with self._changing() as write:
            return self._joined(write, *super().update_or_create(**kwargs))

    def add(self, *objs: Any, **kwargs: Any) -> None:
        with self._changing(objs) as write:
            super().add(*objs, **kwargs)
            for obj in objs:
                self._joined(write, obj, True)

    def _joined(self, write: Write, part: Model, is_new: bool) -> tuple[Model, bool]:
        table = table_of(self.model)
        if table.parent and getattr(table.parent, "fk_field", None) == self.object_id_field_name:
            table.parent.set_cached_value(part, self.instance)
            if is_new:
                require_whole(write, table, self.instance)
        return part, is_new


class GuardedNullableChildren(GuardedRemovableChildren):
    def remove(self, *objs: Any, **kwargs: Any) -> None:
        copies = [(obj, version_in_memory(obj)) for obj in objs if isinstance(obj, self.model)]
        with self._reparenting(objs):
            super().remove(*objs, **kwargs)
        for obj, version in copies:
            # It was written and counts as current, so its next save must not undo this.
            if version_in_memory(obj) != version:
                setattr(obj, self.field.name, None)

    def set(self, objs: Iterable[Any], **kwargs: Any) -> None:
        objs = tuple(objs)
        with self._changing(objs):
            if kwargs.pop("clear", False):  # Apart, so that those that come back stay current.
                with self._reparenting(objs, present=True):
                    self.clear(**kwargs)
            super().set(objs, **kwargs)


class ExemptChildren(AllOrNothing):
    """The reverse side of an exempt foreign key, which needs no row free."""

    def add(self, *objs: Any, **kwargs: Any) -> None:
        with self._changing(objs) as write:
            super().add(*objs, **kwargs)
            self._note(write, objs)

    def set(self, objs: Iterable[Any], **kwargs: Any) -> None:
        with self._changing():
            super().set(objs, **kwargs)

    def _note(self, write: Write, objs: Sequence[Model]) -> None:
        commits = not write.store.in_callers_transaction()
        for obj in objs:
            note_stored(obj, [self.field.name], for_certain=commits)


class NullableExemptChildren(ExemptChildren):
    def remove(self, *objs: Any, **kwargs: Any) -> None:
        with self._changing(objs) as write:
            super().remove(*objs, **kwargs)
            for obj in objs:
                setattr(obj, self.field.name, None)
            self._note(write, objs)

    def clear(self, **kwargs: Any) -> None:
        with self._changing():
            super().clear(**kwargs)


def _is_stored(instance: Model, using: str) -> bool:
    return not instance._state.adding and instance._state.db == using


def extended(manager_class: type, mixin: type) -> type:
    for name in dir(mixin):
        if not name.startswith("_"):
            getattr(mixin, name).alters_data = True  # Or a template could call it.
    return type(manager_class.__name__, (mixin, manager_class), {})
