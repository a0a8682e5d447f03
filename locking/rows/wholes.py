"""Turns the values of a part's foreign key into the rows that they name."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import Any

from django.core.exceptions import ObjectDoesNotExist, ValidationError
from django.db.models import Model

from locking.rows.batches import batched
from locking.rows.keys import as_spelled, clean_key
from locking.rows.tables import LooseRow, Row, Table, related_model, table_of


def wholes_of(table: Table, values: Iterable[Any], using: str) -> dict[Any, Row]:
    """Map values of a part's foreign key, or pairs of its generic one, to the rows they name."""
    present = {value for value in values if value is not None}
    if table.parent is None or not present:
        return {}
    if not table.has_generic_parent:
        return _rows_named(table.parent.related_model, table.parent.target_field, present, using)
    by_type = defaultdict(list)
    for content_type, key in present:
        if content_type is not None and key is not None:
            by_type[content_type].append(key)
    wholes: dict[Any, Row] = {}
    for content_type, keys in by_type.items():
        for key, row in _of_one_type(table, content_type, keys, using).items():
            wholes[content_type, key] = LooseRow(*row)
    return wholes


def _of_one_type(table: Table, content_type: Any, keys: list[Any], using: str) -> dict[Any, Row]:
    """Nothing holds a generic key to naming a model that is lockable, or a valid key of it."""
    types = related_model(table.parent_columns[0])._default_manager.db_manager(using)
    try:
        model = types.get_for_id(content_type).model_class()  # type: ignore[attr-defined]
    except ObjectDoesNotExist:
        return {}
    if model is None or table_of(model) not in table.wholes:
        return {}
    cleaned = {}
    for key in keys:
        with suppress(ValidationError, ValueError, TypeError):
            cleaned[key] = clean_key(model._meta.pk_fields, key)
    rows = _rows_named(model, model._meta.pk, set(cleaned.values()), using)
    return {key: rows[clean] for key, clean in cleaned.items() if clean in rows}


def _rows_named(model: type[Model], field: Any, values: set[Any], using: str) -> dict[Any, Row]:
    whole = table_of(model)
    if whole.holds_key(field):
        return {value: whole.row(value) for value in values}
    pairs = model._base_manager.using(using).values_list(field.attname, whole.key_name)

    def read(some: list[Any]) -> dict[Any, Row]:
        batches = (pairs.filter(**{f"{field.attname}__in": batch}) for batch in batched(some))
        return {value: whole.row(key) for batch in batches for value, key in batch}

    return as_spelled(list(values), read)


def parent_value(table: Table, values: Sequence[Any]) -> Any:
    """Return what ``wholes_of()`` takes for these values of the table's ``parent_columns``."""
    if any(hasattr(value, "resolve_expression") for value in values):
        return None
    return tuple(values) if table.has_generic_parent else values[0]


def wholes_joined(parts: Iterable[Model], using: str) -> set[Row]:
    """Return the wholes that the parts' foreign keys name in memory."""
    values = defaultdict(list)
    for part in parts:
        table = table_of(part.__class__)
        if table.parent:
            columns = [getattr(part, field.attname) for field in table.parent_columns]
            whole = table.parent.get_cached_value(part, None)
            if columns == [None] and whole is not None:
                # It was saved after it was assigned. Django is about to copy its key.
                columns = [getattr(whole, table.parent.target_field.attname)]
            values[table].append(parent_value(table, columns))
    return {
        whole for table, keys in values.items() for whole in wholes_of(table, keys, using).values()
    }
