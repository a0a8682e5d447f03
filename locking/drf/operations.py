"""Which of a view's methods does what: the endpoints that we add, and the standard actions."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from rest_framework.request import Request
from rest_framework.response import Response

from locking.drf import batch, locks, own_locks, serializers
from locking.drf.views import lookup_name

# A generic view has no action, so it is known by the methods that it has.
GENERIC_ACTIONS = {
    "GET": ("retrieve", "list"),
    "HEAD": ("retrieve", "list"),
    "POST": ("create",),
    "PUT": ("update",),
    "PATCH": ("partial_update",),
    "DELETE": ("destroy",),
}


@dataclass(frozen=True)
class Operation:
    """One method of an endpoint that the mixins add."""

    name: str
    whole_model: bool
    body: Any = None
    answer: Any = None
    status: int = 200
    # Whether it needs what reading the row needs, and not what updating it needs.
    only_reads: bool = False

    @property
    def is_on_a_lock(self) -> bool:
        return self.name != "batch" and self.name not in own_locks.OPERATIONS

    def handler(self, method_name: str, description: str) -> Any:
        def handle(view: Any, request: Request, *args: Any, **kwargs: Any) -> Response:
            if self.name == "batch":
                return batch.run_batch(view)
            if self.name in own_locks.OPERATIONS:
                return own_locks.OPERATIONS[self.name](view)
            return getattr(locks.LockEndpoint(view, self.whole_model), self.name)()  # type: ignore[no-any-return]

        handle.__name__, handle.__doc__ = method_name, description
        vars(handle)["operation"] = self
        return handle


def lock_handlers(prefix: str, whole_model: bool) -> dict[str, Any]:
    grant, what = serializers.GrantSerializer, "the whole model" if whole_model else "this row"
    return {
        "get": Operation(
            "inspect", whole_model, answer=serializers.LockStateSerializer, only_reads=True
        ).handler(prefix, f"Tell who holds {what}."),
        "post": Operation(
            "acquire", whole_model, serializers.AcquireSerializer, grant, 201
        ).handler(f"{prefix}_acquire", f"Take a lease on {what}."),
        "patch": Operation("renew", whole_model, serializers.RenewSerializer, grant).handler(
            f"{prefix}_renew", f"Renew a lease on {what}."
        ),
        "delete": Operation("release", whole_model, status=204).handler(
            f"{prefix}_release", f"Release a lease on {what}."
        ),
    }


def own_locks_handlers() -> dict[str, Any]:
    return {
        "get": Operation("my_locks_list", True, answer=serializers.OwnLeasesSerializer).handler(
            "my_locks", "List this user's leases on the model, whichever token holds them."
        ),
        "delete": Operation("my_locks_release", True, status=204).handler(
            "my_locks_release", "Release all of this user's leases on the model."
        ),
    }


def batch_handler() -> Any:
    operation = Operation(
        "batch", True, serializers.BatchSerializer, serializers.BatchResultsSerializer
    )
    return operation.handler("batch", "Update and delete several rows: all, or none.")


def handler_of(view: Any, method: str) -> Any:
    routes = getattr(view, "action_map", None) or {}
    return getattr(view, routes.get(method, method), None)


def operation_of(view: Any, method: str | None) -> Operation | None:
    """Return the operation that a method stands for, if the endpoint is one of ours."""
    if vars(view).get("standing_in"):
        return None
    # HEAD and OPTIONS count as the endpoint's mildest method.
    methods = ("get", "post") if method in {"HEAD", "OPTIONS"} else (str(method).lower(),)
    handlers = (handler_of(view, name) for name in methods)
    return getattr(next(filter(None, handlers), None), "operation", None)


def standard_action(view: Any, method: str) -> str | None:
    if getattr(view, "action_map", None):
        name = view.action_map.get(method.lower())
        return name if any(name in names for names in GENERIC_ACTIONS.values()) else None
    if operation_of(view, method) or method.lower() not in view.http_method_names:
        return None
    names = GENERIC_ACTIONS.get(method, ()) if hasattr(view, method.lower()) else ()
    # A put() or delete() written by hand changes the row that the URL names all the same.
    by_hand = method in {"PUT", "PATCH", "DELETE"} and lookup_name(view) in getattr(
        view, "kwargs", {}
    )
    return next((name for name in names if by_hand or hasattr(view, name)), None)
