"""Asks a project's view what it would say to another request than the one in hand."""

from __future__ import annotations

import secrets
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from copy import copy
from functools import reduce
from typing import Any

from django.core.exceptions import ImproperlyConfigured, PermissionDenied
from django.db import router
from django.db.models import Model
from django.utils.translation import gettext as _
from rest_framework.exceptions import APIException, MethodNotAllowed
from rest_framework.fields import BooleanField
from rest_framework.generics import GenericAPIView
from rest_framework.request import Request, clone_request

from locking.drf.problems import invalid
from locking.editing.problems import Problem

METHODS = {
    "list": "GET",
    "retrieve": "GET",
    "update": "PUT",
    "partial_update": "PATCH",
    "destroy": "DELETE",
}


@contextmanager
def replacing(view: Any, name: str, value: Any) -> Iterator[None]:
    """Give this one view another attribute for a while, whatever its class overrides."""
    before = {name: vars(view)[name]} if name in vars(view) else {}
    setattr(view, name, value)
    try:
        yield
    finally:
        vars(view).pop(name, None)
        vars(view).update(before)


def after_finalizing(view: Any, finish: Callable[[Any], Any]) -> None:
    """Pass this request's final response through a function. The last one given runs first."""
    if "finishers" not in vars(view):
        finalize, view.finishers = view.finalize_response, []
        view.finalize_response = lambda *args, **kwargs: reduce(
            lambda response, step: step(response), view.finishers, finalize(*args, **kwargs)
        )
    view.finishers.insert(0, finish)


@contextmanager
def as_action(view: Any, action: str, lookup: Any = None, data: Any = None) -> Iterator[Request]:
    """Have the view's permissions, queryset and serializer behave as for a standard action."""
    request = clone_request(view.request, METHODS[action])
    if action == "retrieve":
        request._request, data = _as_plain_get(request._request), {}
    if data is not None:
        vars(request)["_full_data"] = data  # There is no public way to give a request its data.
    # What an @action sets for itself, such as permission_classes, is not the standard action's.
    routed = (getattr(view, name) for name in getattr(view, "action_map", {}).values())
    own = {name for handler in routed for name in getattr(handler, "kwargs", ())}
    values = {"request": request, "action": action, "standing_in": True, "kwargs": {**view.kwargs}}
    if lookup is not None:
        values.update(detail=True, kwargs={**view.kwargs, lookup_name(view): lookup})
    with ExitStack() as stack:
        for name in own & vars(view).keys():
            stack.callback(setattr, view, name, vars(view).pop(name))
        for name, value in values.items():
            stack.enter_context(replacing(view, name, value))
        yield request


def _as_plain_get(request: Any) -> Any:
    plain = copy(request)
    plain.method = "GET"
    plain.META = {k: v for k, v in request.META.items() if not k.startswith("HTTP_IF_")}
    vars(plain).pop("headers", None)
    # At the URL in hand, a page cache would answer with an old body, or another batch item's.
    plain.META["QUERY_STRING"] = f"{request.META.get('QUERY_STRING', '')}&{secrets.token_hex(8)}"
    return plain


def first_permitted(view: Any, actions: Sequence[str], then: Callable[[], Any] = bool) -> str:
    """Return the first action that the user may use, and for which ``then`` raises no denial."""
    denial: Exception | None = None
    for action in actions:
        try:
            with as_action(view, action) as request:
                view.check_permissions(request)
                then()
        except (APIException, PermissionDenied, Problem) as error:
            denial = denial or error
        else:
            return action
    raise denial or MethodNotAllowed(view.request.method)


def has_permission(view: Any, permission: str) -> bool:
    # With UNAUTHENTICATED_USER = None there may be no user at all.
    return bool(view.request.user and view.request.user.has_perm(permission))


def is_switched_on(view: Any, parameter: str) -> bool:
    value = view.request.query_params.get(parameter, "").strip().lower()
    if value and value not in BooleanField.TRUE_VALUES | BooleanField.FALSE_VALUES:
        raise invalid({parameter: [_("Must be true or false.")]})
    return value in BooleanField.TRUE_VALUES


def lookup_name(view: Any) -> str:
    return str(view.lookup_url_kwarg or view.lookup_field)


def lookup_of(view: Any, obj: Model) -> str:
    """Return what stands for the row in its own URL."""
    *path, name = view.lookup_field.split("__")
    try:
        return str(reduce(getattr, path, obj).serializable_value(name))
    except AttributeError:  # It ends in a lookup such as "iexact", or means nothing to the model.
        return str(getattr(obj, path[0] if path else "pk", obj.pk))


def row_view_of(view: Any) -> Any:
    """Return the class that serves the rows. A generic view's endpoints are subclasses of it."""
    return view.row_view or type(view)


def update_actions(view: Any) -> list[str]:
    """Return the actions by which the view updates a row."""
    return [action for action in ("update", "partial_update") if offers(view, action)]


def offers(view: Any, action: str) -> bool:
    return hasattr(view, action) and METHODS[action].lower() in row_view_of(view).http_method_names


def model_of(view: Any) -> type[Model]:
    model = model_if_any(view)
    if model is None:
        raise ImproperlyConfigured(f"{type(view).__name__} needs a queryset for this endpoint.")
    return model


def model_if_any(view: Any) -> type[Model] | None:
    """A view that only creates, or that overrides ``get_object()``, need have no queryset."""
    source = view.queryset
    if source is None and type(view).get_queryset is not GenericAPIView.get_queryset:
        source = view.get_queryset()
    if source is None:
        source = getattr(view.serializer_class, "Meta", None)
    return getattr(source, "model", None)


def instances_for(view: Any, rows: Sequence[Any]) -> list[Model | None]:
    """Return an instance for each row. Those of a ``values()`` queryset need their key."""
    found: dict[Any, Model] = {}
    keys: list[Any] = [None] * len(rows)
    if any(isinstance(row, Mapping) for row in rows) and (model := model_if_any(view)):
        name = model._meta.pk.attname
        keys = [row.get("pk", row.get(name)) if isinstance(row, Mapping) else None for row in rows]
        found = model._base_manager.in_bulk([key for key in keys if key is not None])
    return [
        r if isinstance(r, Model) else found.get(key) for r, key in zip(rows, keys, strict=True)
    ]


def as_instance(view: Any, row: Any) -> Model | None:
    return instances_for(view, [row])[0]


def database_of(obj: Model) -> str:
    return router.db_for_write(obj.__class__, instance=obj)


@contextmanager
def reading_from(view: Any, using: str) -> Iterator[None]:
    """A write must be based on the row that it has locked, never on a replica's."""
    get_queryset = view.get_queryset
    with replacing(view, "get_queryset", lambda: get_queryset().using(using)):
        yield
