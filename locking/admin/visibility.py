"""Which rows may be named to this user. A cascade, a receiver or the Leases page can reach any."""

from __future__ import annotations

from contextlib import suppress
from functools import partial
from typing import Any

from django.contrib.admin.utils import quote
from django.core.exceptions import ObjectDoesNotExist, PermissionDenied
from django.db.models import Model
from django.http import Http404, HttpRequest
from django.urls import reverse

from locking.editing.held_records import Record, may_view_model, rows_by_key
from locking.rows.tables import concrete, row_of


def may_see(site: Any, request: HttpRequest, obj: Model) -> bool:
    if not (getattr(request, "user", None) and site.has_permission(request)):
        return False
    if not _admins_of(site, obj.__class__):  # The row need not be there any more.
        return may_view_model(request.user, obj.__class__)
    return bool((row := row_of(obj)) and visible(site, request, obj.__class__, [row.key]))


def visible(site: Any, request: HttpRequest, model: type[Model], keys: list[Any]) -> Any:
    """The admins of the model decide. If it has none, its permissions do, as for an inline."""
    admins, found = _admins_of(site, model), dict[Any, Record]()
    if not admins and may_view_model(request.user, model):
        return {key: Record(obj) for key, obj in rows_by_key(model._default_manager, keys).items()}
    for each in admins:
        page = partial(reverse, f"admin:{each.opts.app_label}_{each.opts.model_name}_change")
        with suppress(PermissionDenied, Http404, ObjectDoesNotExist):  # It has none for this user.
            rest = [key for key in keys if key not in found]
            related = each.get_list_select_related(request)
            for key, obj in rows_by_key(each.get_queryset(request), rest, related).items():
                if each.has_view_or_change_permission(request, obj):
                    url = partial(page, args=[quote(obj.pk)], current_app=site.name)
                    found[key] = Record(obj, url)
    return found


def _admins_of(site: Any, model: type[Model]) -> list[Any]:
    admins = [each for of, each in site._registry.items() if issubclass(model, concrete(of))]
    return sorted(admins, key=lambda each: each.model is not model)
