"""Who may use a lock endpoint, and whether its URL means a row or the whole model."""

from __future__ import annotations

from typing import Any

from django.core.exceptions import FieldError, ValidationError
from django.db import router
from django.utils.translation import gettext as _
from rest_framework.exceptions import NotAuthenticated, PermissionDenied
from rest_framework.permissions import SAFE_METHODS
from rest_framework.request import Request

from locking.drf import tokens
from locking.drf.views import (
    as_action,
    first_permitted,
    has_permission,
    is_switched_on,
    lookup_name,
    model_if_any,
    update_actions,
)
from locking.editing.logins import user_of
from locking.models import Lease
from locking.owners import secret_digest
from locking.rows.tables import concrete_label

# What stands for the whole model, where a row's URL has its key.
NO_ROW = "-"
WHOLE_MODEL = "whole_model"


def check_permissions(view: Any, request: Request, whole_model: bool) -> None:
    permitted_action(view, request, whole_model)
    if request.method in SAFE_METHODS:
        return
    if not (request.user and request.user.is_authenticated) and not view.allow_anonymous_leases:
        raise NotAuthenticated
    if is_for_the_model(view, whole_model) and not has_permission(view, "locking.lock_model"):
        raise PermissionDenied(_("Locking a whole model needs the permission locking.lock_model."))


def require_user(request: Request) -> str:
    """Anonymous users cannot be told apart, so none of them has leases of their own."""
    if (user := user_of(request)) is None:
        raise NotAuthenticated
    return user


def permitted_action(view: Any, request: Request, whole_model: bool) -> str:
    return first_permitted(view, equivalent_actions(view, request, whole_model))


def equivalent_actions(view: Any, request: Request, whole_model: bool) -> list[str]:
    """Looking at a lease is reading. Anything else needs what either way of updating needs."""
    means_the_model = is_for_the_model(view, whole_model)
    if request.method in SAFE_METHODS:
        return ["list" if means_the_model else "retrieve"]
    return update_actions(view)


def is_for_the_model(view: Any, is_models_route: bool) -> bool:
    """The model's URL is also that of a row whose key is "-". The row comes first."""
    if is_models_route and "names_a_row" not in vars(view):
        view.names_a_row = False
        if not is_switched_on(view, WHOLE_MODEL) and _means_a_row(view):
            view.kwargs = {**view.kwargs, lookup_name(view): NO_ROW}
            view.names_a_row = view.detail = True
    return is_models_route and not view.names_a_row


def _means_a_row(view: Any) -> bool:
    # Permissions come later, and get_queryset() may count on them to keep anonymous users out.
    if view.queryset is None and user_of(view.request) is None:
        return False
    with as_action(view, "list"):
        model = model_if_any(view)
    if model is None:
        return False
    using = router.db_for_write(model)
    try:
        rows = model._base_manager.using(using).filter(**{view.lookup_field: NO_ROW})
    except (FieldError, TypeError, ValidationError, ValueError):  # No row can have that key.
        return False
    # Whoever holds the model must be able to renew and release it, even if the row came later.
    owner = secret_digest(tokens.sent_token(view.request))
    wide = Lease.objects.using(using).filter(
        owner=owner, object_pk=None, model=concrete_label(model)
    )
    return rows.exists() and not wide.exists()
