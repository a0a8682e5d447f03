"""The page that deletes one object."""

from __future__ import annotations

from typing import Any

from django.contrib.admin.options import TO_FIELD_VAR
from django.contrib.admin.utils import unquote
from django.db import router
from django.db.models import Model
from django.http import HttpRequest, HttpResponse

from locking.admin.interception import (
    Respond,
)
from locking.admin.responses import admin_url, confirming, turn_back
from locking.editing.hidden_inputs import SHOWN_INPUT, BadInput, read_shown
from locking.editing.logins import leases_of_login, writing_as_login
from locking.exceptions import LockError
from locking.leases.held import remove_leases
from locking.leases.inspecting import live_leases
from locking.rows.revisions import revision, revisions_of
from locking.rows.tables import row_of, table_of
from locking.store.coverage import refusal


def respond(model_admin: Any, request: HttpRequest, object_id: str, view: Respond) -> HttpResponse:
    to_field = request.POST.get(TO_FIELD_VAR, request.GET.get(TO_FIELD_VAR))
    if to_field and not model_admin.to_field_allowed(request, to_field):
        return view()
    obj = model_admin.get_object(request, unquote(object_id), to_field)
    if obj is None or not model_admin.has_delete_permission(request, obj):
        return view()
    using, row = router.db_for_write(obj.__class__, instance=obj), row_of(obj)
    own = leases_of_login(request, using)
    try:
        if request.method != "POST":
            owners = {lease.owner for lease in own}
            if rivals := [lease for lease in live_leases(obj, using) if lease.owner not in owners]:
                raise refusal(rivals, [obj], using)
            return confirming(view(), model_admin.model, _revision(obj, using))
        with writing_as_login(request, using) as write:
            write.rows.claim(existing=[obj])
            if SHOWN_INPUT in request.POST:
                write.rows.require_revision(obj, [read_shown(request, model_admin.model)])
            response = view()
            remove_leases(write.store, [lease for lease in own if lease.row() == row])
            return response
    except (LockError, BadInput) as error:
        return turn_back(model_admin, request, error, admin_url(model_admin, "changelist"), obj)


def _revision(obj: Model, using: str) -> str:
    if table_of(obj.__class__).version:
        return revisions_of([obj], using)[0]
    # As the POST will read it. A base manager may give another class, with more columns.
    return revision(obj, using=using)
