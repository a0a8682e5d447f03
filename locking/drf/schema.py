"""Describes the headers, endpoints and errors to drf-spectacular, where that is installed."""

from __future__ import annotations

from functools import cache
from typing import TYPE_CHECKING, Any

from rest_framework.schemas import DefaultSchema
from rest_framework.serializers import Serializer

from locking.drf import policy, serializers
from locking.drf.fields import is_version
from locking.drf.operations import Operation, handler_of, operation_of, standard_action
from locking.drf.views import replacing
from locking.editing.problems import MEDIA_TYPE

if TYPE_CHECKING:
    from drf_spectacular.openapi import AutoSchema

    Base = AutoSchema
else:
    Base = object


def parameter(name: str, place: str, description: str, kind: str = "string") -> dict[str, Any]:
    return {"name": name, "in": place, "description": description, "schema": {"type": kind}}


def header(description: str, kind: str = "string") -> dict[str, Any]:
    return {"description": description, "schema": {"type": kind}}


IF_MATCH = parameter("If-Match", "header", "The ETag that this is based on, a list of them, or *.")
IF_NONE_MATCH = parameter("If-None-Match", "header", "An ETag that the client has already.")
TOKEN = parameter("Lock-Token", "header", "The token of a lease of this user's.")
KEEP_LOCK = parameter("keep_lock", "query", "Do not release the lease after the write.", "boolean")
WITH_LOCKS = parameter("with_locks", "query", "Add _lock: a row's version and holders.", "boolean")
WHOLE_MODEL = parameter("whole_model", "query", "Even if a row has the key -.", "boolean")
SINCE = parameter("since", "query", "An ETag of the row. The answer then has changed.")
ANY_TOKEN = parameter("any_token", "query", "Release this user's, with no token.", "boolean")

ETAG = {"ETag": header("Names the state of the row.")}
RETRY_AFTER = {"Retry-After": header("Seconds until it is worth trying again.", "integer")}

PROBLEMS: dict[int, tuple[str, dict[str, Any]]] = {
    400: ("malformed_version, invalid, token_required or batch_too_large", {}),
    403: ("token_not_yours", {}),
    404: ("not_found: it is hidden, or has been deleted.", {}),
    405: ("batch_failed: the view does not offer an item's op.", {}),
    409: ("outdated, with the current row; lock_lost; or batch_failed", ETAG),
    412: ("outdated, with the current row", ETAG),
    423: ("locked, with the holders", RETRY_AFTER),
    428: ("precondition_required", {}),
    429: ("too_many_leases, queue_full, or a throttle's refusal", {}),
    503: ("backend_error", RETRY_AFTER),
}

CHANGE = [IF_MATCH, TOKEN, KEEP_LOCK], [400, 403, 404, 409, 412, 423, 428, 503]
# The parameters and problems of each kind of request.
KINDS: dict[str, tuple[list[dict[str, Any]], list[int]]] = {
    "list": ([WITH_LOCKS], [400]),
    "retrieve": ([IF_MATCH, IF_NONE_MATCH], [400, 404, 412]),
    "create": ([TOKEN], [400, 403, 409, 423, 503]),
    "update": CHANGE,
    "partial_update": CHANGE,
    "destroy": CHANGE,
    "guarded": CHANGE,
    "inspect": ([TOKEN], [400, 403, 404, 503]),
    "acquire": ([IF_MATCH, TOKEN], [400, 403, 404, 409, 412, 423, 429, 503]),
    "renew": ([{**TOKEN, "required": True}], [400, 403, 404, 409, 423, 503]),
    "release": ([TOKEN, ANY_TOKEN], [400, 403, 404, 423, 503]),
    "my_locks_list": ([], [403, 503]),
    "my_locks_release": ([], [403, 423, 503]),
    "batch": ([TOKEN, KEEP_LOCK], [400, 403, 404, 405, 409, 423, 428, 429, 503]),
}
TAGGED = {"retrieve", "create", "update", "partial_update", "guarded", "acquire"}


class LockingSchema(Base):
    """Mixed into the schema class that the view has anyway."""

    @property
    def _operation(self) -> Operation | None:
        return operation_of(self.view, self.method)

    def get_operation(self, *args: Any, **kwargs: Any) -> Any:
        described = super().get_operation(*args, **kwargs)
        if described and (kind := self._kind()):
            parameters, statuses = KINDS[kind]
            if (operation := self._operation) and operation.is_on_a_lock:
                if operation.whole_model:
                    parameters = [*parameters, WHOLE_MODEL]
                elif kind != "release":
                    parameters = [*parameters, SINCE]
            if kind == "list":
                self._add_lock_to_rows()
            named = {entry["name"] for entry in described.setdefault("parameters", [])}
            described["parameters"] += [dict(p) for p in parameters if p["name"] not in named]
            responses = described["responses"]
            for status, response in responses.items():
                if kind in TAGGED and status in {"200", "201"}:
                    response.setdefault("headers", {}).update(ETAG)
            if kind == "retrieve":
                responses.setdefault("304", {"description": "It has not changed.", "headers": ETAG})
            for status in statuses:
                self._add_problem(responses, status)
        return described

    def is_excluded(self) -> bool:
        operation = self._operation
        return (
            bool(operation and not policy.is_offered(self.view, operation)) or super().is_excluded()
        )

    def map_parsers(self) -> list[Any]:
        if not self._operation:
            return super().map_parsers()
        # No forms: they cannot carry "info", and a generated client would prefer them to JSON.
        parsers = policy.with_json(policy.without_forms(self.view.get_parsers()))
        with replacing(self.view, "get_parsers", parsers.copy):
            return super().map_parsers()

    def get_operation_id(self) -> str:
        if operation := self._operation:
            ours = {"-", "lock", "batch", "my-locks"}
            words = [word for word in self._tokenize_path() if word not in ours]
            scope = ["model"] if operation.whole_model else []
            ending = (
                [*scope, "lock", operation.name] if operation.is_on_a_lock else [operation.name]
            )
            return "_".join([*words, *ending]).replace("-", "_")
        return super().get_operation_id()

    def get_request_serializer(self) -> Any:
        operation = self._operation
        return operation.body if operation else super().get_request_serializer()

    def get_response_serializers(self) -> Any:
        if not (operation := self._operation):
            return super().get_response_serializers()
        answers = {operation.status: operation.answer}
        if operation.name in {"acquire", "renew"} and not operation.whole_model:
            answers[202] = serializers.WaitingSerializer
        return answers

    def _is_list_view(self, serializer: Any = None) -> bool:
        return not self._operation and super()._is_list_view(serializer)

    def _map_serializer_field(self, field: Any, *args: Any, **kwargs: Any) -> Any:
        described = super()._map_serializer_field(field, *args, **kwargs)  # type: ignore[no-untyped-call]
        if described and is_version(field.parent, field):
            described["format"] = "int64"  # A typed client would give it 32 bits.
        return described

    def _add_lock_to_rows(self) -> None:
        rows = self.get_response_serializers()
        rows = getattr(rows, "child", rows)
        if isinstance(rows, Serializer) and (row := self.resolve_serializer(rows, "response")):
            state = self.resolve_serializer(serializers.RowStateSerializer, "response").ref
            described = {"allOf": [state], "readOnly": True, "description": "See with_locks."}
            row.schema.get("properties", {})["_lock"] = described

    def _kind(self) -> str | None:
        if operation := self._operation:
            return operation.name
        handler = handler_of(self.view, self.method.lower())
        if hasattr(handler, "requires_version") and self.method != "GET":
            return "guarded" if getattr(self.view, "detail", True) else "create"
        return standard_action(self.view, self.method)

    def _add_problem(self, responses: dict[str, Any], status: int) -> None:
        description, headers = PROBLEMS[status]
        problem = self.resolve_serializer(serializers.ProblemSerializer, "response").ref
        response = responses.setdefault(str(status), {"description": description})
        content = response.setdefault("content", {})
        if status in {400, 403, 404, 405, 429}:  # The project's exception handler gives these too.
            # A generator may read only the first media type, so that one must take both.
            content.setdefault("application/json", {"schema": {"anyOf": [problem, {}]}})
        content[MEDIA_TYPE] = {"schema": problem}
        if headers:
            response.setdefault("headers", {}).update(headers)


class ExtendedSchema(DefaultSchema):
    """A view's ``schema``: the project's default, extended if that is drf-spectacular's."""

    def __get__(self, instance: Any, owner: Any) -> Any:
        inspector = super().__get__(instance, owner)
        if isinstance(inspector, LockingSchema) or not hasattr(inspector, "resolve_serializer"):
            return inspector
        base: Any = type(inspector)
        extended = _extended(base)()
        extended.view = instance
        return extended


@cache
def _extended(base: Any) -> Any:
    return type(base.__name__, (LockingSchema, base), {})
