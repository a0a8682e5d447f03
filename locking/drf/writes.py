"""Runs a view's own handler as one guarded write."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial, wraps
from typing import Any, TypeVar, overload

from django.db import router
from django.db.models import Model
from rest_framework.exceptions import UnsupportedMediaType
from rest_framework.permissions import SAFE_METHODS
from rest_framework.response import Response

from locking.drf.fields import is_version_of, serializer_if_any, version_name
from locking.drf.preconditions import ANY, Precondition, etag, version_in
from locking.drf.showing import object_of, outdated_with_current
from locking.drf.tags import tag_for
from locking.drf.tokens import relying_on_token
from locking.drf.views import (
    as_action,
    as_instance,
    database_of,
    is_switched_on,
    model_if_any,
    model_of,
    reading_from,
    replacing,
    update_actions,
)
from locking.editing.clients import release_after_writing
from locking.editing.problems import Problem, not_found, outdated
from locking.exceptions import ObjectOutdated
from locking.guards.requests import writing_for_request
from locking.guards.writes import Write
from locking.rows.revisions import revisions_of
from locking.rows.tables import row_of, version_field
from locking.rows.versions import follows_the_clock, fresh_copies, is_gone
from locking.store.coverage import Affected
from locking.store.rows import read_states

Handler = Callable[[], Any]
CLOCK_DIGITS = 15
F = TypeVar("F", bound=Callable[..., Any])


@overload
def guarded(method: F, /) -> F: ...
@overload
def guarded(*, require_version: bool = True) -> Callable[[F], F]: ...
def guarded(method: Any = None, /, *, require_version: bool = True) -> Any:
    """Make a custom ``@action`` one guarded write, under the same rules as ``PATCH``.

    With ``require_version=False``, a precondition is honoured but need not be sent.
    """
    if method is None:
        return partial(guarded, require_version=require_version)

    @wraps(method)
    def handler(view: Any, request: Any, *args: Any, **kwargs: Any) -> Any:
        run = partial(method, view, request, *args, **kwargs)
        if request.method in SAFE_METHODS:
            return run()
        if getattr(view, "detail", True) is False:
            with writing_as_token(view, router.db_for_write(model_of(view))) as write:
                return run_handler(run, write)
        return change(view, run, require_version=require_version, is_custom=True)

    vars(handler)["requires_version"] = require_version
    return handler


@contextmanager
def writing_as_token(view: Any, using: str, objs: Collection[Model] = ()) -> Iterator[Write]:
    """Run the block as one write, by the owner of the request's token. Then release the rows."""
    # The token outlasts the write, for the sake of its on_commit() hooks.
    with ExitStack() as token, writing_for_request(using) as write, reading_from(view, using):
        rows = [row for row in map(row_of, objs) if row]
        parts = read_states(write.store, [row for row in rows if row.table.parent])
        affected = Affected(rows, parts) if rows else None
        held, leases = token.enter_context(relying_on_token(view.request, write.store, affected))
        yield write
        if held and objs and not (is_switched_on(view, "keep_lock") or write.discarded):
            on_rows = [lease for lease in leases if lease.object_pk is not None]
            release_after_writing(write.store, held, on_rows)


def create(view: Any, handler: Handler) -> Any:
    model = model_if_any(view)
    if model is None:
        return handler()
    using = router.db_for_write(model)
    with writing_as_token(view, using) as write:
        write.rows.claim(inserts=[model])
        response = run_handler(handler, write)
        created = getattr(view.serializer_in_use, "instance", None)
        if isinstance(created, Model) and response.status_code < 400:
            tag_response(view, response, fresh_copies([created], using)[0], using)
        return response


def change(
    view: Any, handler: Handler, *, require_version: bool = True, is_custom: bool = False
) -> Any:
    """Update or delete the view's object, or do whatever a custom action does to it."""
    obj = view.row_in_use = object_of(view)
    name = _version_name(view, obj, is_custom)
    precondition = _precondition(view, name, obj.__class__, is_custom)
    if require_version:
        precondition.require(name)
    using = database_of(obj)
    try:
        with writing_as_token(view, using, [obj]) as write:
            stored = check_row(view, write, obj, precondition)
            response = run_on_row(view, handler, write, obj)
            if response.status_code < 400 and view.request.method != "DELETE":
                tag_response(view, response, fresh_copies([stored], using)[0], using)
            return response
    except ObjectOutdated as error:  # Of a row that a nested write or a cascade reached.
        raise outdated_with_current(view, 409, using) from error


def check_row(view: Any, write: Write, obj: Model, precondition: Precondition) -> Model:
    """Claim the row, refuse unless the precondition holds, and return the row as it is."""
    write.rows.claim(existing=[obj])
    [current] = fresh_copies([obj], write.using)
    if current is None:
        raise not_found()
    if status := precondition.failure(current, revisions_of([current], write.using)[0]):
        raise not_found() if is_gone(current) else outdated_with_current(view, status, write.using)
    return current


def tag_response(view: Any, response: Any, stored: Model | None, using: str) -> None:
    """Describe the row as it is stored, which nested writes may have moved past the instance."""
    if stored is None:
        return
    [revision] = revisions_of([stored], using)
    data, field = getattr(response, "data", None), version_field(stored.__class__)
    serializer = getattr(data, "serializer", None)
    if not (isinstance(data, dict) and getattr(serializer, "instance", None) == stored):
        response["ETag"] = etag(revision)  # The body is not the row.
        return
    if field and (name := version_name(serializer, stored.__class__)) in data:
        data[name] = getattr(stored, field.attname)
    response["ETag"] = tag_for(view, response, stored, revision)


def _version_name(view: Any, obj: Model, is_custom: bool) -> str | None:
    """Return the name of the row's version in this request's body, unless that name is taken."""
    model, actions, build = obj.__class__, update_actions(view), partial(view.get_serializer, obj)
    if not is_custom and view.request.method in {"PUT", "PATCH"} and actions:
        return version_name(serializer_if_any(build), model)
    # A DELETE or a custom action goes by the name that an update has for it.
    name = version_name(None, model)
    if actions:
        with as_action(view, actions[0]):
            name = version_name(serializer_if_any(build), model)
    if is_custom and name:
        # It may be for another model, and then this row is no instance to give it.
        own = serializer_if_any(view.get_serializer) or serializer_if_any(build)
        if own is not None and name in own.fields and not is_version_of(own, name, model):
            return None
    return name


def _precondition(view: Any, name: str | None, model: type[Model], is_custom: bool) -> Precondition:
    headers = Precondition.from_headers(view.request)
    # An action may read a "version" of its own by hand. Once the header has named the row's
    # state, a value that the row cannot have had is the action's business.
    is_lenient = is_custom and bool(headers.if_match) and ANY not in headers.if_match
    try:
        version = version_in(view.request.data, name, model) if name else None
    except UnsupportedMediaType:  # The handler may read the stream itself, or want no body.
        return headers
    except Problem:
        if is_lenient:
            return headers
        raise
    field = version_field(model)
    is_counter = field and not follows_the_clock(field)
    if is_lenient and version and len(version) < CLOCK_DIGITS and not is_counter:
        return headers
    return replace(headers, version=version)


def run_on_row(view: Any, handler: Handler, write: Write, obj: Model) -> Response:
    """Run the handler, provided that its URL still means the row that was checked."""
    get_object = view.get_object
    if row_of(obj) not in vars(view).get("aliased", ()):
        return run_handler(handler, write)

    def get_the_same(*args: Any, **kwargs: Any) -> Any:
        found = get_object(*args, **kwargs)
        if as_instance(view, found) != obj:  # "latest" has come to mean another row.
            raise outdated(412)
        return found

    with replacing(view, "get_object", get_the_same):
        return run_handler(handler, write)


def run_handler(handler: Handler, write: Write) -> Response:
    response: Response = handler()
    write.discarded = response.status_code >= 400  # Returned, not raised, but as much a refusal.
    return response
