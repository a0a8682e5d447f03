"""How models map to rows: inheritance, versions, and parts of wholes."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Iterator
from functools import cache, cached_property
from typing import Any, NamedTuple, TypeVar

from django.core.exceptions import ImproperlyConfigured, ValidationError
from django.db.models import Field, ForeignKey, Model

from locking.rows import keys, parents
from locking.rows.parents import is_lockable

T = TypeVar("T")


def per_model(function: Callable[[type[Model]], T]) -> Callable[[type[Model]], T]:
    """``functools.cache``, keeping the argument's type."""
    return cache(function)


class Table:
    """The table at the root of a model's inheritance, which gives its rows their identity."""

    def __init__(self, root: type[Model]) -> None:
        self.root = root
        self.key_fields: list[Field[Any, Any]] = list(root._meta.pk_fields)
        self.key_name = root._meta.pk.attname
        # Any other key may match a stored one that differs from it, in case for one.
        self.has_one_spelling = all(map(keys.has_one_spelling, self.key_fields))
        self.version = version_field(root) if is_lockable(root) else None
        self.parent = parents.parent_field(root)
        self.parent_columns = parents.columns_of(self.parent)
        self.has_generic_parent = parents.is_generic(self.parent)

    @cached_property
    def holds_links(self) -> bool:
        """Whether it is the table of a many-to-many field, and its rows are parts of that side."""
        return self.parent is not None and self.parent == parents.link_field(self.root)

    @cached_property
    def label(self) -> str:
        """What leases call the table. An unmanaged model shares that of the table's other model."""
        if self.root._meta.managed:
            return self.root._meta.label_lower
        roots = (model for model in models_on_table(self.root) if not model._meta.parents)
        return min(
            (not model._meta.managed, model._meta.label_lower) for model in (self.root, *roots)
        )[1]

    @cached_property
    def digest(self) -> int:
        """Names the gate, and the target of every model-wide lease on this table."""
        return keys.digest(self.label)

    @cached_property
    def whole_models(self) -> list[type[Model]]:
        """The models that a whole can be of: one, unless the key is generic."""
        if self.parent is None:
            return []
        models = parents.possible_wholes(self.root, self.parent)
        if self.has_generic_parent and hasattr(self.root, "lock_parent"):
            # Two such tables could be parts of each other, and then neither could be locked first.
            return [model for model in models if not table_of(model)._is_under_generic_key()]
        return models

    @cached_property
    def wholes(self) -> list[Table]:
        return list(dict.fromkeys(map(table_of, self.whole_models)))

    @cached_property
    def lineage(self) -> tuple[Table, ...]:
        """This table, then those of its wholes, and of their wholes."""
        tables = [self]
        for table in tables:
            if self in table.wholes:
                raise ImproperlyConfigured(
                    f"The lock_parent of {self.root._meta.label} leads back to it; "
                    "a model cannot be a part of itself."
                )
            tables += (whole for whole in table.wholes if whole not in tables)
        for table in tables[1:]:
            _ = table.lineage  # The circle may be further up.
        return tuple(tables)

    @cached_property
    def lock_order(self) -> tuple[int, str]:
        """Wholes come before their parts."""
        return 1 + max((table.lock_order[0] for table in self.lineage[1:]), default=0), self.label

    def names_parent(self, names: Collection[str]) -> bool:
        """Whether writing these fields can move a part to another whole."""
        return any(field.name in names or field.attname in names for field in self.parent_columns)

    def _is_under_generic_key(self) -> bool:
        table, seen = self, set()
        while table.parent and not table.has_generic_parent and table not in seen:
            seen.add(table)
            table = table_of(table.parent.related_model)
        return table.has_generic_parent

    def row(self, key: Any) -> Row:
        return Row(self, keys.clean_key(self.key_fields, key))

    def holds_key(self, field: Field[Any, Any]) -> bool:
        """Whether the field is this table's key, or a link that repeats its value."""
        while field != self.root._meta.pk:
            if not isinstance(field, ForeignKey):
                return False
            field = field.target_field
        return True


class Row(NamedTuple):
    """One row, the same through its proxy, parent and child classes."""

    table: Table
    key: Any

    @property
    def digest(self) -> int:
        return row_digest(self.table, keys.key_to_text(self.key))

    def stand_in(self) -> Model:
        """Return an instance that has only the key, to name a row that is gone."""
        return self.table.root(pk=self.key)


class LooseRow(Row):
    """One that a generic key names. No constraint says that it exists, and nor do we."""

    __slots__ = ()


def row_digest(table: Table, key_text: str) -> int:
    return keys.digest(f"{table.label}:{key_text}")


@per_model
def table_of(model: type[Model]) -> Table:
    roots = [ancestor for ancestor in _ancestry(model) if not ancestor._meta.parents]
    # Of several concrete parents, the one that has the version speaks for the row.
    root = next(filter(is_lockable, roots), roots[0])
    return Table(root) if root is model else table_of(root)


def models_on_table(model: type[Model]) -> list[type[Model]]:
    """Return the other concrete models that have the same ``db_table``."""

    def name(of: type[Model]) -> str:
        return of._meta.db_table.strip('"`').removeprefix('public"."')

    return [
        other
        for other in model._meta.apps.get_models(include_auto_created=True)
        if name(other) == name(model) and not other._meta.proxy and other is not model
    ]


def includes(model: type[Model], other: type[Model]) -> bool:
    """Whether every row of the other model is a row of this concrete one."""
    table = table_of(model)
    return issubclass(other, model) or (
        model is table.root and table_of(other).label == table.label
    )


def row_of(instance: Model, *, own_table_only: bool = False) -> Row | None:
    """Return the instance's row, or ``None`` while it has no key.

    A raw save writes a child's table alone, and the parents' attributes then mean nothing.
    """
    table = table_of(instance.__class__)
    names = _key_attributes(instance.__class__)
    for name in reversed(names) if own_table_only else names:
        try:
            row = table.row(key := getattr(instance, name))
        except ValidationError:
            table.root._meta.pk.get_prep_value(key)  # Raises what Django's own write would.
            raise
        if row.key is not None:
            return row
    return None


def rows_of(instances: Iterable[Model]) -> list[Row]:
    """Return the rows of those instances that have a key."""
    return [row for row in map(row_of, instances) if row]


def saved_row_of(instance: Model) -> Row | None:
    """Return the row that the instance was read from, even if it has since deleted that row."""
    if instance._state.adding:
        return None
    if was_deleted(instance):
        return Row(table_of(instance.__class__), vars(instance._state)["deleted_key"])
    return row_of(instance)


def named_row_of(instance: Model) -> Row | None:
    """Return the row that the instance was read from or, if it is new, that its key names."""
    return saved_row_of(instance) or row_of(instance)


def mark_deleted(instance: Model, row: Row) -> None:
    """Remember the key that ``delete()`` clears, or the instance would pass for a new one."""
    vars(instance._state)["deleted_key"] = row.key


def unmark_deleted(instance: Model) -> None:
    vars(instance._state).pop("deleted_key", None)


def was_deleted(instance: Model) -> bool:
    # Giving the instance a key again, as after a rollback, makes it an ordinary copy.
    return "deleted_key" in vars(instance._state) and (
        keys.clean_key(instance._meta.pk_fields, instance.pk) is None
    )


def cached_wholes(instance: Model) -> Iterator[Model]:
    """Yield the wholes that a part has in memory, nearest first."""
    while parent := (table := table_of(instance.__class__)).parent:
        instance = parent.get_cached_value(instance, None)
        if instance is None or table_of(instance.__class__) not in table.wholes:
            return
        yield instance


@per_model
def dependents(model: type[Model]) -> frozenset[Table]:
    """The tables that deleting a row of the model could reach."""
    tables: set[Table] = set()
    seen, pending = {model}, [model]
    while pending:
        for field in pending.pop()._meta.get_fields(include_hidden=True):
            reverse = field.auto_created and not field.concrete and not field.many_to_many
            dependent = field.related_model
            if (reverse or field.one_to_many) and isinstance(dependent, type):
                if not getattr(field, "parent_link", False):
                    tables.add(table_of(dependent))
                if dependent not in seen:
                    seen.add(dependent)
                    pending.append(dependent)
    return frozenset(tables)


@per_model
def is_guarded(model: type[Model]) -> bool:
    """Whether ORM writes to the model obey leases: it is lockable, or holds links of one."""
    return is_lockable(model) or table_of(model).parent is not None


def version_field(model: type[Model]) -> Field[Any, Any] | None:
    """Return the model's django-concurrency field, whatever its name."""
    options = getattr(model, "_concurrencymeta", None)
    # The options of a child model hold a copy of the field.
    return options and model._meta.get_field(options.field.name)  # type: ignore[return-value]


def related_model(field: Field[Any, Any]) -> type[Model]:
    return field.related_model  # type: ignore[return-value]


def concrete(model: type[Model]) -> type[Model]:
    return model._meta.concrete_model or model


@per_model
def concrete_label(model: type[Model]) -> str:
    return concrete(model)._meta.label_lower


def _ancestry(model: type[Model]) -> list[type[Model]]:
    return [concrete(model), *concrete(model)._meta.get_parent_list()]


@per_model
def _key_attributes(model: type[Model]) -> tuple[str, ...]:
    """The attributes that hold the row's key, from the root down: a save prefers the first."""
    table = table_of(model)
    links = [
        link.attname
        for ancestor in reversed(_ancestry(model))
        for link in ancestor._meta.parents.values()
        if link and table.holds_key(link)
    ]
    return (table.key_name, *links)
