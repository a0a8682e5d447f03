"""Shows the two values of a field that both editors changed."""

from __future__ import annotations

import re
from dataclasses import dataclass
from difflib import SequenceMatcher
from typing import Any

from django import forms
from django.core.exceptions import ValidationError
from django.utils.choices import flatten_choices
from django.utils.translation import gettext as _

# Stretches of text, each with whether it differs from the other side.
Marked = list[tuple[str, bool]]

MASK = "••••••"
LONG_TEXT = 60
# Comparing takes quadratic time at worst. Past this, compare lines, and past it again, nothing.
MAX_TOKENS = 3000


@dataclass(frozen=True)
class Conflict:
    label: str
    # The name of the radio buttons that choose.
    name: str
    mine: Marked
    theirs: Marked

    @classmethod
    def between(cls, label: str, name: str, field: forms.Field, mine: Any, theirs: Any) -> Conflict:
        return cls(label, name, *marked(readable(field, mine), readable(field, theirs)))


def readable(field: forms.Field, value: Any) -> str:
    """Put a submitted value into words."""
    if isinstance(field.widget, forms.PasswordInput):
        return MASK
    if isinstance(field, forms.BooleanField):
        return {True: _("Yes"), False: _("No"), None: _("Unknown")}[field.to_python(value)]
    values = value if isinstance(value, list | tuple) else [value]
    texts = [str(item) for item in values if item not in (None, "", False)]
    if isinstance(field, forms.ChoiceField):
        labels = _labels(field, texts)
        return ", ".join(labels.get(text, text) for text in texts)
    return " ".join(texts).replace("\r\n", "\n")


def mask_secrets(form: forms.BaseModelForm[Any]) -> None:
    """A read-only page prints the instance's values, whatever the widgets would have hidden."""
    for name, field in form.fields.items():
        if isinstance(field.widget, forms.PasswordInput) and name in vars(form.instance):
            vars(form.instance)[name] = MASK


def marked(mine: str, theirs: str) -> tuple[Marked, Marked]:
    if max(len(mine), len(theirs)) > LONG_TEXT:
        for pattern in (r"\S+\s*|\s+", r"[^\n]+\n*|\n+"):
            ours, others = re.findall(pattern, mine), re.findall(pattern, theirs)
            if max(len(ours), len(others)) <= MAX_TOKENS:
                steps = SequenceMatcher(None, ours, others).get_opcodes()
                return (
                    [("".join(ours[a:b]), op != "equal") for op, a, b, _c, _d in steps if a < b],
                    [("".join(others[c:d]), op != "equal") for op, _a, _b, c, d in steps if c < d],
                )
    return [(mine, False)] if mine else [], [(theirs, False)] if theirs else []


def _labels(field: forms.ChoiceField, keys: list[str]) -> dict[str, str]:
    if not isinstance(field, forms.ModelChoiceField):
        choices: Any = flatten_choices(field.choices)  # type: ignore[arg-type]
        return {str(key): str(label) for key, label in choices}
    try:
        chosen = list(field.queryset.filter(**{f"{field.to_field_name or 'pk'}__in": keys}))  # type: ignore[union-attr]
    except (ValidationError, ValueError, TypeError):
        return {}
    return {str(field.prepare_value(obj)): field.label_from_instance(obj) for obj in chosen}
