"""Entity tags on a row, and each row's version and holders in a list."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from rest_framework.renderers import BrowsableAPIRenderer
from rest_framework.response import Response
from rest_framework.utils.urls import replace_query_param

from locking.drf.fields import shows_only_the_row
from locking.drf.preconditions import QUERY_PARAMETER, Precondition, etag, parse_tags
from locking.drf.views import database_of, is_switched_on, outdated_with_current
from locking.editing.problems import holder_document
from locking.rows.revisions import revisions_of
from locking.rows.tables import row_of, table_of
from locking.store import store_for
from locking.store.coverage import live_leases_by_row
from locking.store.records import holders_of

WITH_LOCKS = "with_locks"


def retrieve(view: Any, handler: Callable[[], Any]) -> Any:
    # The tag is read first. If the body is newer, a write based on it is refused: the safe error.
    obj = view.get_object()
    [revision] = revisions_of([obj], obj._state.db)
    headers = view.request.headers
    precondition = Precondition(
        parse_tags(headers.get("If-Match", ""), "If-Match"),
        parse_tags(headers.get("If-None-Match", ""), "If-None-Match"),
    )
    if not precondition.matches(revision):
        raise outdated_with_current(view, 412, obj._state.db)
    if precondition.is_excluded(revision) and _may_say_unchanged(view, obj):
        return Response(status=304, headers={"ETag": etag(revision)})
    if table_of(obj.__class__).version:
        view.get_object = lambda: obj  # Its version came with it, so one query does for both.
    response = handler()
    if response.status_code < 300:
        response["ETag"] = etag(revision)
    return response


def list_rows(view: Any, handler: Callable[[], Any]) -> Any:
    if not is_switched_on(view, WITH_LOCKS):
        return handler()
    get_serializer = view.get_serializer

    def get_annotated(rows: Any = None, *args: Any, **kwargs: Any) -> Any:
        if not kwargs.get("many"):
            return get_serializer(rows, *args, **kwargs)
        objs = list(rows)
        states = _lock_states(objs)
        serializer = get_serializer(objs, *args, **kwargs)
        for item, state in zip(serializer.data, states, strict=True):
            item["_lock"] = state
        return serializer

    view.get_serializer = get_annotated
    try:
        return handler()
    finally:
        del view.get_serializer


def point_forms_at_this_state(request: Any, response: Any) -> None:
    """The browsable API's forms can set no header. They post to this path, so put the tag there."""
    if _is_browsing(request) and (tag := response.get("ETag")) and request.method != "POST":
        path = replace_query_param(request.get_full_path(), QUERY_PARAMETER, tag.strip('"'))
        request.get_full_path = lambda: path


def _lock_states(objs: list[Any]) -> list[dict[str, Any]]:
    if not objs:
        return []
    rows = [row_of(obj) for obj in objs]
    leases: Any = live_leases_by_row(store_for(database_of(objs[0])), list(filter(None, rows)))
    return [
        {
            "version": revision,
            "etag": etag(revision),
            "holders": list(map(holder_document, holders_of(leases.get(row, ())))),
        }
        for row, revision in zip(rows, revisions_of(objs, objs[0]._state.db), strict=True)
    ]


def _may_say_unchanged(view: Any, obj: Any) -> bool:
    # Browsers ask by themselves, and would go on showing other rows as they once were.
    return not _is_browsing(view.request) and shows_only_the_row(view.get_serializer(obj))


def _is_browsing(request: Any) -> bool:
    return isinstance(getattr(request, "accepted_renderer", None), BrowsableAPIRenderer)
