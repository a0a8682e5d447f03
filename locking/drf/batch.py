"""Several updates and deletes, each with its version: all or none."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any

from django.db import router
from django.utils.translation import gettext as _
from rest_framework.exceptions import APIException, MethodNotAllowed
from rest_framework.request import Request
from rest_framework.response import Response
from rest_framework.viewsets import ViewSetMixin

from locking import conf
from locking.drf.preconditions import Precondition, version_in
from locking.drf.problems import invalid, problem_for_any
from locking.drf.serializers import BatchItemSerializer
from locking.drf.views import as_action, model_of, object_of, offers, update_action
from locking.drf.writes import check_row, run_handler, tag_response, writing_as_token
from locking.editing.problems import Problem
from locking.exceptions import LockBackendError, LockLost
from locking.guards.writes import writing
from locking.rows.tables import row_of
from locking.rows.versions import fresh_copies


@dataclass
class Item:
    index: int
    id: Any
    action: str = ""
    data: Any = None
    obj: Any = None
    precondition: Precondition = Precondition()  # noqa: RUF009 (it is frozen)
    problem: Problem | None = None
    response: Any = None


def run_batch(view: Any) -> Response:
    using = router.db_for_write(model_of(view))
    items = [_resolve(view, index, entry, using) for index, entry in enumerate(_entries(view))]
    ready = _without_repeats([item for item in items if item.problem is None])
    objs = [item.obj for item in ready]
    with writing_as_token(view, using, objs) as write:
        # All at once, in the protocol's order, so that two batches cannot deadlock.
        write.rows.lock([row for row in map(row_of, objs) if row])
        # Every check comes before any write, since one item's write may move another's version.
        for item in ready:
            _check(view, item, using)
        for item in ready:
            if not item.problem:
                _apply(view, item, using)
        if failed := [item for item in items if item.problem]:
            raise _failure(failed)
        updated = [item for item in items if item.action != "destroy"]
        for item, stored in zip(
            updated, fresh_copies([item.obj for item in updated], using), strict=True
        ):
            tag_response(item.response, stored, using)
    results = [
        {
            "id": item.id,
            "status": item.response.status_code,
            "etag": item.response.get("ETag"),
            "data": getattr(item.response, "data", None),
        }
        for item in items
    ]
    return Response({"results": results})


def check_permissions(view: Any, request: Request) -> None:
    """Let in whoever may update or delete. Each item is then checked for what it does."""
    denial: Exception = MethodNotAllowed(request.method or "")
    for action in filter(
        None, [update_action(view), "destroy" if offers(view, "destroy") else None]
    ):
        try:
            with as_action(view, action) as equivalent:
                view.check_permissions(equivalent)
        except APIException as error:
            denial = error
        else:
            return
    raise denial


def _entries(view: Any) -> list[Any]:
    body = view.request.data
    entries = body.get("items") if isinstance(body, Mapping) else body
    if not isinstance(entries, list) or not entries:
        raise invalid({"items": [_("Send a list of one or more items.")]})
    if len(entries) > conf.MAX_BATCH_ITEMS:
        detail = _("A batch takes at most %d items.") % conf.MAX_BATCH_ITEMS
        raise Problem(400, "batch_too_large", detail)
    return entries


def _resolve(view: Any, index: int, entry: Any, using: str) -> Item:
    item = Item(index, None)
    with _noting_failure(item, using):
        serializer = BatchItemSerializer(data=entry)
        serializer.is_valid(raise_exception=True)
        fields = serializer.validated_data
        item.id, item.data = fields["id"], fields["data"]
        updates = "partial_update" if offers(view, "partial_update") else "update"
        item.action = "destroy" if fields["op"] == "delete" else updates
        if not offers(view, item.action):
            raise MethodNotAllowed(fields["op"])
        with as_action(view, item.action, item.id, item.data) as request:
            view.check_permissions(request)
            item.obj = object_of(view)
        item.precondition = Precondition(version=version_in(fields, "version", model_of(view)))
        item.precondition.require()
    return item


def _without_repeats(items: list[Item]) -> list[Item]:
    first: dict[object, Item] = {}
    for item in items:
        if first.setdefault(row_of(item.obj), item) is not item:
            item.problem = invalid({"id": [_("An earlier item names the same row.")]})
    return list(first.values())


def _check(view: Any, item: Item, using: str) -> None:
    with (
        _noting_failure(item, using),
        as_action(view, item.action, item.id),
        writing(using) as write,
    ):
        item.obj = check_row(view, write, item.obj, item.precondition)


def _apply(view: Any, item: Item, using: str) -> None:
    if item.action == "destroy" and fresh_copies([item.obj], using) == [None]:
        item.response = Response(status=204)  # An earlier item's cascade has taken it.
        return
    with (
        _noting_failure(item, using),
        as_action(view, item.action, item.id, item.data) as request,
        writing(using) as write,
    ):
        # What a request for this one row would have run.
        name = item.action if isinstance(view, ViewSetMixin) else str(request.method).lower()
        item.response = run_handler(partial(getattr(view, name), request, **view.kwargs), write)
        if item.response.status_code >= 400:
            errors = getattr(item.response, "data", None)
            raise Problem(item.response.status_code, "refused", _("It was refused."), errors=errors)


@contextmanager
def _noting_failure(item: Item, using: str) -> Iterator[None]:
    try:
        yield
    except (LockBackendError, LockLost):
        raise  # These are about the whole batch.
    except Exception as error:
        item.problem = problem_for_any(error, using)
        if item.problem is None:
            raise


def _failure(failed: list[Item]) -> Problem:
    problems = {item.index: item.problem for item in failed if item.problem}
    statuses = {problem.status for problem in problems.values()}
    errors = [{"index": i.index, "id": i.id, **problems[i.index].document} for i in failed]
    detail = _("Nothing was written, because of the items in errors.")
    failure = Problem(
        statuses.pop() if len(statuses) == 1 else 409, "batch_failed", detail, errors=errors
    )
    if waits := [
        int(p.headers["Retry-After"]) for p in problems.values() if "Retry-After" in p.headers
    ]:
        failure.headers["Retry-After"] = str(max(waits))
    return failure
