"""Submitting a change or add page."""

from __future__ import annotations

from functools import partial
from typing import Any

from django.contrib import messages
from django.contrib.admin.options import IS_POPUP_VAR
from django.contrib.admin.templatetags.admin_urls import add_preserved_filters
from django.core.exceptions import PermissionDenied
from django.db.models import Model
from django.http import HttpRequest, HttpResponse, HttpResponseRedirect
from django.template.response import TemplateResponse
from django.utils.translation import gettext as _

from locking.admin import actions
from locking.admin.change_form import TEMPLATE, ChangeForm, find_object, forms_in
from locking.admin.inlines import extending_formsets
from locking.admin.interception import reading_from
from locking.admin.responses import admin_url, explain
from locking.editing.browsers import typed_values
from locking.editing.editors import release_page
from locking.editing.hidden_inputs import PAGE_INPUT
from locking.editing.rendering import extend_template
from locking.editing.repeats import SAVE_BUTTONS
from locking.editing.submissions import Submission
from locking.exceptions import LockError
from locking.forms.formsets import merging_formset
from locking.forms.merging import MergingFormFactory
from locking.forms.review import Review


class Submitting(ChangeForm, Submission):
    save_button = "_save"

    def respond(self) -> HttpResponse:
        with reading_from(self.using):
            return self._respond()

    def _respond(self) -> HttpResponse:
        request = self.request
        if self.object_id is None:
            return self._add()
        obj = find_object(self.admin, request, self.object_id)
        if "_saveasnew" in request.POST:
            return self._add(original=obj)
        if _is_form_action(request):
            run_action = partial(actions.run_action, self.admin)
            return self.submit(Review(None, self.using), response_action=run_action)
        if not self.admin.has_change_permission(request, obj):
            if PAGE_INPUT not in request.POST:
                raise PermissionDenied
            return self._hand_back_text(_("You may no longer change this."), status=403)
        if "_cancel" in request.POST:
            return self._cancel(obj)
        return self.hand_back_deleted() if obj is None else self.change(obj)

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

    def _add(self, original: Model | None = None) -> HttpResponse:
        if not self.admin.has_add_permission(self.request):
            raise PermissionDenied
        response = self.add()
        if original is not None:  # "Save as new" leaves the original's page either way.
            release_page(self.request, self.model, original)
        return response

    def hand_back_deleted(self) -> HttpResponse:
        refusal = _("This %s has been deleted, or is no longer available to you.")
        self.editor, self.refusal = None, refusal % self.admin.opts.verbose_name
        if not self.admin.has_add_permission(self.request):
            return self._hand_back_text(self.refusal)
        self.object_id, self.form_url = None, admin_url(self.admin, "add")
        return self.submit(Review({}, self.using, as_new=True))

    def _hand_back_text(self, refusal: str, status: int = 200) -> HttpResponse:
        """For when this user can be shown no form."""
        self.request.current_app = self.admin.admin_site.name
        context = {
            **self.admin.admin_site.each_context(self.request),
            "title": _("Not saved"),
            "locking": {"refusal": refusal, "typed": typed_values(self.request)},
        }
        return TemplateResponse(self.request, "locking/admin/typed.html", context, status=status)

    def submit(self, review: Review, **wrappers: Any) -> HttpResponse:
        def get_form(original: Any, *args: Any, **kwargs: Any) -> Any:
            return MergingFormFactory(original(*args, **kwargs), review)

        def merging(formset: Any, editable: bool, is_inner: bool) -> Any:
            options = {"editable": editable, "is_inner": is_inner}
            return merging_formset(formset, review, is_inline=True, **options)

        def note_saved(original: Any, *args: Any, **kwargs: Any) -> Any:
            self.saved = True
            return original(*args, **kwargs)

        def render(original: Any, request: Any, context: Any, *args: Any, **kwargs: Any) -> Any:
            self.prepare_to_hand_back(forms_in(context, review.formsets))
            if self.restores:
                context["errors"] = []
            ours = self.context_for_handing_back(review)
            response = original(request, context, *args, **kwargs)
            extend_template(response, TEMPLATE, **ours)
            return response

        return self.run(
            get_form=get_form,
            render_change_form=render,
            response_add=note_saved,
            response_change=note_saved,
            **extending_formsets(merging),
            **wrappers,
        )

    def explain(self, error: LockError) -> str:
        return explain(self.admin.admin_site, self.request, error)

    def stays_open(self, response: HttpResponse) -> bool:
        return "_continue" in self.request.POST and IS_POPUP_VAR not in self.request.POST

    def repeat(self, location: str) -> HttpResponse:
        self.admin.message_user(self.request, _("Your changes are saved."), messages.SUCCESS)
        return HttpResponseRedirect(location or admin_url(self.admin, "changelist"))


def _is_form_action(request: HttpRequest) -> bool:
    """Whether a change form was posted to run an action, as it can be from Django 6.1."""
    posted = request.POST
    return "CHANGE_FORM-action" in posted and not any(name in posted for name in SAVE_BUTTONS)
