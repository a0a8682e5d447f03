"""Shows and submits the form of a project's own view, with its formsets."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import ExitStack
from functools import cached_property, partial
from typing import Any
from urllib.parse import urlsplit

from django.core.exceptions import ImproperlyConfigured
from django.db.models import Model
from django.db.models.signals import post_save
from django.forms import BaseForm, BaseModelForm
from django.http import Http404, HttpResponse, HttpResponseRedirect
from django.middleware.csrf import get_token
from django.template.loader import render_to_string
from django.utils.cache import add_never_cache_headers
from django.utils.translation import gettext as _

from locking.editing.browsers import is_from_a_script
from locking.editing.editors import Status
from locking.editing.hidden_inputs import Page
from locking.editing.logins import passing_own_pages
from locking.editing.notices import explain_to_visitor
from locking.editing.pages import TAG_CONTEXT
from locking.editing.problems import not_found
from locking.editing.refusal_page import render_refusal
from locking.editing.submissions import Submission
from locking.exceptions import LockError, ObjectDeleted
from locking.forms.formsets import merging_formset
from locking.forms.merging import merging_form
from locking.forms.review import Review
from locking.forms.showing import NOTHING, shown_on_page
from locking.views.wrapping import once_rendered, wrap, wrapped


class FormPage(Submission):
    def __init__(self, view: Any, handler: Callable[[], HttpResponse]) -> None:
        super().__init__(view.request, model_of(view), view.lock_on)
        self.view, self.handler = view, handler
        self.form: Any = None
        self.formsets: dict[str, Any] = {}
        self._status = Status("free")
        self._review: Review | None = None
        self._unsaved: list[Any] = []
        # What ``{% lease %}`` was given, once it has been rendered.
        self._rendered: dict[str, Any] | None = None
        setattr(self.request, TAG_CONTEXT, self._context_for_tag)

    @cached_property
    def posted(self) -> Page | None:
        return Page.posted(self.request, self.model)

    def urls(self) -> dict[str, str]:
        return {"url": self.path, "login_url": self.path}

    def show(self) -> HttpResponse:
        def get_form(original: Any, *args: Any, **kwargs: Any) -> Any:
            if self.editor is None and (obj := self.view.object) is not None:
                self.editor, self._status = self.open(obj)
            form = original(*args, **kwargs)
            if self.form is None and self._is_of_the_record(form):
                self.form, self.formsets = form, self._build_formsets(form)
                if self.editor and self.editor.waiting:
                    for each in self._forms():
                        for field in each.fields.values():
                            field.disabled = True
            return form

        try:
            with wrapped(self.view, get_form=get_form):
                response = self.handler()
        except ObjectDeleted:
            raise Http404 from None
        except Exception:
            self._let_go()
            raise
        once_rendered(response, self._finish)
        return response

    def submit(self, review: Review) -> HttpResponse:
        view, self._review, self.form = self.view, review, None

        def get_form(original: Any, *args: Any, **kwargs: Any) -> Any:
            form = original(*args, **kwargs)
            if not self._is_of_the_record(form):
                return form
            if self.form is None:
                self._merge(form, review, partial(self._unbound, original, *args, **kwargs))
            return self.form if isinstance(self.form, type(form)) else form

        def get_queryset(original: Any) -> Any:
            # A save must be based on the row that it has locked, never on a replica's.
            return original().using(review.using)

        if self.editor:  # A view may keep the copy that it read before the row was locked.
            view.object.refresh_from_db(using=review.using)
        else:
            view.object = None
        with ExitStack() as self._submitting:
            self._submitting.enter_context(
                wrapped(view, get_form=get_form, get_queryset=get_queryset)
            )
            if review.write is None:  # Another form of the page may be saved, such as a comment.
                self._submitting.enter_context(passing_own_pages(self.request))
            response = self.handler()
            # The view's own form_valid() may have skipped the mixin's.
            self.save_formsets()
        self.saved |= review.may_save and "Location" in response and not self._has_errors()
        once_rendered(response, self._finish)
        return response

    def save_formsets(self) -> None:
        while self.saved and self._unsaved:
            self._unsaved[0].save()

    def hand_back_deleted(self) -> HttpResponse:
        page = render_refusal(self.request, ObjectDeleted(self.model), not_found())
        return HttpResponse(page, status=404)

    def explain(self, error: LockError) -> str:
        return explain_to_visitor(self.request, error, self.editor.obj if self.editor else None)

    def stays_open(self, response: HttpResponse) -> bool:
        return urlsplit(response.get("Location", self.path)).path == urlsplit(self.path).path

    def repeat(self, location: str) -> HttpResponse:
        return HttpResponseRedirect(location or self.path)

    def _is_of_the_record(self, form: BaseForm) -> bool:
        if not isinstance(form, BaseModelForm):
            return False
        if self.editor is None:
            return isinstance(form.instance, self.model._meta.concrete_model or self.model)
        return bool(form.instance == self.editor.obj)

    def _merge(self, form: Any, review: Review, unbound: Callable[[], Any]) -> None:
        def is_valid(original: Any) -> bool:
            # The formsets come second, as in the admin, and all are asked so that all show errors.
            return all([original(), *(formset.is_valid() for formset in self.formsets.values())])

        def save(original: Any, *args: Any, **kwargs: Any) -> Any:
            if not review.may_save:
                raise ValueError("The form was handed back for review, so it is not valid.")
            self._unsaved = list(self.formsets.values())
            result = original(*args, **kwargs)
            # With commit=False it may be for a preview. Then the record's own save() tells.
            self.saved |= bool(args[0] if args else kwargs.get("commit", True))
            return result

        def note_saved(instance: Model, **kwargs: Any) -> None:
            self.saved |= instance is form.instance and review.may_save

        def save_formset(formset: Any, original: Any, *args: Any, **kwargs: Any) -> Any:
            # The view may save it by itself.
            self._unsaved = [each for each in self._unsaved if each is not formset]
            return original(*args, **kwargs)

        self.form = merging_form(form, review, unbound)
        self.formsets, self._build_again = self._build_formsets(form, review), unbound
        wrap(form, is_valid=is_valid, save=save)
        post_save.connect(note_saved, type(form.instance), weak=False)
        self._submitting.callback(post_save.disconnect, note_saved, type(form.instance))
        for formset in self.formsets.values():
            wrap(formset, save=partial(save_formset, formset))
        for each in self._forms():
            wrap(each, full_clean=partial(self._clean, each))

    def _clean(self, form: BaseForm, full_clean: Callable[[], None]) -> None:
        # Not left to the tag, which may come after the fields.
        full_clean()
        self.prepare_to_hand_back([form])
        is_refused = form is self.form and self._review and not self._review.may_save
        if is_refused and is_from_a_script(self.request):  # It may get the errors, and no page.
            form.add_error(None, self.refusal or _("Not saved yet"))

    def _unbound(self, get_form: Any, *args: Any, **kwargs: Any) -> Any:
        def get_form_kwargs(original: Any) -> dict[str, Any]:
            return {**original(), "data": None, "files": None}

        with wrapped(self.view, get_form_kwargs=get_form_kwargs):
            return get_form(*args, **kwargs)

    def _build_formsets(self, form: Any, review: Review | None = None) -> dict[str, Any]:
        formsets = {}
        for name, formset_class in self.view.get_formset_classes().items():
            options = {"instance": form.instance, **self.view.get_formset_kwargs(name)}
            if review:
                formset_class = merging_formset(
                    formset_class, review, is_inline=True, editable=True
                )
                rows = options.get("queryset", formset_class.model._default_manager)
                options.update(data=self.request.POST, files=self.request.FILES)
                options["queryset"] = rows.using(review.using)
            formsets[name] = formset_class(**{"prefix": name, **options})
        return formsets

    def _forms(self) -> Iterator[Any]:
        yield self.form
        for formset in self.formsets.values():
            yield from formset.forms

    def _has_errors(self) -> bool:
        return self.form is None or not self.form.is_valid()

    def _context_for_tag(self) -> dict[str, Any]:
        if self.form is None:
            raise ImproperlyConfigured(
                f"{{% lease %}} needs a ModelForm from {type(self.view).__name__}.get_form()."
            )
        self._rendered = self._rendered or self._context_now()
        return self._rendered

    def _context_now(self) -> dict[str, Any]:
        editor, form, formsets, status = self.editor, self.form, self.formsets, self._status
        if self._review and not self.saved:
            return self.context_for_handing_back(self._review)
        if editor is None:
            return self.context_for_adding()
        if self.saved:  # The view shows the form again, instead of redirecting.
            form, status = self._build_again(), editor.status()
            formsets = self._build_formsets(form)
        outer = [(formset, True) for formset in formsets.values()]
        shown = NOTHING if editor.waiting else shown_on_page(form, outer, (), editor.using)
        return self.context_for_changing(editor, status, *shown)

    def _finish(self, response: HttpResponse) -> None:
        """Add the forms of our buttons, which cannot stand inside the page's own."""
        if self._rendered is None:
            if self._review is None:
                self._let_go()
            elif (
                self.form
                and self._review.shown is None
                and "html" in response.get("Content-Type", "")
            ):
                raise ImproperlyConfigured(
                    f"The template of {type(self.view).__name__} needs {{% lease %}} inside its "
                    "form, or the form can never be saved."
                )
            return
        context = {"locking": self._rendered, "csrf_token": get_token(self.request)}
        forms = render_to_string("locking/own_forms.html", context).encode(response.charset)
        before, end, after = response.content.rpartition(b"</body>")
        response.content = before + forms + end + after if end else after + forms
        add_never_cache_headers(response)  # It holds this page's token.

    def _let_go(self) -> None:
        """No form was shown after all."""
        if self.editor and self._status.state in {"holding", "wanted"}:
            self.editor.release()


def model_of(view: Any) -> type[Model]:
    if not hasattr(view, "get_object"):
        raise ImproperlyConfigured(
            f"{type(view).__name__} edits no model instance, so there is nothing to hold. Base it "
            "on UpdateView, CreateView or DeleteView, with a ModelForm."
        )
    if model := view.model or (view.queryset is not None and view.queryset.model):
        return model  # type: ignore[no-any-return]
    options = getattr(view.form_class, "_meta", None)
    return getattr(options, "model", None) or view.get_queryset().model  # type: ignore[no-any-return]
