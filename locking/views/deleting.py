"""One request to a project's own ``DeleteView``."""

from __future__ import annotations

from typing import Any

from django.db import router
from django.http import HttpRequest, HttpResponse
from django.utils.translation import gettext as _

from locking.editing.deleting import ask_to_delete, deleting, revision_to_ask_about
from locking.editing.hidden_inputs import BadInput, sign_shown
from locking.editing.notices import explain_to_visitor
from locking.editing.pages import TAG_CONTEXT
from locking.editing.problems import problem_for
from locking.exceptions import LockError
from locking.views.wrapping import wrap


class Deletion:
    def __init__(self, view: Any) -> None:
        self.view, self.refusal = view, ""
        wrap(
            view, get=self._handle, post=self._handle, form_valid=self._confirm, delete=self._delete
        )

    def _handle(self, handler: Any, request: HttpRequest, *args: Any, **kwargs: Any) -> Any:
        setattr(request, TAG_CONTEXT, self._context_for_tag)
        return handler(request, *args, **kwargs)

    def _confirm(self, form_valid: Any, form: Any) -> Any:
        view, obj = self.view, self.view.object
        try:
            with deleting(view.request, obj.__class__, obj):
                return form_valid(form)
        except (LockError, BadInput) as error:
            self.refusal = _("That could not be done. %s") % self._explain(error, obj)
        view.object = view.get_object()  # The page asks again, about what is stored now.
        return view.form_invalid(form)

    def _delete(self, delete: Any, request: HttpRequest, *args: Any, **kwargs: Any) -> Any:
        """The DELETE method, which only a script sends."""
        obj = self.view.get_object()
        try:
            with deleting(request, obj.__class__, obj):
                return delete(request, *args, **kwargs)
        except LockError as error:
            status = problem_for(error, router.db_for_write(obj.__class__, instance=obj)).status
            return HttpResponse(self._explain(error, obj), "text/plain; charset=utf-8", status)

    def _explain(self, error: Exception, obj: Any) -> str:
        if isinstance(error, LockError):
            return explain_to_visitor(self.view.request, error, obj)
        return str(error)

    def _context_for_tag(self) -> dict[str, Any]:
        obj, refusal = self.view.object, self.refusal
        try:
            ask_to_delete(self.view.request, obj)
        except LockError as error:
            refusal = refusal or self._explain(error, obj)
        return {"shown": sign_shown(revision_to_ask_about(obj), obj.__class__), "refusal": refusal}
