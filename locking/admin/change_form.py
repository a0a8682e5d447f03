"""The change and add pages: acquire on open; merge, save and release on submit."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

from django.contrib.admin.options import IS_POPUP_VAR, TO_FIELD_VAR
from django.contrib.admin.templatetags.admin_urls import add_preserved_filters
from django.contrib.admin.utils import unquote
from django.core.exceptions import PermissionDenied
from django.db import router
from django.db.models import Model
from django.http import HttpRequest, HttpResponse, HttpResponseRedirect
from django.template.response import TemplateResponse
from django.urls import reverse
from django.utils.translation import gettext as _

from locking import conf
from locking.admin import doors, wording
from locking.admin.conflicts import mask_secrets
from locking.admin.editors import Editor, Status
from locking.admin.formsets import MergingFormSet
from locking.admin.hooks import admin_url, extend_template, extended, wrapped
from locking.admin.merging import MAIN_FORM, MergingFormFactory, Review, Shown, reopen, shown_rows
from locking.admin.pages import PAGE_INPUT, BadInput, Page, read_shown, sign_shown
from locking.admin.requests import is_form_action, is_opened_by_a_person, typed_values
from locking.exceptions import LockError, LockNotAvailable, ObjectDeleted
from locking.store import store_for
from locking.store.coverage import Extent
from locking.store.records import holders_of
from locking.versions import is_gone

if TYPE_CHECKING:
    from locking.admin.mixin import LockingAdminMixin

# Django's own view, given the ModelAdmin to run it on, the object's id and the form's URL.
View = Callable[[Any, str | None, str], HttpResponse]

TEMPLATE = "locking/admin/change_form.html"


class ChangeForm:
    """One request for a change or add page."""

    def __init__(
        self,
        model_admin: LockingAdminMixin,
        request: HttpRequest,
        view: View,
        object_id: str | None,
        form_url: str,
    ) -> None:
        self.admin, self.request, self.view = model_admin, request, view
        self.object_id, self.form_url = object_id, form_url
        self.model = model_admin.model
        self.using = router.db_for_write(self.model)

    def respond(self) -> HttpResponse:
        request = self.request
        if self.object_id is None:
            return self._add() if request.method == "POST" else self._open_blank()
        to_field = request.POST.get(TO_FIELD_VAR, request.GET.get(TO_FIELD_VAR))
        if to_field and not self.admin.to_field_allowed(request, to_field):
            return self._run()  # Django refuses it.
        obj = self.admin.get_object(request, unquote(self.object_id), to_field)
        if request.method != "POST":
            may_change = obj is not None and self.admin.has_change_permission(request, obj)
            return self._open(obj) if obj is not None and may_change else self._run()
        if "_saveasnew" in request.POST:
            return self._add(original=obj)
        if is_form_action(request):
            return self._hand_back(Review(None, self.using), response_action=self._run_action)
        if not self.admin.has_change_permission(request, obj):
            if PAGE_INPUT not in request.POST:
                raise PermissionDenied
            return self._hand_back_text(_("You may no longer change this."), status=403)
        if "_cancel" in request.POST:
            return self._cancel(obj)
        return self._hand_back_deleted() if obj is None else self._change(obj)

    # Opening

    def _open(self, obj: Model) -> HttpResponse:
        editor = Editor(self.request, obj)
        status = None
        if self.admin.lock_on == "open" and is_opened_by_a_person(self.request):
            try:
                if editor.take().outdated:
                    obj.refresh_from_db(using=editor.using)
                status = Status("holding")
            except ObjectDeleted:
                return self._run()
            except LockNotAvailable as refusal:
                if not refusal.holders:
                    status = Status("held", wording.explain(refusal))
        status = status or editor.status()
        wrappers: dict[str, Any] = {"get_object": lambda *args, **kwargs: obj}
        if status.blocks and self.admin.lock_on != "save":
            editor.waiting = True
            status = waiting if (waiting := editor.status()).blocks else status
            # The form is built as for an editor, since a project's form may count on its fields.
            wrappers.update(READ_ONLY, get_form=lambda _, *a, **kw: self.admin.get_form(*a, **kw))

        def render(original: Any, request: Any, context: Any, **kwargs: Any) -> Any:
            shown = {} if editor.waiting else _shown_in(context, editor.using)
            for form in _forms_in(context) if editor.waiting else ():
                mask_secrets(form)
            response = original(request, context, **kwargs)
            extend_template(response, TEMPLATE, **self._lease_context(editor, status, shown))
            return response

        return self._run(render_change_form=render, **wrappers)

    def _open_blank(self) -> HttpResponse:
        response = self._run()
        if leases := Extent(inserts=[self.model]).live_leases(store_for(self.using)):
            notice = wording.held_by(leases[0].model_class(), holders_of(leases))
            extend_template(response, TEMPLATE, notice=notice)
        return response

    def _cancel(self, obj: Model | None) -> HttpResponse:
        if obj is not None:
            self._release(obj)
        filters: Any = {
            "opts": self.admin.opts,
            "preserved_filters": self.admin.get_preserved_filters(self.request),
        }
        return HttpResponseRedirect(
            add_preserved_filters(filters, admin_url(self.admin, "changelist"))
        )

    # Submitting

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

        def note_saved(original: Any, *args: Any) -> Any:
            saved.append(True)
            return original(*args)

        try:
            with doors.entering(self.request, editor.using, editor.owner) as write:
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
            return self._hand_back(Review(shown, editor.using), editor, wording.explain(error))

    def _add(self, original: Model | None = None) -> HttpResponse:
        if not self.admin.has_add_permission(self.request):
            raise PermissionDenied
        try:
            with doors.entering(self.request, self.using) as write:
                write.claim(inserts=[self.model])
                response = self._submit(Review({}, self.using, write))
        except LockError as error:
            response = self._hand_back(Review({}, self.using), refusal=wording.explain(error))
        if original is not None:  # "Save as new" leaves the original's page either way.
            self._release(original)
        return response

    def _hand_back_deleted(self) -> HttpResponse:
        refusal = _("This %s has been deleted, or is no longer available to you.")
        refusal %= self.admin.opts.verbose_name
        if not self.admin.has_add_permission(self.request):
            return self._hand_back_text(refusal)
        self.object_id, self.form_url = None, admin_url(self.admin, "add")
        context = {"refusal": refusal, "typed": typed_values(self.request)}
        return self._submit(Review({}, self.using, as_new=True), context=context)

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
        context: dict[str, Any] | None = None,
        **wrappers: Any,
    ) -> HttpResponse:
        def get_form(original: Any, *args: Any, **kwargs: Any) -> Any:
            return MergingFormFactory(original(*args, **kwargs), review)

        def get_formsets(original: Any, request: Any, obj: Any = None) -> Iterator[Any]:
            for formset, inline in original(request, obj):
                editable = inline.has_change_permission(request, obj)
                options = {"review": review, "is_inline": True, "editable": editable}
                yield extended(formset, MergingFormSet, **options), inline

        def render(original: Any, request: Any, page: Any, **kwargs: Any) -> Any:
            for form in _forms_in(page):
                reopen(form)
            ours = {"review": review, "files": _file_names(request), **(context or {})}
            if review.fields_closed:
                ours["typed"] = typed_values(request)
            if editor:
                ours.update(self._lease_context(editor, editor.status(), review.shown_now))
            response = original(request, page, **kwargs)
            extend_template(response, TEMPLATE, **ours)
            return response

        return self._run(
            get_form=get_form,
            get_formsets_with_inlines=get_formsets,
            render_change_form=render,
            **wrappers,
        )

    def _run(self, **wrappers: Any) -> HttpResponse:
        return self.view(wrapped(self.admin, **wrappers), self.object_id, self.form_url)

    def _run_action(self, *args: Any, **kwargs: Any) -> Any:
        return doors.run_action(self.admin, *args, **kwargs)

    def _stays_open(self) -> bool:
        posted = self.request.POST
        return "_continue" in posted and IS_POPUP_VAR not in posted and self.admin.lock_on == "open"

    def _release(self, obj: Model) -> None:
        try:
            page = Page.read(self.request, self.model, obj)
        except BadInput:
            return  # It holds nothing that it could prove.
        Editor(self.request, obj, page.token).release()

    def _lease_context(self, editor: Editor, status: Status, shown: Shown) -> dict[str, Any]:
        rows = shown.get(MAIN_FORM, {}).values()
        revision = next((row["revision"] for row in rows), "")
        page = Page.of(self.request, editor.obj, editor.owner.token, revision)
        return {
            "page": page.signed(),
            "shown": sign_shown(shown, self.model, page.key),
            "status": status,
            "waiting": editor.waiting,
            "lock_on": self.admin.lock_on,
            "url": admin_url(self.admin, "lease"),
            "index_url": reverse("admin:index", current_app=self.admin.admin_site.name),
            "path": self.request.get_full_path(),
            "heartbeat": round(conf.heartbeat() * 1000),
            "idle_timeout": round(conf.idle_timeout() * 1000),
        }


READ_ONLY = {
    "has_view_permission": lambda *args, **kwargs: True,
    "has_add_permission": lambda *args, **kwargs: False,  # Or it would offer "Save as new".
    "has_change_permission": lambda *args, **kwargs: False,
    "has_delete_permission": lambda *args, **kwargs: False,
}


def _shown_in(context: dict[str, Any], using: str) -> Shown:
    shown = {MAIN_FORM: shown_rows([context["adminform"].form], using)}
    for inline in context["inline_admin_formsets"]:
        shown[inline.formset.prefix] = shown_rows(
            inline.formset.initial_forms, using, inline.has_change_permission
        )
    return shown


def _forms_in(context: dict[str, Any]) -> Iterator[Any]:
    yield context["adminform"].form
    for inline in context["inline_admin_formsets"]:
        yield from inline.formset.forms


def _file_names(request: HttpRequest) -> list[str]:
    return [str(upload.name) for _name, uploads in request.FILES.lists() for upload in uploads]
