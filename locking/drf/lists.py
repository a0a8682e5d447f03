"""Each row's version and holders in a list."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

from django.db.models import Manager, Model
from django.utils.cache import add_never_cache_headers

from locking.drf.holders import readable
from locking.drf.preconditions import etag
from locking.drf.views import database_of, instances_for, is_switched_on, replacing
from locking.editing.problems import timed_holder_document
from locking.rows.revisions import revisions_of
from locking.rows.tables import row_of, table_of
from locking.store import store_for
from locking.store.coverage import live_leases_by_row
from locking.store.records import holders_of, to_datetime

WITH_LOCKS = "with_locks"


def list_rows(view: Any, handler: Callable[[], Any]) -> Any:
    if not is_switched_on(view, WITH_LOCKS):
        return handler()
    get_serializer = view.get_serializer
    listed: list[tuple[Model, dict[str, Any]]] = []

    def get_annotating(instance: Any = None, *args: Any, **kwargs: Any) -> Any:
        if not kwargs.get("many") or instance is None:
            return get_serializer(instance, *args, **kwargs)
        rows = list(instance.all() if isinstance(instance, Manager) else instance)
        states = _states(view, rows)
        listed.extend(states.values())
        serializer = get_serializer(rows, *args, **kwargs)
        represent = serializer.child.to_representation

        def represent_with_lock(row: Any) -> Any:
            item = represent(row)
            if id(row) in states and isinstance(item, Mapping):
                return {**item, "_lock": states[id(row)][1]}
            return item

        serializer.child.to_representation = represent_with_lock
        return serializer

    with replacing(view, "get_serializer", get_annotating):
        response = handler()
    # They are for this user alone: added late, and marked, so that no cache gives them to another.
    _add_holders(view, listed)
    add_never_cache_headers(response)
    return response


def _states(view: Any, rows: list[Any]) -> dict[int, tuple[Model, dict[str, Any]]]:
    """Return an instance and a ``_lock`` for each row, by its ``id()``."""
    models = [row for row in rows if isinstance(row, Model) and row_of(row)]
    using = models[0]._state.db if models else None
    revisions = dict(zip(map(id, models), revisions_of(models, using or ""), strict=True))
    states: dict[int, tuple[Model, dict[str, Any]]] = {}
    for row, obj in zip(rows, instances_for(view, rows), strict=True):
        if obj is None or row_of(obj) is None:
            continue
        version = revisions.get(id(row))
        # Of a values() row, only a version that was read with it is the version of what is shown.
        if isinstance(row, Mapping) and (field := table_of(obj.__class__).version):
            version = str(row[field.attname]) if field.attname in row else None
        states[id(row)] = (
            obj,
            {"version": version, "etag": version and etag(version), "holders": []},
        )
    return states


def _add_holders(view: Any, listed: list[tuple[Model, dict[str, Any]]]) -> None:
    if not listed:
        return
    rows: list[Any] = [row_of(obj) for obj, _state in listed]
    store = store_for(database_of(listed[0][0]))
    leases: Any = live_leases_by_row(store, rows)
    held = [obj for (obj, _state), row in zip(listed, rows, strict=True) if leases.get(row)]
    if not (shown := set(map(row_of, readable(view, held)))):
        return
    user, now = view.request.user, to_datetime(store.now())
    for (_obj, state), row in zip(listed, rows, strict=True):
        if row in shown:
            holders = holders_of(leases[row])
            state["holders"] += (timed_holder_document(holder, user, now) for holder in holders)
