"""Whether a refusal may name a row to this user. A cascade or a receiver can reach any."""

from __future__ import annotations

from typing import Any

from django.contrib.auth import get_permission_codename
from django.db.models import Model
from django.http import HttpRequest

from locking.rows.tables import concrete, row_of


def may_see(site: Any, request: HttpRequest, obj: Model) -> bool:
    """The admins of its model decide. If it has none, its permissions do, as for an inline."""
    user: Any = getattr(request, "user", None)
    if user is None or not site.has_permission(request):
        return False
    admins = [each for model, each in site._registry.items() if isinstance(obj, concrete(model))]
    if admins:
        return any(_shows(model_admin, request, obj) for model_admin in admins)
    options = obj._meta
    codenames = (get_permission_codename(action, options) for action in ("view", "change"))
    return any(user.has_perm(f"{options.app_label}.{codename}") for codename in codenames)


def _shows(model_admin: Any, request: HttpRequest, obj: Model) -> bool:
    row = row_of(obj)
    if row is None:
        return False
    key = {row.table.key_name: row.key}
    listed = model_admin.get_queryset(request).filter(**key).first()
    return listed is not None and bool(model_admin.has_view_or_change_permission(request, listed))
