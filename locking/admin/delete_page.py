"""The page that deletes one object."""

from __future__ import annotations

from typing import Any

from django.http import HttpRequest, HttpResponse

from locking.admin.change_form import find_object
from locking.admin.interception import Respond
from locking.admin.responses import admin_url, confirming, turn_back
from locking.editing.deleting import ask_to_delete, deleting, revision_to_ask_about
from locking.editing.hidden_inputs import BadInput
from locking.exceptions import LockError


def respond(model_admin: Any, request: HttpRequest, object_id: str, view: Respond) -> HttpResponse:
    obj = find_object(model_admin, request, object_id)
    if obj is None or not model_admin.has_delete_permission(request, obj):
        return view()
    try:
        if request.method != "POST":
            ask_to_delete(request, obj)
            return confirming(view(), model_admin.model, revision_to_ask_about(obj))
        with deleting(request, model_admin.model, obj):
            return view()
    except (LockError, BadInput) as error:
        return turn_back(model_admin, request, error, admin_url(model_admin, "changelist"), obj)
