"""Several updates and deletes, each with its version: all or none."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

from django.db import router
from django.utils.translation import gettext as _
from rest_framework.exceptions import MethodNotAllowed
from rest_framework.response import Response
from rest_framework.viewsets import ViewSetMixin

from locking import conf
from locking.drf.holders import refusal_for
from locking.drf.preconditions import Precondition, version_in
from locking.drf.problems import invalid, problem_for_drfs
from locking.drf.serializers import BatchItemSerializer
from locking.drf.showing import object_of
from locking.drf.views import (
    as_action,
    first_permitted,
    model_of,
    offers,
    replacing,
    update_actions,
)
from locking.drf.writes import check_row, run_on_row, tag_response, writing_as_token
from locking.editing.problems import Problem
from locking.exceptions import LockBackendError, LockError, LockLost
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
            tag_response(view, item.response, stored, using)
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


def actions_by_op(view: Any) -> dict[str, str]:
    """Return the view's action for each ``op`` that it offers. PATCH comes before PUT."""
    actions = {"update": updates[-1]} if (updates := update_actions(view)) else {}
    return {**actions, "delete": "destroy"} if offers(view, "destroy") else actions


def check_permissions(view: Any) -> None:
    """Let in whoever may update or delete. Each item is then checked for what it does."""
    first_permitted(view, list(actions_by_op(view).values()))


def requested_actions(view: Any) -> list[str]:
    """Return the action of each item that names one."""
    actions = actions_by_op(view)
    with suppress(Problem):
        ops = [str(entry.get("op")) for entry in _entries(view) if isinstance(entry, Mapping)]
        return [actions[op] for op in ops if op in actions]
    return []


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
    with _noting_failure(view, item, using):
        serializer = BatchItemSerializer(data=entry)
        serializer.is_valid(raise_exception=True)
        fields = serializer.validated_data
        item.id, item.data = fields["id"], fields["data"]
        item.action = actions_by_op(view).get(fields["op"], "")
        if not item.action:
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
        as_action(view, item.action, item.id),
        _noting_failure(view, item, using),
        writing(using) as write,
    ):
        item.obj = check_row(view, write, item.obj, item.precondition)


def _apply(view: Any, item: Item, using: str) -> None:
    if item.action == "destroy" and fresh_copies([item.obj], using) == [None]:
        item.response = Response(status=204)  # An earlier item's cascade has taken it.
        return
    with (
        as_action(view, item.action, item.id, item.data) as request,
        _noting_failure(view, item, using),
        writing(using) as write,
    ):
        # What a request for this one row would have run.
        name = item.action if isinstance(view, ViewSetMixin) else str(request.method).lower()
        handler = partial(getattr(view, name), request, **view.kwargs)
        item.response = run_on_row(view, handler, write, item.obj)
        if item.response.status_code >= 400:
            errors = getattr(item.response, "data", None)
            raise Problem(item.response.status_code, "refused", _("It was refused."), errors=errors)


@contextmanager
def _noting_failure(view: Any, item: Item, using: str) -> Iterator[None]:
    try:
        yield
    except (LockBackendError, LockLost):
        raise  # These are about the whole batch.
    except (Problem, LockError) as error:
        with replacing(view, "row_in_use", item.obj):
            item.problem = refusal_for(view, error, using)
    except Exception as error:
        item.problem = problem_for_drfs(error)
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
