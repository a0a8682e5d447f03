"""Has any ``ModelForm`` merge its submission with what is stored, and hand the result back."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import Any, TypeVar

from django import forms

from locking.forms.comparing import MAIN_FORM, Comparer
from locking.forms.fingerprints import is_text
from locking.forms.inputs import editable_fields, stored_value, with_inputs
from locking.forms.review import Review
from locking.rows.tables import version_field

T = TypeVar("T")
Arguments = tuple[Any, ...]


def prepare(form: forms.BaseModelForm[Any], stored: Sequence[str] = ()) -> None:
    """Have the named fields, and the version, ignore what was submitted."""
    version = version_field(form.instance.__class__)
    if version and version.name in form.fields:
        form.fields[version.name] = forms.IntegerField(
            disabled=True, required=False, widget=forms.HiddenInput
        )
    if not form.instance._state.adding:
        for form_field in form.fields.values():
            # Django would compare with what the page first showed, and take a revert for no change.
            form_field.show_hidden_initial = False
    for name in stored:
        form_field = form.fields[name]
        vars(form_field)["bound_data"] = lambda data, initial: initial
        vars(form_field)["has_changed"] = lambda initial, data: False
        if isinstance(form_field, forms.FileField):
            # Django would take the stored file for an upload, and fetch it to validate it.
            vars(form_field)["clean"] = _keep_file
        elif is_text(form_field.widget) and isinstance(form[name].initial, list):
            # Django cleans a disabled field's initial value, but this one may only parse text.
            text = stored_value(form, name)
            vars(form_field)["clean"] = partial(_clean_as, form_field.clean, text)
    if stored:
        vars(form)["full_clean"] = partial(_clean_with_stored, form, form.full_clean, stored)


def _keep_file(data: Any, initial: Any = None) -> Any:
    return initial


def _clean_as(clean: Callable[[Any], Any], text: Any, initial: Any) -> Any:
    return clean(text)


def _clean_with_stored(
    form: forms.BaseForm, full_clean: Callable[[], None], names: Sequence[str]
) -> None:
    """Django ignores the input of a disabled field. On the page, it must be editable again."""
    fields = [form.fields[name] for name in names if name in form.fields]
    enabled = [form_field for form_field in fields if not form_field.disabled]
    for form_field in enabled:
        form_field.disabled = True
    try:
        full_clean()
    finally:
        for form_field in enabled:
            form_field.disabled = False


def with_submission(
    args: Arguments, kwargs: dict[str, Any], data: Any, files: Any
) -> tuple[Arguments, dict[str, Any]]:
    """Pass them as they came, by position or by name: a subclass may have put its own first."""
    by_position = (data, files)[: len(args)]
    by_name = dict([("data", data), ("files", files)][len(args) :])
    return (*by_position, *args[2:]), {**kwargs, **by_name}


def extended(cls: type[T], mixin: type, **attributes: Any) -> type[T]:
    """Subclass a form or formset. The metaclass is skipped, since it would rebuild the fields."""
    return type.__new__(type(cls), cls.__name__, (mixin, cls), attributes)


class MergingFormFactory:
    """Stands in for the form class, which may itself be a factory of the project's."""

    def __init__(self, form_class: Any, review: Review) -> None:
        self._form_class, self._review = form_class, review

    def __getattr__(self, name: str) -> Any:
        return getattr(self._form_class, name)

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        unbound_args, unbound_kwargs = with_submission(args, kwargs, None, None)
        unbound = partial(self._form_class, *unbound_args, **unbound_kwargs)
        return merging_form(self._form_class(*args, **kwargs), self._review, unbound)


def merging_form(form: Any, review: Review, unbound: Callable[[], Any]) -> Any:
    """Merge a form that has just been built. ``unbound`` builds it again, with no submission."""
    is_change = form.is_bound and not form.instance._state.adding
    stored = _merge(form, review, unbound) if is_change else []
    form.__class__ = extended(type(form), MergingForm, review=review)
    prepare(form, stored)
    return form


def _merge(form: Any, review: Review, unbound: Callable[[], Any]) -> list[str]:
    """Compare the submission, and return the fields that are to take their stored values."""
    [(key, now)] = review.rows_now([form]).items()
    was = (review.shown or {}).get(MAIN_FORM, {}).get(key)
    if was is None or was["fields"] != now["fields"]:
        # A form may fill in its initial values only when it is unbound.
        twin = unbound()
        for name in dict(editable_fields(form)).keys() & twin.fields.keys():
            form.initial[name] = twin.initial.get(name, twin.fields[name].initial)
            vars(form[name]).pop("initial", None)
        [now] = review.rows_now([form]).values()
    review.shown_now[MAIN_FORM] = {key: now}
    review.note_closed_fields(was, now)
    comparison = Comparer(
        form, form.data, form.files, form.prefix, was, now, review.outlines, cache(unbound)
    ).compare()
    if comparison.inputs:
        form.data = with_inputs(form.data, comparison.inputs)
    review.report(comparison, form, form.prefix)
    return comparison.takes_stored


class MergingForm:
    """Mixed into a page's main form for one submission."""

    review: Review

    def clean(self: Any) -> Any:
        if self.instance._meta.pk.name in self.changed_data:
            # Django saves a changed key as another row. That must not be one that exists.
            self.instance._state.adding = True
        return super().clean()  # type: ignore[misc]

    def is_valid(self) -> bool:
        return super().is_valid() and self.review.may_save  # type: ignore[misc]
