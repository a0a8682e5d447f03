"""The URL to which a change page's script and its banner's buttons post."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

from django.contrib.admin.utils import quote
from django.core.exceptions import PermissionDenied
from django.http import (
    HttpRequest,
    HttpResponse,
    HttpResponseBadRequest,
    HttpResponseRedirect,
    JsonResponse,
)
from django.utils.http import url_has_allowed_host_and_scheme
from django.utils.translation import gettext as _

from locking.admin.responses import admin_url
from locking.editing import wording
from locking.editing.editors import ACTIONS, Editor, Status
from locking.editing.hidden_inputs import BadInput, Page
from locking.exceptions import LockBackendError, LockNotAvailable, ObjectDeleted
from locking.leases.inspecting import holders

if TYPE_CHECKING:
    from django.contrib.admin import ModelAdmin


def lease_view(model_admin: ModelAdmin[Any], request: HttpRequest) -> HttpResponse:
    action = request.POST.get("action", "")
    try:
        page = Page.read(request, model_admin.model)
        if action not in {*ACTIONS, "take_over"}:
            raise BadInput(_("There is no such lease action."))
    except BadInput as error:
        return HttpResponseBadRequest(str(error), content_type="text/plain; charset=utf-8")
    obj = model_admin.get_object(request, page.key)
    if not model_admin.has_change_permission(request, obj):
        raise PermissionDenied
    try:
        editor = obj and Editor(request, obj, page.token, waiting="waiting" in request.POST)
        status = _act(model_admin, editor, action) if editor else None
        changed = bool(editor and editor.revision() != page.revision)
    except LockBackendError as error:
        return HttpResponse(wording.explain(error), "text/plain; charset=utf-8", status=503)
    if request.headers.get("Accept") == "application/json":
        gone = Status("deleted", _("This has been deleted. What you have typed stays here."))
        return JsonResponse({**asdict(status or gone), "changed": changed})
    # With no script, go back to the page, with its filters and its popup arguments.
    back = request.POST.get("next", "")
    if not url_has_allowed_host_and_scheme(back, allowed_hosts=None):
        back = admin_url(model_admin, "change", quote(page.key))
    return HttpResponseRedirect(back)


def _act(model_admin: ModelAdmin[Any], editor: Editor, action: str) -> Status | None:
    try:
        with suppress(LockNotAvailable):  # The status says who has it.
            if action == "take_over":
                _take_over(model_admin, editor)
            else:
                ACTIONS[action](editor)
    except ObjectDeleted:
        return None
    return editor.status()


def _take_over(model_admin: ModelAdmin[Any], editor: Editor) -> None:
    if not editor.may_take_over():
        raise PermissionDenied
    former = holders(editor.obj, using=editor.using)
    editor.take_over()
    if former:
        note = _("Took over the edit lease from %s.") % ", ".join(map(wording.name_of, former))
        model_admin.log_change(editor.request, editor.obj, note)
