"""Opening a change or add page: take the lease, or show the page read-only."""

from __future__ import annotations

from typing import Any

from django.db.models import Model
from django.http import HttpResponse

from locking.admin.change_form import TEMPLATE, ChangeForm, forms_in
from locking.admin.inlines import READ_ONLY_INLINES, noting_nested
from locking.admin.interception import (
    Wrapper,
    is_delegated,
    unwrapped,
)
from locking.admin.responses import extend_template
from locking.editing import wording
from locking.editing.browsers import is_opened_by_a_person
from locking.editing.editors import Editor, Status
from locking.exceptions import LockNotAvailable, ObjectDeleted
from locking.forms import nesting
from locking.forms.conflicts import mask_secrets
from locking.forms.merging import MAIN_FORM, Shown, shown_rows
from locking.store import store_for
from locking.store.coverage import Affected
from locking.store.records import holders_of

READ_ONLY: dict[str, Wrapper] = {
    "has_view_permission": lambda *args, **kwargs: True,
    "has_add_permission": lambda *args, **kwargs: False,  # Or it would offer "Save as new".
    "has_change_permission": lambda *args, **kwargs: False,
    "has_delete_permission": lambda *args, **kwargs: False,
}


class Opening(ChangeForm):
    def respond(self) -> HttpResponse:
        if self.object_id is None:
            return self._open_blank()
        obj = self.find_object()
        if obj is None or not self.admin.has_change_permission(self.request, obj):
            return self.run()
        return self._open(obj)

    def _open(self, obj: Model) -> HttpResponse:
        editor = Editor(self.request, obj)
        status = None
        if self.admin.lock_on == "open" and is_opened_by_a_person(self.request):
            try:
                if editor.take().outdated:
                    obj.refresh_from_db(using=editor.using)
                status = Status("holding")
            except ObjectDeleted:
                return self.run()
            except LockNotAvailable as refusal:
                if not refusal.holders:
                    status = Status("held", wording.explain(refusal, lambda row: row == obj))
        status = status or editor.status()

        def get_object(original: Any, *args: Any, **kwargs: Any) -> Any:
            # Another admin may want the row as another class.
            return original(*args, **kwargs) if is_delegated() else obj

        nested: list[Any] = []
        wrappers: dict[str, Any] = {"get_object": get_object, **noting_nested(nested)}
        if status.blocks and self.admin.lock_on != "save":
            editor.waiting = True
            status = waiting if (waiting := editor.status()).blocks else status
            # The form is built as for an editor, since a project's form may count on its fields.
            wrappers.update(READ_ONLY | READ_ONLY_INLINES, get_form=unwrapped)

        def render(original: Any, request: Any, context: Any, *args: Any, **kwargs: Any) -> Any:
            shown = {} if editor.waiting else _shown_in(context, nested, editor.using)
            for form in forms_in(context, nested) if editor.waiting else ():
                mask_secrets(form)
            response = original(request, context, *args, **kwargs)
            extend_template(response, TEMPLATE, **self.lease_context(editor, status, shown))
            return response

        return self.run(render_change_form=render, **wrappers)

    def _open_blank(self) -> HttpResponse:
        response = self.run()
        if leases := Affected(inserts=[self.model]).live_leases(store_for(self.using)):
            notice = wording.held_by(leases[0].model_class(), holders_of(leases))
            extend_template(response, TEMPLATE, notice=notice)
        return response


def _shown_in(context: dict[str, Any], nested: list[Any], using: str) -> Shown:
    shown = {MAIN_FORM: shown_rows([context["adminform"].form], using)}
    for inline in context["inline_admin_formsets"]:
        shown[inline.formset.prefix] = shown_rows(
            inline.formset.initial_forms, using, inline.has_change_permission
        )
    for formset in nested:
        if not formset.instance._state.adding:
            rows = shown_rows(formset.initial_forms, using, formset.editable)
            shown[nesting.name_of(formset, is_inner=True)] = rows
    return shown
