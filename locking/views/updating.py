"""One request to a project's own ``UpdateView`` or ``CreateView``."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from typing import Any

from django.core.exceptions import ImproperlyConfigured, PermissionDenied
from django.db.models import Model
from django.http import Http404, HttpRequest, HttpResponse, HttpResponseRedirect

from locking.editing import lease_requests
from locking.editing.editors import release_page
from locking.editing.logins import passing_own_pages
from locking.views.form_page import FormPage
from locking.views.wrapping import wrap, wrapped

Handler = Callable[[], HttpResponse]


class FormWanted(BaseException):
    """Stops the view's ``post()``. No ``except Exception`` in there must catch it."""


class Visit:
    """Goes around the view's ``get()`` and ``post()``, and so inside any rule in ``dispatch()``."""

    def __init__(self, view: Any) -> None:
        self.view = view
        self.page: FormPage | None = None
        wrap(view, get=self._get, post=self._post)

    @property
    def formsets(self) -> dict[str, Any]:
        return self.page.formsets if self.page else {}

    def save_formsets(self) -> None:
        if self.page:
            self.page.save_formsets()

    def _get(self, get: Any, request: HttpRequest, *args: Any, **kwargs: Any) -> HttpResponse:
        if self.page:  # The view's post() shows the page again.
            return get(request, *args, **kwargs)  # type: ignore[no-any-return]
        self.page = FormPage(self.view, partial(get, request, *args, **kwargs))
        return self.page.show()

    def _post(self, post: Any, request: HttpRequest, *args: Any, **kwargs: Any) -> HttpResponse:
        page = self.page = FormPage(self.view, partial(post, request, *args, **kwargs))
        try:
            if (response := self._run_up_to_the_form(page)) is not None:
                return response
        except Http404:
            if page.posted is None or "_cancel" in request.POST:
                raise
            if "_lease_request" in request.POST:
                return lease_requests.answer(LeaseDoor(page, None), request)
            return page.hand_back_deleted()
        obj = self.view.object
        if "_lease_request" in request.POST:
            return lease_requests.answer(LeaseDoor(page, obj), request)
        if "_lease_waiting" in request.POST:  # Its form was disabled, so it has sent nothing.
            return HttpResponseRedirect(page.path)
        if "_cancel" in request.POST and obj is not None and page.posted:
            release_page(request, page.model, obj)
            return HttpResponseRedirect(self.view.get_cancel_url())
        return page.add() if obj is None else page.change(obj)

    def _run_up_to_the_form(self, page: FormPage) -> HttpResponse | None:
        """Let ``post()`` find the record and apply its own rules. It may answer by itself."""
        try:
            return self._try(page)
        except Http404:
            if page.posted is None or page.posted.key is None:
                raise
        # The other editor may have changed the slug by which the URL knows the record.
        self.view.kwargs = {self.view.pk_url_kwarg: page.posted.key, **self.view.kwargs}
        return self._try(page)

    def _try(self, page: FormPage) -> HttpResponse | None:
        def get_form(*args: Any, **kwargs: Any) -> None:
            raise FormWanted

        def validate(*args: Any, **kwargs: Any) -> None:
            raise ImproperlyConfigured(
                f"{type(self.view).__name__}.post() must build its form with self.get_form(), "
                "or LockingUpdateMixin cannot merge it."
            )

        def get_object(original: Any, *args: Any, **kwargs: Any) -> Any:
            obj = original(*args, **kwargs)
            if page.posted:
                stack.enter_context(wrapped(obj, full_clean=validate))
            return obj

        with ExitStack() as stack:
            stack.enter_context(passing_own_pages(self.view.request))
            stack.enter_context(wrapped(self.view, get_form=get_form, get_object=get_object))
            try:
                return page.handler()
            except FormWanted:
                return None


class LeaseDoor:
    """The view has let this request through, to this record."""

    def __init__(self, page: FormPage, obj: Model | None) -> None:
        self.page, self.obj, self.model = page, obj, page.model

    def find(self, key: str) -> Model | None:
        if self.obj is not None and str(self.obj.pk) != key:
            raise PermissionDenied
        return self.obj

    def may_add(self) -> bool:
        return self.obj is None

    def page_url(self, key: str) -> str:
        return self.page.path
