"""Compares a form field's stored and submitted values, past the ways a browser respells them."""

from __future__ import annotations

import hashlib
import json
import re
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

from django import forms
from django.conf import settings
from django.core.exceptions import ValidationError
from django.forms.widgets import Input
from django.utils.crypto import salted_hmac

from locking.rows.keys import key_to_text

LINE_END = re.compile(r"\r\n?")
MULTIPLE_CHOICE = (forms.MultipleChoiceField, forms.ModelMultipleChoiceField)


def submitted(field: forms.Field, name: str, data: Mapping[str, Any], files: Any) -> Any:
    return field.widget.value_from_datadict(data, files, name)


def as_submitted(field: forms.Field, stored: Any) -> Any:
    """Return what a browser would submit for a stored value that nobody touched."""
    if isinstance(field, forms.MultiValueField):
        parts = stored if isinstance(stored, list | tuple) else field.widget.decompress(stored)
        return list(map(_formatted, field.widget.widgets, parts))
    if isinstance(field, forms.FileField):
        return getattr(stored, "name", stored)
    if isinstance(field, MULTIPLE_CHOICE):  # A list, even where the widget is a text input.
        return field.prepare_value(stored)
    return _formatted(field.widget, field.prepare_value(stored))


def fingerprint(field: forms.Field, value: Any) -> str:
    """Digest a submitted value, so that two spellings of one value give the same result."""
    return digest(_canonical(field, value)).hex()


def digest(value: Any, size: int = 8) -> bytes:
    """It is keyed, so that a page's reader cannot confirm a guess at the value."""
    text = json.dumps(value, sort_keys=True, default=key_to_text)
    return hashlib.blake2b(text.encode(), digest_size=size, key=_key(settings.SECRET_KEY)).digest()


def plain_text(field: forms.Field, text: str) -> str:
    """A one-line input drops line breaks, and a text area turns each into CRLF."""
    text = LINE_END.sub("\n", text).strip("\n")
    return text.replace("\n", "") if isinstance(field.widget, Input) else text


def _formatted(widget: forms.Widget, value: Any) -> Any:
    # These formats drop microseconds and localise numbers; the field reads them back.
    return widget.format_value(value) if is_text(widget) and not isinstance(value, bool) else value


def is_text(widget: forms.Widget) -> bool:
    """Whether it submits one string, whatever it is given: a list of tags, for one."""
    is_input = isinstance(widget, Input | forms.Textarea)
    return is_input and not isinstance(widget, forms.MultipleHiddenInput | forms.FileInput)


def _canonical(field: forms.Field, value: Any) -> Any:
    if isinstance(field, forms.MultiValueField):
        return list(map(_canonical, field.fields, value or ()))
    if isinstance(field, forms.FileField):
        # No upload can equal the stored file, whatever it is called.
        return value or "" if isinstance(value, str | None) else ["new", str(value)]
    if isinstance(field, MULTIPLE_CHOICE):
        return sorted({str(item).strip() for item in value or ()})
    if isinstance(field, forms.ChoiceField):
        return "" if value is None else str(value).strip()
    if isinstance(value, str):
        value = plain_text(field, value)
    try:
        parsed = field.to_python(value)
    except ValidationError:
        return ["invalid", str(value)]
    return "" if parsed is None else parsed


@lru_cache(maxsize=1)
def _key(secret: str) -> bytes:
    # No module's name, but a stored format: with another salt, every open page would conflict.
    return salted_hmac("locking.admin.values", "", secret, algorithm="sha256").digest()
