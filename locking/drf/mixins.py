from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

from django.db import DEFAULT_DB_ALIAS, router
from rest_framework.decorators import action
from rest_framework.request import Request
from rest_framework.response import Response
from rest_framework.views import set_rollback

from locking.drf import browsable, lists, policy, reads, serializers, writes
from locking.drf.fields import tame_versions
from locking.drf.holders import refusal_for
from locking.drf.operations import (
    batch_handler,
    lock_handlers,
    operation_of,
    own_locks_handlers,
    standard_action,
)
from locking.drf.problems import as_response
from locking.drf.schema import ExtendedSchema
from locking.drf.views import model_if_any, replacing
from locking.editing.problems import Problem
from locking.exceptions import LockError
from locking.mixins import LeadingMixin

if TYPE_CHECKING:
    from rest_framework.generics import GenericAPIView

    Base = GenericAPIView[Any]
else:
    Base = object

GUARDS: dict[str, Callable[[Any, Callable[[], Any]], Any]] = {
    "list": lists.list_rows,
    "retrieve": reads.retrieve,
    "create": writes.create,
    "update": writes.change,
    "partial_update": writes.change,
    "destroy": writes.change,
}


# No docstrings on these two: DRF would show them as the description of a project's endpoints.


class LockingViewMixin(LeadingMixin, Base):
    # Gives a generic view entity tags, preconditions and Lock-Token. List it first.

    allow_anonymous_leases = False
    serializer_in_use: Any = None
    row_in_use: Any = None
    row_view: Any = None
    schema = ExtendedSchema()

    @classmethod
    def as_lock_view(cls, **initkwargs: Any) -> Any:
        """Return the lock endpoint for this detail view's rows."""
        return cls._as_endpoint("Lock", lock_handlers("lock", whole_model=False), initkwargs)

    @classmethod
    def as_model_lock_view(cls, **initkwargs: Any) -> Any:
        """Return the lock endpoint for this detail view's whole model."""
        return cls._as_endpoint("ModelLock", lock_handlers("lock", whole_model=True), initkwargs)

    @classmethod
    def as_my_locks_view(cls, **initkwargs: Any) -> Any:
        """Return the endpoint for a user's own leases on this detail view's model."""
        return cls._as_endpoint("MyLocks", own_locks_handlers(), initkwargs)

    @classmethod
    def as_batch_view(cls, **initkwargs: Any) -> Any:
        """Return the batch endpoint for this detail view's rows."""
        return cls._as_endpoint("Batch", {"post": batch_handler()}, initkwargs)

    @classmethod
    def _as_endpoint(cls, suffix: str, handlers: dict[str, Any], initkwargs: dict[str, Any]) -> Any:
        if "http_method_names" in initkwargs:  # Those of the rows, and not of this endpoint.
            names = {"http_method_names": initkwargs.pop("http_method_names")}
            cls = type(cls.__name__, (cls,), {"__module__": cls.__module__, **names})
        attributes = {"__module__": cls.__module__, "row_view": cls, **handlers}
        view: Any = type(cls.__name__ + suffix, (cls,), attributes)
        return view.as_view(http_method_names=[*handlers, "options"], **initkwargs)

    def initialize_request(self, request: Any, *args: Any, **kwargs: Any) -> Request:
        initialized = super().initialize_request(request, *args, **kwargs)
        policy.adapt(self, initialized)
        return initialized

    def initial(self, request: Request, *args: Any, **kwargs: Any) -> None:
        super().initial(request, *args, **kwargs)
        if browsable.is_browsing(request):
            browsable.point_forms_at_the_row(self)
        # DRF looks the handler up next. Wrapping it here covers a project's own update() too.
        method = str(request.method)
        if name := standard_action(self, method):
            handler = partial(getattr(self, method.lower()), request, *args, **kwargs)
            setattr(self, method.lower(), lambda *args, **kwargs: GUARDS[name](self, handler))

    def check_permissions(self, request: Request) -> None:
        if operation := operation_of(self, request.method):
            policy.check_permissions(self, request, operation)
        else:
            super().check_permissions(request)

    def check_throttles(self, request: Request) -> None:
        if operation := operation_of(self, request.method):
            rest = policy.check_throttles(self, request, operation)
            with replacing(self, "get_throttles", rest.copy):
                super().check_throttles(request)
        else:
            super().check_throttles(request)

    def get_serializer(self, *args: Any, **kwargs: Any) -> Any:
        if operation := operation_of(self, getattr(self.request, "method", None)):
            return (operation.body or serializers.Serializer)(*args, **kwargs)
        serializer = super().get_serializer(*args, **kwargs)
        tame_versions(serializer)
        if "data" in kwargs:
            self.serializer_in_use = serializer
        return serializer

    def handle_exception(self, exc: Exception) -> Response:
        # Before the project's exception handler, so that the contract holds whatever that does.
        if isinstance(exc, Problem | LockError):
            model = model_if_any(self)
            using = router.db_for_write(model) if model else DEFAULT_DB_ALIAS
            problem = refusal_for(self, exc, using)
            set_rollback()
            if browsable.is_browsing(self.request):
                browsable.hand_back_typed_text(self)
            return as_response(problem, self.request)
        return super().handle_exception(exc)


def _routed(handlers: dict[str, Any], **route: Any) -> list[Any]:
    (method, handler), *others = handlers.items()
    methods: Any = [method]
    first: Any = action(methods=methods, http_method_names=[*handlers], **route)(handler)
    return [first, *(getattr(first.mapping, method)(handler) for method, handler in others)]


class LockingViewSetMixin(LockingViewMixin):
    # As above, for a viewset, whose router then also serves the lock and batch endpoints.

    lock, lock_acquire, lock_renew, lock_release = _routed(
        lock_handlers("lock", whole_model=False), detail=True
    )
    model_lock, model_lock_acquire, model_lock_renew, model_lock_release = _routed(
        lock_handlers("model_lock", whole_model=True), detail=False, url_path="-/lock"
    )
    my_locks, my_locks_release = _routed(own_locks_handlers(), detail=False, url_path="-/my-locks")
    [batch] = _routed({"post": batch_handler()}, detail=False, url_path="-/batch")
