"""The browsable API's forms, which can set no header, and which a refusal would empty."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from django.core.files import File
from rest_framework.exceptions import APIException
from rest_framework.renderers import BrowsableAPIRenderer
from rest_framework.utils.urls import replace_query_param

from locking.drf.operations import handler_of, operation_of, standard_action
from locking.drf.preconditions import QUERY_PARAMETER, revision_in
from locking.drf.showing import DENIALS, object_of
from locking.drf.views import after_finalizing, database_of
from locking.editing.browsers import sounds_secret
from locking.rows.revisions import revisions_of


def is_browsing(request: Any) -> bool:
    return isinstance(getattr(request, "accepted_renderer", None), BrowsableAPIRenderer)


def point_forms_at_the_row(view: Any) -> None:
    """The forms post to the page's own path, so put the state that they are based on there."""
    request = view.request
    if operation_of(view, request.method) or standard_action(view, request.method) == "create":
        return
    revision = None
    if request.method == "GET" and _is_guarded_action(view):
        with suppress(*DENIALS):  # The action's page may show no row, and so have no tag.
            obj = object_of(view)
            [revision] = revisions_of([obj], database_of(obj))

    def point(response: Any) -> Any:
        # A refused form keeps its old state, or sending it again would erase the other's change.
        tag = response.get("ETag", "") if response.status_code < 300 else ""
        if state := revision_in(tag) or revision:
            path = replace_query_param(request.get_full_path(), QUERY_PARAMETER, state)
            request.get_full_path = lambda: path
        return response

    after_finalizing(view, point)


def hand_back_typed_text(view: Any) -> None:
    """Have the forms on a refusal's page show what was submitted."""
    method, get_serializer = view.request.method, view.get_serializer
    if method not in {"POST", "PUT", "PATCH"}:
        return
    try:
        data = view.request.data
    except APIException:  # It cannot be parsed.
        return

    def get_filled(*args: Any, **kwargs: Any) -> Any:
        serializer = get_serializer(*args, **kwargs)
        if isinstance(data, Mapping) and hasattr(serializer, "fields"):
            typed = {
                name: value
                for name, value in get_serializer(data=data).get_initial().items()
                if not (isinstance(value, File) or _is_secret(serializer.fields[name]))
            }
            serializer.get_initial = lambda: typed
        return serializer

    view.get_serializer = get_filled


def _is_guarded_action(view: Any) -> bool:
    handlers = (handler_of(view, method) for method in ("post", "put", "patch", "delete"))
    is_on_a_row = getattr(view, "detail", True) is not False
    return is_on_a_row and any(hasattr(handler, "requires_version") for handler in handlers)


def _is_secret(field: Any) -> bool:
    is_named_so = field.write_only and sounds_secret(field.field_name)
    return bool(is_named_so) or field.style.get("input_type") == "password"
