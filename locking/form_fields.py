"""The hidden input by which a project's own form says which version it is based on."""

from __future__ import annotations

from typing import Any

from concurrency.exceptions import VersionError
from concurrency.forms import VersionField as SignedVersion
from django import forms
from django.core.exceptions import ValidationError
from django.forms.formsets import DELETION_FIELD_NAME
from django.forms.utils import flatatt
from django.utils.html import format_html
from django.utils.safestring import SafeString
from django.utils.translation import gettext_lazy as _

from locking.rows.versions import version_in_memory


class HiddenInput(forms.HiddenInput):
    """Django's, with no template: a page has one for each inline row, and those add up."""

    def render(self, name: str, value: Any, attrs: Any = None, renderer: Any = None) -> SafeString:
        shown = self.format_value(value)
        stored = "" if shown is None else format_html(' value="{}"', shown)
        others = flatatt(self.build_attrs(self.attrs, attrs))
        return format_html('<input type="hidden" name="{}"{}{}>', name, stored, others)


class VersionInput(SignedVersion):  # type: ignore[misc]
    """Signed as by django-concurrency. It is never a change, and a bad one is the form's error."""

    default_error_messages = {
        "required": _(
            "This page did not say which version of the record it showed. Copy what you have "
            "typed, and load the page again. If this recurs, its template must render the form’s "
            "hidden fields."
        ),
        "invalid": _(
            "This page’s version of the record cannot be verified. Copy what you have typed, and "
            "load the page again."
        ),
    }

    # Each form has its own copy of the field.
    form: Any = None
    name = ""

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        if kwargs.get("widget", forms.HiddenInput) is forms.HiddenInput:
            kwargs["widget"] = HiddenInput
        super().__init__(*args, **kwargs)
        self.required = False  # That depends on the form's instance.

    def get_bound_field(self, form: forms.BaseForm, field_name: str) -> forms.BoundField:
        self.form, self.name = form, field_name
        return super().get_bound_field(form, field_name)  # type: ignore[no-any-return]

    def has_changed(self, initial: Any, data: Any) -> bool:
        # Or a formset would save rows that nobody touched, and insert its blank ones.
        return False

    def bound_data(self, data: Any, initial: Any) -> Any:
        return initial if self.disabled else super().bound_data(data, initial)

    def prepare_value(self, value: Any) -> Any:
        # The signer leaves the number 0 blank, like a version that is missing.
        return super().prepare_value("0" if value == 0 else value)

    def to_python(self, value: Any) -> int | None:
        if value in (None, "", "None"):
            return None
        try:
            return int(value if self.disabled else super().to_python(str(value)))
        except VersionError:
            raise ValidationError(self.error_messages["invalid"], code="invalid") from None

    def clean(self, value: Any) -> Any:
        instance = getattr(self.form, "instance", None)
        if instance is None:
            return super().clean(value) or 0
        stored = version_in_memory(instance)
        try:
            version = super().clean(value)
            # A row at 0 has not changed since it got its column, so no page of it is outdated.
            if version is None and stored != 0:
                raise ValidationError(self.error_messages["required"], code="required")
        except ValidationError as error:
            if not instance._state.adding:
                self._refuse(error, is_rendered=value is not None)
            # Not raised, since django-concurrency's form counts on a version in cleaned_data.
            return stored
        return version or 0

    def _refuse(self, error: ValidationError, is_rendered: bool) -> None:
        self.form.add_error(self.name, error)
        if not is_rendered:  # Then neither are its errors.
            self.form.add_error(None, error)
        if DELETION_FIELD_NAME in self.form.fields:
            # A formset passes over the errors of a ticked row, and would delete it unchecked.
            self.form.fields[DELETION_FIELD_NAME].disabled = True
