"""Answers what a page's script and its banner's buttons post."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict
from typing import Protocol

from django.core.exceptions import PermissionDenied
from django.db.models import Model
from django.http import (
    HttpRequest,
    HttpResponse,
    HttpResponseBadRequest,
    HttpResponseRedirect,
    JsonResponse,
)
from django.utils.http import url_has_allowed_host_and_scheme
from django.utils.translation import gettext as _

from locking import conf
from locking.editing import wording
from locking.editing.editors import Editor, Status
from locking.editing.hidden_inputs import BadInput, Page
from locking.editing.notices import status_for_adding
from locking.exceptions import LockBackendError, LockNotAvailable, ObjectDeleted

# What a page may ask for, by the name that it posts.
ACTIONS: dict[str, Callable[[Editor], object]] = {
    "look": lambda editor: None,
    "take": Editor.take,
    "keep": Editor.keep,
    "release": Editor.release,
    "ask": Editor.ask,
    "withdraw": Editor.withdraw,
    "continue": Editor.continue_here,
    "take_over": Editor.take_over,
}


class Door(Protocol):
    """What the view that showed the page has to say about its lease requests."""

    model: type[Model]

    def find(self, key: str) -> Model | None:
        """Return the row, if it is still there. Raise unless this user may change it."""

    def may_add(self) -> bool: ...

    def page_url(self, key: str) -> str: ...


def answer(door: Door, request: HttpRequest) -> HttpResponse:
    action = request.POST.get("action", "")
    try:
        page = Page.read(request, door.model)
        if action not in ACTIONS:
            raise BadInput(_("There is no such lease action."))
    except BadInput as error:
        return HttpResponseBadRequest(str(error), content_type="text/plain; charset=utf-8")
    if page.key is None:  # A page that adds a record only asks whether Save would get through.
        if not door.may_add():
            raise PermissionDenied
        return JsonResponse(asdict(status_for_adding(request, door.model)))
    obj = door.find(page.key)
    try:
        editor = None if obj is None else _editor(request, obj, page)
        status = _act(editor, action) if editor else None
        changed = bool(editor and editor.revision() != page.revision)
    except LockBackendError as error:
        return HttpResponse(wording.explain(error), "text/plain; charset=utf-8", status=503)
    if _is_from_the_script(request):
        gone = Status("deleted", _("This has been deleted. What you have typed stays here."))
        return JsonResponse({**asdict(status or gone), "changed": changed})
    # With no script, go back to the page, with its filters and its popup arguments.
    back = request.POST.get("next", "")
    if not url_has_allowed_host_and_scheme(back, allowed_hosts=None):
        back = door.page_url(page.key)
    return HttpResponseRedirect(back)


def _is_from_the_script(request: HttpRequest) -> bool:
    return request.headers.get("Accept") == "application/json"


def _editor(request: HttpRequest, obj: Model, page: Page) -> Editor:
    patience: float = conf.UNATTENDED_PATIENCE  # With scripts off, nothing follows the request.
    if request.POST.get("visible") == "1":
        patience = conf.polling_patience()
    elif _is_from_the_script(request):  # A hidden tab, or an older script, which does not say.
        patience = conf.background_patience()
    return Editor(request, obj, page.token, waiting="waiting" in request.POST, patience=patience)


def _act(editor: Editor, action: str) -> Status | None:
    if action == "take_over" and not editor.may_take_over():
        raise PermissionDenied
    try:
        with suppress(LockNotAvailable):  # The status says who has it.
            if not editor.is_anonymous:
                ACTIONS[action](editor)
        return editor.look()
    except ObjectDeleted:
        return None
