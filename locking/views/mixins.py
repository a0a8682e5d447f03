from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, get_args

from django.core.exceptions import ImproperlyConfigured
from django.forms import BaseInlineFormSet
from django.http import HttpRequest, HttpResponse
from django.views.generic import DeleteView, UpdateView

from locking.editing.pages import LockOn
from locking.mixins import LeadingMixin
from locking.views.deleting import Deletion
from locking.views.updating import Visit

if TYPE_CHECKING:
    UpdateBase = UpdateView[Any, Any]
    DeleteBase = DeleteView[Any, Any]
else:
    UpdateBase = DeleteBase = object


class LockingUpdateMixin(LeadingMixin, UpdateBase):
    """Makes an ``UpdateView`` take a lease, merge an outdated form and keep drafts.

    List it before ``UpdateView`` or ``CreateView``, and put ``{% lease %}`` inside the form.
    """

    # When the lease is taken: as the page opens, at the first keystroke, or only while saving.
    lock_on: LockOn = "open"
    # Inline formsets to build, merge and save with the form, by their names in the template.
    formset_classes: Mapping[str, type[BaseInlineFormSet[Any, Any, Any]]] = {}

    def setup(self, request: HttpRequest, *args: Any, **kwargs: Any) -> None:
        if self.lock_on not in get_args(LockOn):
            raise ImproperlyConfigured(
                f"{type(self).__name__}.lock_on must be 'open', 'edit' or 'save', "
                f"not {self.lock_on!r}."
            )
        self._visit = Visit(self)
        super().setup(request, *args, **kwargs)

    def get_formset_classes(self) -> Mapping[str, type[BaseInlineFormSet[Any, Any, Any]]]:
        return self.formset_classes

    def get_formset_kwargs(self, name: str) -> dict[str, Any]:
        """Return further arguments for a formset, such as its ``queryset`` or ``form_kwargs``."""
        return {}

    def get_cancel_url(self) -> str:
        return self.get_success_url()

    def get_context_data(self, **kwargs: Any) -> dict[str, Any]:
        context = super().get_context_data(**kwargs)
        return {**self._visit.formsets, **context}

    def form_valid(self, form: Any) -> HttpResponse:
        response = super().form_valid(form)
        self._visit.save_formsets()
        return response


class LockingDeleteMixin(LeadingMixin, DeleteBase):
    """Makes a ``DeleteView`` refuse a record that is held, or has changed since it asked.

    List it before ``DeleteView``, and put ``{% lease %}`` inside the form.
    """

    def setup(self, request: HttpRequest, *args: Any, **kwargs: Any) -> None:
        Deletion(self)
        super().setup(request, *args, **kwargs)
