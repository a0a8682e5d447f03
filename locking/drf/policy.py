"""Our endpoints follow the policy of the standard actions that they stand for."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from rest_framework.exceptions import MethodNotAllowed
from rest_framework.parsers import JSONParser
from rest_framework.request import Request, is_form_media_type

from locking.drf import access, batch, own_locks
from locking.drf.operations import Operation, operation_of
from locking.drf.views import as_action, first_permitted, replacing, row_view_of, update_actions


def is_offered(view: Any, operation: Operation) -> bool:
    if operation.name == "batch":
        return bool(batch.actions_by_op(view))
    if operation.only_reads:
        return "get" in row_view_of(view).http_method_names
    return bool(update_actions(view))


def adapt(view: Any, request: Request) -> None:
    """On an endpoint of ours, settle which methods and which bodies it takes."""
    methods = ("get", "post", "patch", "delete")
    operations = {m: operation for m in methods if (operation := operation_of(view, m.upper()))}
    if not operations:
        return
    # A view that deletes no rows must still release leases, and one that creates none take them.
    allowed = [method for method, operation in operations.items() if is_offered(view, operation)]
    extras = ["head", "options"] if "get" in allowed else ["options"]
    view.http_method_names = allowed + [
        m for m in extras if m in row_view_of(view).http_method_names
    ]
    parsers = list(request.parsers or ())
    is_batch = any(operation.name == "batch" for operation in operations.values())
    request.parsers = with_json(without_forms(parsers) if is_batch else parsers)
    view.parser_classes = list(map(type, request.parsers))  # For the browsable API.


def without_forms(parsers: Iterable[Any]) -> list[Any]:
    return [parser for parser in parsers if not is_form_media_type(parser.media_type)]


def with_json(parsers: list[Any]) -> list[Any]:
    """Our endpoints take JSON, even where the rows come only as uploads."""
    has_json = any(parser.media_type == JSONParser.media_type for parser in parsers)
    return parsers if has_json else [JSONParser(), *parsers]


def check_permissions(view: Any, request: Request, operation: Operation) -> None:
    if not is_offered(view, operation):
        raise MethodNotAllowed(request.method or "")
    if operation.name == "batch":
        batch.check_permissions(view)
    elif operation.name in own_locks.OPERATIONS:
        first_permitted(view, update_actions(view))
        access.require_user(request)
    else:
        access.check_permissions(view, request, operation.whole_model)


def check_throttles(view: Any, request: Request, operation: Operation) -> list[Any]:
    """Apply the throttles of the actions that this stands for. Return those still to apply.

    A throttle that the endpoint has anyway counts the request once. One that only an action has
    counts each use of the action.
    """
    own = {_name(view, throttle): throttle for throttle in view.get_throttles()}
    counted = set()
    for action in _actions(view, request, operation):
        with as_action(view, action) as equivalent:
            named = {_name(view, throttle): throttle for throttle in view.get_throttles()}
            due = [throttle for name, throttle in named.items() if name not in counted]
            counted |= named.keys() & own.keys()
            with replacing(view, "get_throttles", due.copy):
                view.check_throttles(equivalent)
    return [throttle for name, throttle in own.items() if name not in counted]


def _actions(view: Any, request: Request, operation: Operation) -> list[str]:
    if operation.name == "batch":
        return batch.requested_actions(view) if request.method == "POST" else []
    # A heartbeat must not use up the allowance for the save, nor may letting go wait for it.
    if operation.only_reads or operation.name == "acquire":
        return [access.permitted_action(view, request, operation.whole_model)]
    return []


def _name(view: Any, throttle: Any) -> tuple[Any, ...]:
    scope = getattr(throttle, "scope", None)
    return type(throttle), scope or getattr(view, getattr(throttle, "scope_attr", ""), None)
