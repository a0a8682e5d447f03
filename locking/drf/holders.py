"""Who may be told who holds a row: whoever may read it."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from django.core.exceptions import PermissionDenied
from django.db import Error
from django.db.models import Model, QuerySet
from rest_framework.generics import GenericAPIView

from locking.drf.showing import DENIALS, ask, has_own_handler, object_of
from locking.drf.views import as_action, lookup_of, model_if_any
from locking.editing.held_records import may_view_model
from locking.editing.problems import Problem, not_found, problem_for
from locking.exceptions import LockError, LockNotAvailable
from locking.leases.inspecting import holders
from locking.rows.batches import batched
from locking.rows.tables import concrete, row_of


def check_reading(view: Any, obj: Model | None = None) -> None:
    """Raise what a GET of this row, or else of the URL's row, would meet."""
    lookup = None if obj is None else lookup_of(view, obj)
    if shown := ask(view, lookup) if has_own_handler(view) else None:
        if shown.response.status_code >= 300:
            raise not_found() if shown.response.status_code == 404 else PermissionDenied
        found = shown.row
    else:
        with as_action(view, "retrieve", lookup) as request:
            view.check_permissions(request)
            found = object_of(view)
    if obj is not None and found is not None and row_of(found) != row_of(obj):
        raise not_found()  # The view pays no heed to its lookup.


def may_read(view: Any) -> bool:
    return _passes(check_reading, view)


def readable(view: Any, objs: Sequence[Model]) -> list[Model]:
    """Return those of the rows that this user may read, with one query if the view allows it."""
    if has_own_handler(view) or type(view).get_object is not GenericAPIView.get_object:
        return [obj for obj in objs if _passes(check_reading, view, obj)]

    def check(obj: Model) -> None:
        with as_action(view, "retrieve", lookup_of(view, obj)) as request:
            view.check_permissions(request)
            view.check_object_permissions(request, obj)

    objs = [obj for obj in objs if _passes(check, obj)]
    if not objs:
        return []
    with as_action(view, "retrieve", lookup_of(view, objs[0])):
        queryset = view.filter_queryset(view.get_queryset()).prefetch_related(None)
    keys = queryset.values_list("pk", flat=True)
    keys.query.select_for_update = False  # It would need a transaction, and lock every row.
    found = {key for batch in batched([o.pk for o in objs]) for key in keys.filter(pk__in=batch)}
    return [obj for obj in objs if obj.pk in found]


def refusal_for(view: Any, error: Problem | LockError, using: str) -> Problem:
    """Return the document for this user. ``view.row_in_use`` is the row that they asked for."""
    named = False
    if isinstance(error, LockNotAvailable) and error.holders:
        with suppress(Error):  # The view has left its transaction broken.
            named = _may_name_holders(view, error, using)
    return problem_for(error, using, view.request.user, name_holders=named)


def _may_name_holders(view: Any, error: LockNotAvailable, using: str) -> bool:
    row, target = view.row_in_use, error.target
    # A lease on the row's whole, or on its model, is as much the row's own.
    if row is not None and (row == target or _covers(row, error, using)):
        return may_read(view)
    model = target.model if isinstance(target, QuerySet) else target
    model = model.__class__ if isinstance(model, Model) else model
    if not (isinstance(model, type) and issubclass(model, Model)):
        return False
    ours = model_if_any(view)
    if ours and issubclass(model, concrete(ours)) and not isinstance(target, QuerySet):
        if isinstance(target, Model) and not target._state.adding:
            return bool(readable(view, [target]))
        return _passes(_check_listing, view)
    # A cascade or a nested write has reached rows of which this view knows nothing.
    return bool(view.request.user) and may_view_model(view.request.user, model)


def _covers(row: Model, error: LockNotAvailable, using: str) -> bool:
    covering = holders(row, using=using)
    return all(holder in covering for holder in error.holders)


def _check_listing(view: Any) -> None:
    with as_action(view, "list") as request:
        view.check_permissions(request)


def _passes(check: Any, *args: Any) -> bool:
    try:
        check(*args)
    except DENIALS:
        return False
    return True
