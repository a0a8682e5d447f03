"""A form's fields as the browser has them: which ones count, and what their inputs hold."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from django import forms
from django.forms.formsets import DELETION_FIELD_NAME
from django.forms.models import InlineForeignKeyField
from django.forms.utils import pretty_name
from django.http import QueryDict
from django.utils.datastructures import MultiValueDict
from django.utils.text import capfirst

from locking.forms.fingerprints import as_submitted, fingerprint, submitted
from locking.rows.tables import version_field

# What a browser posts, by the name of each input.
Inputs = dict[str, list[str]]


def editable_fields(form: forms.BaseModelForm[Any]) -> Iterator[tuple[str, forms.Field]]:
    options = form.instance._meta
    version = version_field(form.instance.__class__)
    for name, form_field in form.fields.items():
        is_plumbing = (
            name in {DELETION_FIELD_NAME, version and version.name}
            or isinstance(form_field, InlineForeignKeyField)
            or (name == options.pk.name and form_field.widget.is_hidden)
        )
        if not (is_plumbing or form_field.disabled):
            yield name, form_field


def stored_value(form: forms.BaseForm, name: str) -> Any:
    return as_submitted(form.fields[name], form[name].initial)


def label_of(form: forms.BaseForm, name: str) -> str:
    return str(capfirst(form.fields[name].label) or pretty_name(name))


def name_of_input(prefix: str | None, name: str) -> str:
    return f"{prefix}-{name}" if prefix else name


def id_of_input(form: forms.BaseForm, name: str, prefix: str | None) -> str:
    """Return the id that the field's first input will have under that prefix, if it has any."""
    widget, pattern = form.fields[name].widget, str(form.auto_id or "")
    if widget.is_hidden or not (pattern or "id" in widget.attrs):
        return ""
    automatic = (pattern if "%s" in pattern else "%s") % name_of_input(prefix, name)
    own = str(widget.attrs.get("id") or automatic)
    return f"{own}_0" if isinstance(widget, forms.MultiWidget) else widget.id_for_label(own) or own


def inputs_for(field: forms.Field, name: str, value: Any) -> Inputs | None:
    """Return what a browser would post for the value, or None if the widget has its own ways."""
    texts = _texts(value)
    if isinstance(field.widget, forms.MultiWidget):
        suffixes = zip(field.widget.widgets_names, value or (), strict=False)  # type: ignore[attr-defined]
        spellings = [{name + suffix: _texts(part) for suffix, part in suffixes}]
    elif isinstance(field.widget, forms.CheckboxInput):
        spellings = [{name: ["on"] if value else []}]
    elif isinstance(field.widget, forms.NullBooleanSelect):
        spellings = [{name: _texts(field.widget.format_value(value))}]
    else:
        spellings = [{name: texts}, {name: [",".join(texts)]}]
    wanted = fingerprint(field, value)
    for inputs in spellings:
        data = with_inputs(QueryDict(), inputs)
        if fingerprint(field, submitted(field, name, data, MultiValueDict())) == wanted:
            return inputs
    return None


def with_inputs(data: Any, inputs: Inputs) -> Any:
    """Return a copy of a submission, in which those inputs hold other values."""
    data = data.copy()
    for name, values in inputs.items():
        if not values:
            data.pop(name, None)
        elif isinstance(data, MultiValueDict):
            data.setlist(name, values)
        else:
            data[name] = values if len(values) > 1 else values[0]
    return data


def _texts(value: Any) -> list[str]:
    values = value if isinstance(value, list | tuple) else [value]
    return ["" if item is None else str(item) for item in values]
