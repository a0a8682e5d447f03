"""Decides what the UPDATE of a guarded save writes to the version."""

from __future__ import annotations

from functools import wraps
from typing import Any

from django.db.models import Model

from locking.guards.writes import open_write
from locking.rows.tables import (
    table_of,
)
from locking.rows.versions import advance_version


def skip_second_check(model: type[Model]) -> None:
    """Spare a guarded save django-concurrency's check, and the existence query that it runs.

    The row is locked and its version compared by then. This is the one place that knows of the
    private ``_do_update``, which django-concurrency wraps on the class that has the field.
    """
    checking = vars(model).get("_do_update")
    plain: Any = getattr(checking, "__wrapped__", None)
    if checking is None or plain is None:
        return

    @wraps(checking)
    def do_update(
        instance: Model, rows: Any, using: str, pk: Any, values: list[Any], *args: Any, **kw: Any
    ) -> Any:
        version, write = table_of(model).version, open_write(using)
        if version is None or write is None or write.saving is not instance:
            return checking(instance, rows, using, pk, values, *args, **kw)
        values = [
            (field, owner, advance_version(instance) if field == version else value)
            for field, owner, value in values
        ]
        return plain(instance, rows, using, pk, values, *args, **kw)

    model._do_update = do_update  # type: ignore[method-assign, assignment]
