"""Asks a project's view what it would say to another request than the one in hand."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from django.core.exceptions import ImproperlyConfigured, PermissionDenied
from django.db import router, transaction
from django.db.models import Model
from django.db.transaction import TransactionManagementError
from django.http import Http404
from django.utils.translation import gettext as _
from rest_framework.exceptions import APIException
from rest_framework.fields import BooleanField
from rest_framework.generics import GenericAPIView
from rest_framework.request import Request, clone_request

from locking.drf.preconditions import etag
from locking.drf.problems import invalid
from locking.editing.problems import Problem, not_found, outdated
from locking.rows.revisions import revisions_of

METHODS = {
    "list": "GET",
    "retrieve": "GET",
    "update": "PUT",
    "partial_update": "PATCH",
    "destroy": "DELETE",
}


@contextmanager
def as_action(
    view: Any, action: str, lookup: str | None = None, data: Any = None
) -> Iterator[Request]:
    """Have the view's permissions, queryset and serializer behave as for a standard action."""
    # What an @action sets for itself, such as permission_classes, is not the standard action's.
    own = getattr(getattr(view, getattr(view, "action", None) or "", None), "kwargs", {})
    names = {"request", "action", "kwargs", "detail", "standing_in", *own}
    before = {name: vars(view)[name] for name in names if name in vars(view)}
    for name in own:
        vars(view).pop(name, None)
    request = clone_request(view.request, METHODS[action])
    if data is not None:
        vars(request)["_full_data"] = data  # There is no public way to give a request its data.
    view.request, view.action, view.standing_in = request, action, True
    if lookup is not None:
        view.kwargs, view.detail = {**view.kwargs, lookup_name(view): lookup}, True
    try:
        yield request
    finally:
        for name in names:
            vars(view).pop(name, None)
        vars(view).update(before)


def is_switched_on(view: Any, parameter: str) -> bool:
    value = view.request.query_params.get(parameter, "").strip().lower()
    if value and value not in BooleanField.TRUE_VALUES | BooleanField.FALSE_VALUES:
        raise invalid({parameter: [_("Must be true or false.")]})
    return value in BooleanField.TRUE_VALUES


def lookup_name(view: Any) -> str:
    return str(view.lookup_url_kwarg or view.lookup_field)


def update_action(view: Any) -> str | None:
    """Return the action by which the view updates a row, if it does."""
    return next((action for action in ("update", "partial_update") if offers(view, action)), None)


def offers(view: Any, action: str) -> bool:
    return hasattr(view, action) and METHODS[action].lower() in type(view).http_method_names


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


def object_of(view: Any) -> Model:
    try:
        try:
            obj: Model = view.get_object()
        except TransactionManagementError:  # Its queryset has select_for_update().
            with transaction.atomic(router.db_for_write(model_of(view))):
                obj = view.get_object()
    except Http404:
        raise not_found() from None
    return obj


def database_of(obj: Model) -> str:
    return router.db_for_write(obj.__class__, instance=obj)


@contextmanager
def reading_from(view: Any, using: str) -> Iterator[None]:
    """A write must be based on the row that it has locked, never on a replica's."""
    before, get_queryset = vars(view).get("get_queryset"), view.get_queryset
    view.get_queryset = lambda: get_queryset().using(using)
    try:
        yield
    finally:
        del view.get_queryset
        if before:
            view.get_queryset = before


def outdated_with_current(view: Any, status: int, using: str) -> Problem:
    """Refuse, with the row as a GET by this user would show it now."""
    problem = outdated(status)
    if not (offers(view, "retrieve") or update_action(view)):
        return problem  # The view never shows its rows.
    with (
        suppress(APIException, Http404, PermissionDenied),
        as_action(view, "retrieve") as request,
        reading_from(view, using),
    ):
        view.check_permissions(request)
        current = view.get_object()
        tag = etag(revisions_of([current], using)[0])
        problem.document.update(current=view.get_serializer(current).data, etag=tag)
        problem.headers["ETag"] = tag
    return problem
