"""What a page carries so that the inside of a field can be merged.

A three-way merge needs the value that both editors began with. The page does not carry it, since
that could double the POST, or give away what a widget hides. It carries an outline: a keyed digest
of each sentence, member or JSON key. Whatever either editor left alone is found again in their
value by its digest. The rest was changed by both, and for that any stand-in does.
"""

from __future__ import annotations

import json
import re
from base64 import urlsafe_b64encode
from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import Any, Literal

from django import forms
from django.conf import settings
from django.core.exceptions import FieldDoesNotExist
from django.forms.widgets import Input

from locking.forms.fingerprints import MULTIPLE_CHOICE, digest, is_text, plain_text
from locking.forms.threeway import UNKNOWN

Kind = Literal["text", "json", "choices", "words"]

MAX_BYTES = 256_000
MAX_PIECES = 25_000
MAX_DEPTH = 50
# Our inputs take at most this share of the room that the form leaves under Django's limit.
SHARE_OF_ROOM = 0.1

# It cuts wherever the merge might, and in some more places, which does no harm.
CUT = re.compile(
    r"((?<=[.!?\u2026\u061f\u0964\u06d4:;\"'\u201d\u2019\u00bb)\]*_])[^\S\n]+"
    r"|\n\s*|(?=</)|(?<=[>\u3002\uff01\uff1f])\s*)"
)
MARK = re.compile(r"[\w-]{8}", re.ASCII)
UNESCAPED = b"abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789 *-._"


def kind_of(form: forms.BaseModelForm[Any], name: str) -> Kind | None:
    """Say how a field can be merged inside, if at all."""
    field = form.fields[name]
    if isinstance(field, MULTIPLE_CHOICE):
        return "choices"
    if not isinstance(field, forms.CharField) or isinstance(field.widget, forms.PasswordInput):
        return None
    if isinstance(field, forms.JSONField):
        return "json"
    if not is_text(field.widget):
        return None
    initial = form[name].initial
    if isinstance(initial, list):  # A many-to-many relation may be typed, as tags are.
        with suppress(FieldDoesNotExist):
            return "words" if form.instance._meta.get_field(name).many_to_many else None
    return "text" if isinstance(initial, str) else None


def members_of(kind: Kind, form: forms.BaseForm, name: str, stored: Any) -> list[str]:
    return [str(item) for item in (form[name].initial if kind == "words" else stored or ())]


class Outlines:
    """Collects the values that a page shows. They are outlined only if the page is rendered."""

    def __init__(self) -> None:
        self._values: dict[tuple[forms.BaseModelForm[Any], str], tuple[str, Any]] = {}

    def note(self, form: forms.BaseModelForm[Any], name: str, fingerprint: str, value: Any) -> None:
        self._values[form, name] = fingerprint, value

    def carried(self) -> dict[str, Any]:
        """Return as many as there is room for, the smallest first."""
        outlines = {
            key_of(kind, fingerprint): outline
            for (form, name), (fingerprint, value) in self._values.items()
            if (kind := kind_of(form, name))
            and (outline := _outline(kind, form, name, value)) is not None
        }
        if not outlines:
            return {}
        room, fitting = room_beside(value for _, value in self._values.values()), {}
        for size, key in sorted((len(json.dumps([k, o])), k) for k, o in outlines.items()):
            if (room := room - size) >= 0:
                fitting[key] = outlines[key]
        return fitting


def key_of(kind: Kind, fingerprint: str) -> str:
    return kind[0] + fingerprint


def room_beside(values: Iterable[Any]) -> int:
    """Return how many bytes we may add to a POST of these values."""
    limit = settings.DATA_UPLOAD_MAX_MEMORY_SIZE
    if limit is None:
        return MAX_BYTES
    for value in values:
        raw = str(value).replace("\n", "\r\n").encode(errors="replace")
        # The rest of the 100 is for the input's name and its fingerprint.
        limit -= 100 + len(raw) + 2 * len(raw.translate(None, UNESCAPED))
    return min(MAX_BYTES, int(limit * SHARE_OF_ROOM))


def base_text(outline: str, *texts: str) -> str:
    known = {_mark(piece): piece for text in texts for piece in set(CUT.split(text)[::2]) if piece}

    def restore(mark: re.Match[str]) -> str:
        # A stand-in must end a passage, as the piece did, or it would spoil the next one too.
        is_spaced = outline[mark.end() : mark.end() + 1].isspace()
        return known.get(mark[0]) or f"X{mark[0]}{UNKNOWN}unknown" + (
            "." if is_spaced else "\u3002"
        )

    return MARK.sub(restore, outline)


def base_members(outline: list[str], *sides: Sequence[str]) -> list[str]:
    marks = set(outline)
    return [member for side in sides for member in side if _mark(member) in marks]


def base_json(outline: Any, *sides: Any) -> Any:
    if not isinstance(outline, dict):
        return next((side for side in sides if _mark(side) == outline), f"{UNKNOWN}{outline}")
    objects = [side for side in sides if isinstance(side, dict)]
    keys = {_mark(key): key for side in objects for key in side}
    base = {}
    for mark, inner in outline.items():
        key = keys.get(mark, f"{UNKNOWN}{mark}")
        base[key] = base_json(inner, *(side[key] for side in objects if key in side))
    return base


def _outline(kind: Kind, form: forms.BaseForm, name: str, value: Any) -> Any:
    if kind == "text":
        field = form.fields[name]
        text = plain_text(field, value or "")
        # Most one-line inputs hold a name or a title, with nothing inside to merge.
        is_phrase = isinstance(field.widget, Input) and not CUT.search(text + " ")
        return None if is_phrase else _text_outline(text)
    if kind != "json":
        members = members_of(kind, form, name, value)
        return list(map(_mark, members)) if len(members) <= MAX_PIECES else None
    try:
        parsed = json.loads(value or "")
    except (TypeError, ValueError, RecursionError):
        return None
    return _json_outline(parsed, MAX_DEPTH) if isinstance(parsed, dict) else None


def _text_outline(text: str) -> str | None:
    """Put a mark in place of each piece, and keep the white space between them."""
    parts = CUT.split(text, MAX_PIECES)
    if not text or len(parts) > 2 * MAX_PIECES:
        return None
    parts[::2] = [piece and _mark(piece) for piece in parts[::2]]
    return "".join(parts)


def _json_outline(value: Any, depth: int) -> Any:
    if isinstance(value, dict) and depth:
        return {_mark(key): _json_outline(inner, depth - 1) for key, inner in value.items()}
    return _mark(value)


def _mark(value: Any) -> str:
    return urlsafe_b64encode(digest(value, 6)).decode()
