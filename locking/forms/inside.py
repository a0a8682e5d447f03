"""Merges two changes to one field, and applies the choices for the parts that clash."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, NotRequired, TypedDict

from django import forms
from django.core.exceptions import ValidationError

from locking.forms import outlines
from locking.forms.fingerprints import plain_text
from locking.forms.inputs import stored_value
from locking.forms.threeway import merge_json, merge_sets, merge_text


class Part(TypedDict):
    """A place in the offered value, and what the other editor has there."""

    # For JSON it is JSON text, or "" if they have no such key.
    theirs: str
    span: NotRequired[list[int]]
    path: NotRequired[list[str]]


class Offer(NamedTuple):
    """A value with both editors' changes. Where they clash, it has mine."""

    value: Any
    parts: Sequence[Part] = ()


def merge_inside(
    form: forms.BaseModelForm[Any], name: str, mine: Any, before: str, carried: Mapping[str, Any]
) -> Offer | None:
    """Return None if the field can be taken only as a whole."""
    field, kind = form.fields[name], outlines.kind_of(form, name)
    if kind is None or (outline := carried.get(outlines.key_of(kind, before))) is None:
        return None
    theirs = stored_value(form, name)
    if kind == "text":
        return _text(outline, plain_text(field, mine or ""), plain_text(field, theirs or ""))
    if kind == "json":
        return _json(outline, mine, theirs)
    theirs = outlines.members_of(kind, form, name, theirs)
    if kind == "words":
        return _words(field, outline, mine, theirs)
    return Offer(_members(outline, [str(item).strip() for item in mine or ()], theirs))


def choose(offer: Offer, sides: Sequence[str | None]) -> Offer:
    """Apply the choices that were made. The parts that have none remain."""
    value, shift, remaining = offer.value, 0, []
    for part, side in zip(offer.parts, sides, strict=True):
        if "span" in part:
            part = {**part, "span": [offset + shift for offset in part["span"]]}
        if side == "theirs":
            replaced = _with_theirs(value, part)
            value, shift = replaced, shift + len(replaced) - len(value)
        elif side != "mine":
            remaining.append(part)
    return Offer(value, remaining)


def mine_at(value: str, part: Part) -> str:
    if "span" in part:
        return value[slice(*part["span"])]
    parent, key = _parent(json.loads(value), part), part["path"][-1]
    return _dumped(parent[key]) if key in parent else ""


def _text(outline: str, mine: str, theirs: str) -> Offer:
    merged = merge_text(outlines.base_text(outline, mine, theirs), mine, theirs)
    texts, parts, length = [], list[Part](), 0
    for piece in merged.pieces:
        texts.append(piece if isinstance(piece, str) else piece[0])
        if not isinstance(piece, str):
            parts.append({"span": [length, length + len(piece[0])], "theirs": piece[1]})
        length += len(texts[-1])
    return Offer("".join(texts), parts)


def _json(outline: Any, *texts: Any) -> Offer | None:
    try:
        mine, theirs = map(json.loads, texts)
    except (TypeError, ValueError, RecursionError):
        return None
    if not (isinstance(mine, dict) and isinstance(theirs, dict)):
        return None
    merged = merge_json(outlines.base_json(outline, mine, theirs), mine, theirs)
    if not all(clash.path for clash in merged.clashes):
        return None
    parts: list[Part] = [{"path": [*c.path], "theirs": c.theirs} for c in merged.clashes]
    return Offer(_dumped(merged.resolve(["mine"] * len(parts))), parts)


def _members(outline: list[str], mine: list[str], theirs: list[str]) -> list[str]:
    return merge_sets(outlines.base_members(outline, mine, theirs), mine, theirs)


def _words(field: forms.Field, outline: list[str], text: str, theirs: list[str]) -> Offer | None:
    """Only the field knows how its members are written, so it must read our spelling back."""

    def parsed(text: str) -> list[str]:
        members = field.clean(text) if text else []
        return [members] if isinstance(members, str) else [str(member) for member in members]

    try:
        members = _members(outline, parsed(text), theirs)
        for quote in ("", '"'):
            spelled = ", ".join(f"{quote}{member}{quote}" for member in members)
            if sorted(parsed(spelled)) == sorted(members):
                return Offer(spelled)
    except (ValidationError, TypeError):
        pass
    return None


def _with_theirs(value: str, part: Part) -> str:
    if "span" in part:
        start, end = part["span"]
        return value[:start] + part["theirs"] + value[end:]
    parsed = json.loads(value)
    parent, key = _parent(parsed, part), part["path"][-1]
    if part["theirs"]:
        parent[key] = json.loads(part["theirs"])
    else:
        parent.pop(key, None)
    return _dumped(parsed)


def _parent(parsed: Any, part: Part) -> Any:
    for key in part["path"][:-1]:
        parsed = parsed[key]
    return parsed


def _dumped(value: Any) -> str:
    return json.dumps(value, ensure_ascii=False)
