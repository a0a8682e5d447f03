"""Opening a change or add page: take the lease, or show the page read-only."""

from __future__ import annotations

from functools import partial
from typing import Any

from django.db.models import Model
from django.http import HttpResponse

from locking.admin.change_form import TEMPLATE, ChangeForm, find_object, forms_in
from locking.admin.inlines import READ_ONLY_INLINES, extending_formsets
from locking.admin.interception import Wrapper, is_delegated, unwrapped
from locking.editing.rendering import extend_template
from locking.exceptions import ObjectDeleted
from locking.forms.conflicts import mask_secrets
from locking.forms.showing import NOTHING, noting, shown_on_page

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
        obj = find_object(self.admin, self.request, self.object_id)
        if obj is None or not self.admin.has_change_permission(self.request, obj):
            return self.run()
        return self._open(obj)

    def _open(self, obj: Model) -> HttpResponse:
        try:
            editor, status = self.open(obj)
        except ObjectDeleted:
            return self.run()

        def get_object(original: Any, *args: Any, **kwargs: Any) -> Any:
            # Another admin may want the row as another class.
            return original(*args, **kwargs) if is_delegated() else obj

        nested: list[Any] = []
        wrappers: dict[str, Any] = {
            "get_object": get_object,
            **extending_formsets(partial(noting, nested)),
        }
        if editor.waiting:
            # The form is built as for an editor, since a project's form may count on its fields.
            wrappers.update(READ_ONLY | READ_ONLY_INLINES, get_form=unwrapped)

        def render(original: Any, request: Any, context: Any, *args: Any, **kwargs: Any) -> Any:
            if editor.waiting:
                shown = NOTHING
                for form in forms_in(context, nested):
                    mask_secrets(form)
            else:
                inlines = context["inline_admin_formsets"]
                outer = [(inline.formset, inline.has_change_permission) for inline in inlines]
                shown = shown_on_page(context["adminform"].form, outer, nested, editor.using)
            response = original(request, context, *args, **kwargs)
            extend_template(response, TEMPLATE, **self.context_for_changing(editor, status, *shown))
            return response

        return self.run(render_change_form=render, **wrappers)

    def _open_blank(self) -> HttpResponse:
        response = self.run()
        extend_template(response, TEMPLATE, **self.context_for_adding())
        return response
