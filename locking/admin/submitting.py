"""Submitting a change or add page: merge, save and release, or hand the form back."""

from __future__ import annotations

from typing import Any

from django.contrib.admin.options import IS_POPUP_VAR
from django.contrib.admin.templatetags.admin_urls import add_preserved_filters
from django.core.exceptions import PermissionDenied
from django.db.models import Model
from django.http import HttpRequest, HttpResponse, HttpResponseRedirect
from django.template.response import TemplateResponse
from django.utils.translation import gettext as _

from locking.admin import actions
from locking.admin.change_form import TEMPLATE, ChangeForm, forms_in
from locking.admin.inlines import extending_formsets
from locking.admin.interception import reading_from
from locking.admin.responses import admin_url, explain
from locking.editing.browsers import typed_values, uploaded_names
from locking.editing.editors import Editor, release_page
from locking.editing.hidden_inputs import PAGE_INPUT, BadInput, Page, read_shown
from locking.editing.logins import writing_as_login
from locking.editing.rendering import extend_template
from locking.exceptions import LockError, ObjectDeleted
from locking.forms.formsets import merging_formset
from locking.forms.merging import MergingFormFactory, Review, reopen
from locking.rows.versions import is_gone

SAVE_BUTTONS = ("_save", "_continue", "_addanother")


class Submission(ChangeForm):
    def respond(self) -> HttpResponse:
        with reading_from(self.using):
            return self._respond()

    def _respond(self) -> HttpResponse:
        request = self.request
        if self.object_id is None:
            return self._add()
        obj = self.find_object()
        if "_saveasnew" in request.POST:
            return self._add(original=obj)
        if _is_form_action(request):
            return self._hand_back(Review(None, self.using), response_action=self._run_action)
        if not self.admin.has_change_permission(request, obj):
            if PAGE_INPUT not in request.POST:
                raise PermissionDenied
            return self._hand_back_text(_("You may no longer change this."), status=403)
        if "_cancel" in request.POST:
            return self._cancel(obj)
        return self._hand_back_deleted() if obj is None else self._change(obj)

    def _cancel(self, obj: Model | None) -> HttpResponse:
        if obj is not None:
            release_page(self.request, self.model, obj)
        filters: Any = {
            "opts": self.admin.opts,
            "preserved_filters": self.admin.get_preserved_filters(self.request),
        }
        return HttpResponseRedirect(
            add_preserved_filters(filters, admin_url(self.admin, "changelist"))
        )

    def _change(self, obj: Model) -> HttpResponse:
        try:
            page = Page.read(self.request, self.model, obj)
            shown = read_shown(self.request, self.model, page.key)
        except BadInput as error:
            return self._hand_back(Review(None, self.using), Editor(self.request, obj), str(error))
        editor = Editor(self.request, obj, page.token)
        if is_gone(obj) and editor.revision() != page.revision:
            return self._hand_back_deleted()
        saved = []

        def note_saved(original: Any, *args: Any, **kwargs: Any) -> Any:
            saved.append(True)
            return original(*args, **kwargs)

        try:
            with writing_as_login(self.request, editor.using, editor.owner) as write:
                # Besides the lease, this locks the row until the commit.
                editor.take()
                review = Review(shown, editor.using, write)
                response = self._submit(review, editor, response_change=note_saved)
                if self.admin.lock_on == "save" or (saved and not self._stays_open()):
                    editor.release()
                return response
        except LockError as error:
            if isinstance(error, ObjectDeleted) and error.target == obj:
                return self._hand_back_deleted()
            return self._hand_back(Review(shown, editor.using), editor, self._explain(error))

    def _add(self, original: Model | None = None) -> HttpResponse:
        if not self.admin.has_add_permission(self.request):
            raise PermissionDenied
        try:
            with writing_as_login(self.request, self.using) as write:
                write.rows.claim(inserts=[self.model])
                response = self._submit(Review({}, self.using, write))
        except LockError as error:
            response = self._hand_back(Review({}, self.using), refusal=self._explain(error))
        if original is not None:  # "Save as new" leaves the original's page either way.
            release_page(self.request, self.model, original)
        return response

    def _hand_back_deleted(self) -> HttpResponse:
        refusal = _("This %s has been deleted, or is no longer available to you.")
        refusal %= self.admin.opts.verbose_name
        if not self.admin.has_add_permission(self.request):
            return self._hand_back_text(refusal)
        self.object_id, self.form_url = None, admin_url(self.admin, "add")
        notices = {"refusal": refusal, "typed": typed_values(self.request)}
        return self._submit(Review({}, self.using, as_new=True), notices=notices)

    def _hand_back_text(self, refusal: str, status: int = 200) -> HttpResponse:
        """For when this user can be shown no form."""
        self.request.current_app = self.admin.admin_site.name
        context = {
            **self.admin.admin_site.each_context(self.request),
            "title": _("Not saved"),
            "locking": {"refusal": refusal, "typed": typed_values(self.request)},
        }
        return TemplateResponse(self.request, "locking/admin/typed.html", context, status=status)

    def _hand_back(
        self, review: Review, editor: Editor | None = None, refusal: str = "", **wrappers: Any
    ) -> HttpResponse:
        """Show the submission again, merged, and save none of it."""
        return self._submit(review, editor, {"refusal": refusal}, **wrappers)

    def _submit(
        self,
        review: Review,
        editor: Editor | None = None,
        notices: dict[str, Any] | None = None,
        **wrappers: Any,
    ) -> HttpResponse:
        def get_form(original: Any, *args: Any, **kwargs: Any) -> Any:
            return MergingFormFactory(original(*args, **kwargs), review)

        def merging(formset: Any, editable: bool, is_inner: bool) -> Any:
            options = {"editable": editable, "is_inner": is_inner}
            return merging_formset(formset, review, is_inline=True, **options)

        def render(original: Any, request: Any, context: Any, *args: Any, **kwargs: Any) -> Any:
            for form in forms_in(context, review.formsets):
                reopen(form)
            ours = {"review": review, "files": uploaded_names(request), **(notices or {})}
            if review.fields_closed or review.rows_dropped:
                ours["typed"] = typed_values(request)
            if editor:
                ours.update(self.lease_context(editor, editor.status(), review.shown_now))
            response = original(request, context, *args, **kwargs)
            extend_template(response, TEMPLATE, **ours)
            return response

        return self.run(
            get_form=get_form,
            render_change_form=render,
            **extending_formsets(merging),
            **wrappers,
        )

    def _explain(self, error: LockError) -> str:
        return explain(self.admin.admin_site, self.request, error)

    def _run_action(self, *args: Any, **kwargs: Any) -> Any:
        return actions.run_action(self.admin, *args, **kwargs)

    def _stays_open(self) -> bool:
        posted = self.request.POST
        return "_continue" in posted and IS_POPUP_VAR not in posted and self.admin.lock_on == "open"


def _is_form_action(request: HttpRequest) -> bool:
    """Whether a change form was posted to run an action, as it can be from Django 6.1."""
    posted = request.POST
    return "CHANGE_FORM-action" in posted and not any(name in posted for name in SAVE_BUTTONS)
