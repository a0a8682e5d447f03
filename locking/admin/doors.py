"""How any admin view writes; and the delete page, and views that others add."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import wraps
from typing import Any

from django.contrib import messages
from django.contrib.admin.options import TO_FIELD_VAR
from django.contrib.admin.utils import unquote
from django.db import router
from django.db.models import Model
from django.http import HttpRequest, HttpResponse, HttpResponseRedirect
from django.template.response import TemplateResponse
from django.utils.html import format_html
from django.utils.translation import gettext as _

from locking.admin.hooks import admin_url, taking_back_messages
from locking.editing import wording
from locking.editing.hidden_inputs import SHOWN_INPUT, BadInput, read_shown, sign_shown
from locking.editing.logins import acting_as_login, leases_of_login
from locking.exceptions import LockError
from locking.guards.requests import writing_for_request
from locking.guards.writes import Write
from locking.leases.held import remove_leases
from locking.leases.inspecting import live_leases
from locking.owners import Owner
from locking.rows.revisions import revisions_of
from locking.rows.tables import row_of
from locking.store.coverage import refusal

CONFIRMATION = b'<input type="hidden" name="post" value="yes">'


@contextmanager
def entering(request: HttpRequest, using: str, owner: Owner | None = None) -> Iterator[Write]:
    """Run a request's writes as its login, all or nothing."""
    # The login outlasts the write, so that its own pages do not block its on_commit() hooks.
    with (
        taking_back_messages(request),
        acting_as_login(request, using, owner),
        writing_for_request(using) as write,
    ):
        yield write


def delete_page(
    model_admin: Any, request: HttpRequest, object_id: str, view: Callable[[], HttpResponse]
) -> HttpResponse:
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
            return confirming(view(), model_admin.model, revisions_of([obj], using)[0])
        with entering(request, using) as write:
            write.claim(existing=[obj])
            if SHOWN_INPUT in request.POST:
                write.require_revision(obj, [read_shown(request, model_admin.model)])
            response = view()
            remove_leases(write.store, [lease for lease in own if lease.row() == row])
            return response
    except (LockError, BadInput) as error:
        return turn_back(model_admin, request, error, admin_url(model_admin, "changelist"))


def guard_view(model_admin: Any, view: Callable[..., Any]) -> Callable[..., Any]:
    """Guard the POSTs to a view that a project or a library adds in ``get_urls()``."""

    @wraps(view)
    def guarded(request: HttpRequest, *args: Any, **kwargs: Any) -> Any:
        if request.method != "POST" or not model_admin.admin_site.has_permission(request):
            return view(request, *args, **kwargs)
        using = router.db_for_write(model_admin.model)
        object_id = next(filter(None, [*map(kwargs.get, ("object_id", "id", "pk")), *args]), None)
        obj = object_id and model_admin.get_object(request, unquote(str(object_id)))
        try:
            if not (obj and model_admin.has_change_permission(request, obj)):
                with acting_as_login(request, using):
                    return view(request, *args, **kwargs)
            with entering(request, using) as write:
                write.claim(existing=[obj])
                return view(request, *args, **kwargs)
        except LockError as error:
            url = request.get_full_path() if obj else admin_url(model_admin, "changelist")
            return turn_back(model_admin, request, error, url)

    return guarded


def turn_back(model_admin: Any, request: HttpRequest, error: Exception, url: str) -> HttpResponse:
    cause = wording.explain(error) if isinstance(error, LockError) else str(error)
    model_admin.message_user(request, _("That could not be done. %s") % cause, messages.ERROR)
    return HttpResponseRedirect(url)


def confirming(response: HttpResponse, model: type[Model], seen: str) -> HttpResponse:
    """Have a confirmation page say which revision it asked about. Its form has no block."""
    if isinstance(response, TemplateResponse):
        value = sign_shown(seen, model)
        hidden = format_html('<input type="hidden" name="{}" value="{}">', SHOWN_INPUT, value)

        def insert(rendered: HttpResponse) -> None:
            rendered.content = rendered.content.replace(
                CONFIRMATION, CONFIRMATION + hidden.encode()
            )

        response.add_post_render_callback(insert)
    return response
