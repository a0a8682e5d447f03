"""Puts into words what was taken from the other editor, and what must be chosen."""

from __future__ import annotations

import json
import re
from dataclasses import dataclass
from typing import Any, NamedTuple

from django import forms
from django.core.exceptions import ValidationError
from django.utils.choices import flatten_choices
from django.utils.translation import gettext as _

from locking.forms.comparing import Unsettled
from locking.forms.inputs import inputs_for
from locking.forms.inside import Part, mine_at
from locking.forms.questions import Again, name_of_choice
from locking.forms.threeway import differences

# Stretches of text, each of a kind: "same", "old", "new" or "fold".
Marked = list[tuple[str, str]]

MASK = "••••••"
LONG_TEXT = 60
CONTEXT = 40


class Place(NamedTuple):
    """A field, as the page that comes back will have it."""

    field: forms.Field
    label: str
    name: str
    anchor: str


@dataclass(frozen=True)
class Taken:
    place: Place
    change: Marked

    @classmethod
    def between(cls, place: Place, old: Any, new: Any) -> Taken:
        texts = readable(place.field, old), readable(place.field, new)
        if max(map(len, texts)) > LONG_TEXT:
            return cls(place, list(differences(*texts)))
        before = [("old", texts[0]), ("same", " ")] if texts[0] else []
        return cls(place, [*before, ("new", texts[1] or _("(empty)"))])


@dataclass(frozen=True)
class Choice:
    # The name of its radio buttons.
    name: str
    mine: Marked
    theirs: Marked
    # The JSON key, or nothing.
    key: str = ""


@dataclass(frozen=True)
class Conflict:
    place: Place
    choices: list[Choice]
    again: Again
    # As JSON: how the script puts their side into the field.
    filling: str

    @classmethod
    def over(cls, place: Place, unsettled: Unsettled, theirs: Any) -> Conflict:
        (field, _label, name, _anchor), (mine, parts) = place, unsettled.offer
        filling: dict[str, Any] = {"name": name}
        if parts:
            choices = [_about(name_of_choice(name, n), mine, part) for n, part in enumerate(parts)]
            filling["parts"] = parts
        else:
            texts = unsettled.question.get("lost") or readable(field, mine), readable(field, theirs)
            choices = [Choice(name_of_choice(name), *side_by_side(*texts))]
            if not isinstance(field.widget, forms.PasswordInput | forms.FileInput):
                filling["theirs"] = inputs = inputs_for(field, name, theirs)
                if inputs and isinstance(field, forms.ChoiceField):
                    filling["labels"] = _labels(field, [key for key in inputs.get(name, ()) if key])
        return cls(place, choices, unsettled.again, json.dumps(filling))


def readable(field: forms.Field, value: Any) -> str:
    """Put a submitted value into words."""
    if isinstance(field.widget, forms.PasswordInput):
        return MASK
    if isinstance(field, forms.BooleanField):
        return {True: _("Yes"), False: _("No"), None: _("Unknown")}[field.to_python(value)]
    values = value if isinstance(value, list | tuple) else [value]
    texts = [str(item) for item in values if item is not False and item not in (None, "")]
    if isinstance(field, forms.ChoiceField):
        labels = _labels(field, texts)
        return ", ".join(labels.get(text, text) for text in texts)
    return " ".join(texts).replace("\r\n", "\n")


def mask_secrets(form: forms.BaseModelForm[Any]) -> None:
    """A read-only page prints the instance's values, whatever the widgets would have hidden."""
    for name, field in form.fields.items():
        if isinstance(field.widget, forms.PasswordInput) and name in vars(form.instance):
            vars(form.instance)[name] = MASK


def side_by_side(mine: str, theirs: str) -> tuple[Marked, Marked]:
    """Mark what differs in two long texts, and fold most of the rest away."""
    if max(len(mine), len(theirs)) <= LONG_TEXT:
        return [("same", mine)] if mine else [], [("same", theirs)] if theirs else []
    return _marked(mine, theirs)


def _marked(mine: str, theirs: str) -> tuple[Marked, Marked]:
    stretches = differences(theirs, mine)
    return (
        [(kind, text) for kind, text in stretches if kind != "old"],
        [(kind, text) for kind, text in stretches if kind != "new"],
    )


def _about(name: str, offered: str, part: Part) -> Choice:
    mine = mine_at(offered, part)
    if "path" in part:
        return Choice(name, *side_by_side(mine, part["theirs"]), key=".".join(part["path"]))
    start, end = part["span"]
    # The words around it on its own line. Other lines may hold other conflicts.
    before, after = offered[:start].rpartition("\n")[2], offered[end:].partition("\n")[0]
    if len(before) > CONTEXT:
        before = "…" + re.sub(r"^\S+\s", " ", before[-CONTEXT:])
    if len(after) > CONTEXT:
        after = re.sub(r"\s\S+$", " ", after[:CONTEXT]) + "…"
    return Choice(name, *_marked(before + mine + after, before + part["theirs"] + after))


def _labels(field: forms.ChoiceField, keys: list[str]) -> dict[str, str]:
    if not isinstance(field, forms.ModelChoiceField):
        choices: Any = flatten_choices(field.choices)  # type: ignore[arg-type]
        return {str(key): str(label) for key, label in choices}
    try:
        chosen = list(field.queryset.filter(**{f"{field.to_field_name or 'pk'}__in": keys}))  # type: ignore[union-attr]
    except (ValidationError, ValueError, TypeError):
        return {}
    return {str(field.prepare_value(obj)): field.label_from_instance(obj) for obj in chosen}
