"""Whatever we show of a row comes from the view's own handler for a GET."""

from __future__ import annotations

import json
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

from django.core.exceptions import PermissionDenied
from django.db import DEFAULT_DB_ALIAS, router, transaction
from django.db.models import Model
from django.db.transaction import TransactionManagementError
from django.http import Http404
from rest_framework import generics
from rest_framework.exceptions import APIException
from rest_framework.mixins import RetrieveModelMixin
from rest_framework.viewsets import ViewSetMixin

from locking.drf.fields import version_name
from locking.drf.preconditions import version_in
from locking.drf.tags import tag_for
from locking.drf.views import (
    as_action,
    as_instance,
    lookup_name,
    lookup_of,
    model_if_any,
    model_of,
    reading_from,
    replacing,
    row_view_of,
)
from locking.editing.problems import Problem, not_found, outdated
from locking.exceptions import LockError
from locking.guards.writes import writing
from locking.rows.revisions import revisions_of
from locking.rows.tables import concrete, row_of, table_of
from locking.signals import logger

# The ways in which a view's code says no.
DENIALS = (APIException, Http404, PermissionDenied, Problem, LockError)
STOCK_HANDLERS = {
    generics.RetrieveAPIView.get,
    generics.RetrieveUpdateAPIView.get,
    generics.RetrieveDestroyAPIView.get,
    generics.RetrieveUpdateDestroyAPIView.get,
}


@dataclass
class Shown:
    """A handler's answer, and the row and revision that its body was made from, where known."""

    response: Any
    row: Model | None = None
    revision: str | None = None

    @property
    def body(self) -> Any:
        if hasattr(self.response, "data"):
            return self.response.data
        if not self.response.streaming and "json" in self.response.get("Content-Type", ""):
            with suppress(ValueError):
                return json.loads(self.response.content)
        return None

    def refusal(self, status: int, tag: str | None) -> Problem:
        problem = outdated(status)
        if tag and (body := self.body) is not None:
            problem.document.update(current=body, etag=tag)
            problem.headers["ETag"] = tag
        return problem


def watch(view: Any, handler: Callable[[], Any]) -> Shown:
    """Run a handler that shows one row, and find out which state of it that was."""
    get_object = view.get_object
    fetched: list[Any] = []
    digests: dict[int, str] = {}

    def get_and_note(*args: Any, **kwargs: Any) -> Any:
        fetched.append(obj := get_object(*args, **kwargs))
        if _is_stored(obj) and not table_of(obj.__class__).version:
            # Before the body. If that is newer, a write based on it is refused: the safe error.
            digests[id(obj)] = _revision(obj)
        return obj

    with replacing(view, "get_object", get_and_note):
        shown = Shown(handler())
    if not 200 <= shown.response.status_code < 300:
        return shown
    if (row := _serialized_row(view, shown.body, fetched)) is not None:
        shown.row, shown.revision = row, digests.get(id(row)) or _revision(row)
        return shown
    # It was built by hand, or comes from a cache and is older than the row that we can read.
    with suppress(*DENIALS):
        row = as_instance(view, fetched[-1] if fetched else _fetch(view))
        if _is_stored(row):
            shown.row, now = row, digests.get(id(row)) or _revision(row)
            shown.revision = _revision_by_content(view, shown.body, row, now, bool(fetched))
    return shown


def ask(view: Any, lookup: Any = None) -> Shown | None:
    """Return what a GET of the row by this user would get, if the view has one. It may raise."""
    if (handler := _handler_for_get(view)) is None:
        return None
    model = model_if_any(view)
    with (
        as_action(view, "retrieve", lookup) as request,
        writing(router.db_for_write(model) if model else DEFAULT_DB_ALIAS) as write,
    ):
        write.discarded = True  # Nobody has viewed it, whatever the handler counts or stamps.
        view.check_permissions(request)
        return watch(view, partial(handler, request, *view.args, **view.kwargs))


def has_own_handler(view: Any) -> bool:
    """Whether a GET runs the project's code, beyond its queryset and permissions."""
    cls, stock = row_view_of(view), RetrieveModelMixin.retrieve
    return _handler_for_get(view) is not None and (
        getattr(cls, "retrieve", stock) is not stock
        or not (isinstance(view, ViewSetMixin) or cls.get in STOCK_HANDLERS)
    )


def outdated_with_current(view: Any, status: int, using: str) -> Problem:
    """Refuse, with the row as a GET by this user would show it now."""
    with reading_from(view, using):
        shown = _ask_quietly(view)
    if shown is None or shown.row is None or not shown.revision:
        return outdated(status)
    return shown.refusal(status, tag_for(view, shown.response, shown.row, shown.revision))


def object_of(view: Any) -> Model:
    """Return the row that the URL names, if the view's present action may have it."""
    with suppress(Http404):
        return _stored(view, _fetch(view))
    # It may be an alias, such as "latest", which only the view's handlers understand.
    shown = _ask_quietly(view) if has_own_handler(view) else None
    if shown and shown.row is not None:
        kwargs = {**view.kwargs, lookup_name(view): lookup_of(view, shown.row)}
        with suppress(Http404), replacing(view, "kwargs", kwargs):
            obj = _stored(view, _fetch(view))
            vars(view).setdefault("aliased", set()).add(row_of(obj))
            return obj
    raise not_found()


def _handler_for_get(view: Any) -> Callable[..., Any] | None:
    cls = row_view_of(view)
    if "get" not in cls.http_method_names:
        return None
    if isinstance(view, ViewSetMixin):
        return getattr(view, "retrieve", None)
    is_list = hasattr(cls, "list") and not hasattr(cls, "retrieve")
    return partial(cls.get, view) if hasattr(cls, "get") and not is_list else None


def _ask_quietly(view: Any) -> Shown | None:
    try:
        return ask(view)
    except DENIALS:
        return None
    except Exception:  # The request is being refused, and must not become a 500 on the way.
        logger.warning("%s could not show its row.", type(view).__name__, exc_info=True)
        return None


def _fetch(view: Any) -> Any:
    try:
        return view.get_object()
    except TransactionManagementError:  # Its queryset has select_for_update().
        with transaction.atomic(router.db_for_write(model_of(view))):
            return view.get_object()
    except AssertionError:  # It has no queryset or no lookup: its handler finds the row itself.
        if view.request.method in {"GET", "HEAD"}:
            raise Http404 from None
        raise


def _stored(view: Any, found: Any) -> Model:
    if (obj := as_instance(view, found)) is None:
        raise Http404
    return obj


def _is_stored(obj: Any) -> bool:
    return isinstance(obj, Model) and not obj._state.adding and row_of(obj) is not None


def _revision(row: Any) -> str:
    return revisions_of([row], row._state.db)[0]


def _candidates(body: Any) -> list[Mapping[str, Any]]:
    """The row may be the body, or be in an envelope."""
    if not isinstance(body, Mapping):
        return []
    return [body, *(value for value in body.values() if isinstance(value, Mapping))]


def _serialized_row(view: Any, body: Any, fetched: list[Any]) -> Model | None:
    """DRF's data knows its serializer, until it is copied or goes through a cache."""
    for data in _candidates(body):
        row: Any = getattr(getattr(data, "serializer", None), "instance", None)
        if _is_stored(row) and (
            row_of(row) in [row_of(obj) for obj in fetched if _is_stored(obj)]
            if fetched
            else isinstance(row, concrete(model_if_any(view) or row.__class__))
        ):
            return row  # type: ignore[no-any-return]
    return None


def _revision_by_content(view: Any, body: Any, row: Any, now: str, was_read: bool) -> str | None:
    try:
        serializer = view.get_serializer(row)
        stored = {
            name: value
            for name, value in serializer.data.items()
            if name in serializer.fields and not serializer.fields[name].read_only
        }
    except Exception:  # The handler does without that serializer, so it need not work.
        serializer = None
        stored = {field.name: field.value_from_object(row) for field in row._meta.concrete_fields}
    data = max(_candidates(body), key=lambda data: len(data.keys() & stored), default={})
    if table_of(row.__class__).version:
        with suppress(Problem):
            if version := version_in(data, version_name(serializer, row.__class__), row.__class__):
                return version
    pairs = [(data[name], stored[name]) for name in data.keys() & stored]
    # A value of another type is another way to show it, such as a name in place of a key.
    if any(a != b and (type(a) is type(b) or a is None or b is None) for a, b in pairs):
        return None
    return now if pairs or was_read else None
