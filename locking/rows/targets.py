"""What is held: turns the targets that a caller names into rows and models."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cache
from typing import Any, TypeAlias

from django.apps import apps
from django.db import DEFAULT_DB_ALIAS, router
from django.db.models import Model, QuerySet

from locking import conf
from locking.rows.tables import Row, concrete, includes, saved_row_of, table_of

Target: TypeAlias = "Model | QuerySet[Any, Any] | type"


class Selection:
    """The targets of one call, sorted by kind, and the database that they share."""

    __slots__ = ("instances", "models", "querysets", "targets", "using")

    def __init__(self, targets: Sequence[Target], using: str | None = None) -> None:
        _check_size(len(targets))
        self.targets = targets
        self.instances: list[tuple[Model, Row]] = []
        self.querysets: list[QuerySet[Any, Any]] = []
        self.models: set[type[Model]] = set()
        for target in targets:
            if isinstance(target, Model):
                self.instances.append((target, _require_saved(target)))
            elif isinstance(target, QuerySet):
                self.querysets.append(target)
            elif isinstance(target, type):
                self.models.update(_with_wholes(models_under(target, using)))
            else:
                hint = " Unpack it with *." if isinstance(target, list | tuple | set) else ""
                raise TypeError(
                    "A target must be a model instance, a queryset or a class, "
                    f"not {type(target).__name__}.{hint}"
                )
        self.using = using or self._route()
        if self.models:
            self.models = _topmost(self.models)

    def rows(self) -> dict[Row, type[Model]]:
        """Return the rows named, each with the class that named it. Querysets run now."""
        rows = {row: instance.__class__ for instance, row in self.instances}
        for queryset in self.querysets:
            for row, model in _matched_rows(queryset.using(self.using)):
                rows.setdefault(row, model)
            _check_size(len(rows))
        return rows

    def _route(self) -> str:
        aliases = {router.db_for_write(obj.__class__, instance=obj) for obj, _ in self.instances}
        aliases.update(map(write_alias, self.querysets))
        aliases.update(map(router.db_for_write, self.models))
        if len(aliases) > 1:
            raise ValueError(
                f"One call cannot span databases, and these targets are in {sorted(aliases)}. "
                "Make one call for each, with using=."
            )
        return aliases.pop() if aliases else DEFAULT_DB_ALIAS


def write_alias(queryset: QuerySet[Any, Any]) -> str:
    # Nothing is selected: this is the public way to ask where a queryset would write.
    return queryset.select_for_update().db


def models_under(base: type, using: str | None = None) -> set[type[Model]]:
    """Return the concrete models that a model, an abstract base or a mixin stands for."""
    if hasattr(base, "_meta") and issubclass(base, Model) and base._meta.proxy:
        base = concrete(base)
    models = {
        concrete(model)
        for model in apps.get_models(include_auto_created=base is not Model)
        if issubclass(model, base) and model._meta.app_label != "locking"
    }
    if not models:
        raise ValueError(f"No installed model that can be locked inherits from {base.__name__}.")
    return {
        model
        for model in models
        if using is None or model is base or router.allow_migrate_model(using, model)
    }


@cache
def models_overlap(first: type[Model], second: type[Model]) -> bool:
    """Whether some model's rows belong to both."""
    return any(
        includes(first, model) and includes(second, model)
        for model in (first, second, *apps.get_models())
    )


def _with_wholes(models: Iterable[type[Model]]) -> Iterator[type[Model]]:
    for model in models:
        yield model
        for table in table_of(model).lineage:
            for whole in table.whole_models:
                # A generic key may name any model, but a part's whole is in its own database.
                if not table.has_generic_parent or _share_a_database(model, whole):
                    yield concrete(whole)


def _share_a_database(first: type[Model], second: type[Model]) -> bool:
    return router.db_for_write(first) == router.db_for_write(second)


def _topmost(models: set[type[Model]]) -> set[type[Model]]:
    """Leave out models that a lease on one of their parents covers anyway."""
    return {
        model
        for model in models
        if not any(
            parent in models and table_of(parent) is table_of(model)
            for parent in model._meta.get_parent_list()
        )
    }


def _require_saved(instance: Model) -> Row:
    row = saved_row_of(instance)
    if row is None:
        raise ValueError(
            f"This {instance._meta.label} is unsaved, so it has no row to hold. Save it first, "
            "or lock its class to stop inserts."
        )
    return row


def _matched_rows(queryset: QuerySet[Any, Any]) -> Iterator[tuple[Row, type[Model]]]:
    joins = queryset.query.select_related
    paths = dict(_joined_models(queryset.model, joins if isinstance(joins, dict) else {}))
    columns = [prefix + table_of(model).key_name for prefix, model in paths.items()]
    matches = list(queryset.values_list(*columns)[: conf.MAX_TARGETS + 1])
    _check_size(len(matches))
    for match in matches:
        for model, key in zip(paths.values(), match, strict=True):
            if key is not None:
                yield table_of(model).row(key), model


def _joined_models(
    model: type[Model], joins: Mapping[str, Any], prefix: str = ""
) -> Iterator[tuple[str, type[Model]]]:
    yield prefix, model
    for name, nested in joins.items():
        joined = model._meta.get_field(name).related_model
        if not isinstance(joined, type):
            raise ValueError(f"select_related() names {name!r}, which is not a relation.")
        yield from _joined_models(joined, nested, f"{prefix}{name}__")


def _check_size(count: int) -> None:
    if count > conf.MAX_TARGETS:
        raise ValueError(
            f"One call takes at most {conf.MAX_TARGETS:,} rows. "
            "For more, take a model-wide lease by passing the model class."
        )
