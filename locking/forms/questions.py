"""What a review asks about a field that both editors changed, and what counts as an answer."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from typing import Any, Literal, NamedTuple, NotRequired, TypedDict

from django import forms

from locking.forms.fingerprints import digest, fingerprint, plain_text
from locking.forms.inside import Offer, Part, choose
from locking.forms.outlines import room_beside

MINE, THEIRS = "mine", "theirs"
# Past either, the question is about the whole field.
MAX_PARTS = 30
MAX_PART_BYTES = 50_000

# Why a question is asked again: "both" is a choice of theirs, and an edit of mine as well.
Again = Literal["", "unanswered", "both", "lost"]


class Question(TypedDict):
    """As the page carries it."""

    # A digest of what the field was handed back with. Anything else there is an edit.
    offered: str
    parts: NotRequired[list[Part]]
    # My value, which a page cannot hold, is an upload of this name or else a password.
    lost: NotRequired[str]


class Answer(NamedTuple):
    offer: Offer
    takes_theirs: bool = False
    again: Again = ""


def name_of_choice(input_name: str, number: int = 0) -> str:
    return f"{input_name}-lease-choice" + (f"-{number + 1}" if number else "")


def askable(field: forms.Field, offer: Offer, data: Mapping[str, Any]) -> Offer:
    """Return the offer with its parts, if the page can ask about each of them."""
    parts, value = offer.parts, offer.value
    fits = len(parts) <= MAX_PARTS and len(json.dumps(parts)) <= min(
        MAX_PART_BYTES, room_beside(data.values())
    )
    # A span counts characters, so the browser must give the text back as it is.
    holds = "span" not in parts[0] or plain_text(field, value) == value
    return offer if fits and holds else Offer(value)


def question_for(field: forms.Field, offer: Offer, earlier: Question | None) -> Question:
    value = offer.value
    is_hidden = isinstance(field.widget, forms.PasswordInput) and not field.widget.render_value
    if is_hidden or (isinstance(field, forms.FileField) and value is not False):
        if value:
            uploads = value if isinstance(value, list) else [value]
            lost = "" if is_hidden else ", ".join(map(str, uploads))
            return {"offered": _offered(field, None, ()), "lost": lost}
        if earlier and "lost" in earlier:
            return earlier
    question: Question = {"offered": _offered(field, value, offer.parts)}
    if offer.parts:
        question["parts"] = list(offer.parts)
    return question


def read_answer(
    question: Question | None, field: forms.Field, name: str, value: Any, data: Mapping[str, Any]
) -> Answer:
    """An edit answers a question, since what stands in the field is what is saved."""
    if question is None:  # A draft says so of a field that it did not keep.
        return Answer(Offer(value), takes_theirs=data.get(name_of_choice(name)) == THEIRS)
    parts = question.get("parts", [])
    sides = [data.get(name_of_choice(name, number)) for number in range(len(parts) or 1)]
    if _offered(field, value, parts) != question["offered"]:
        again: Again = "both" if THEIRS in sides else "unanswered"
        return Answer(Offer(value), again="" if set(sides) <= {None, MINE} else again)
    if parts:
        chosen = choose(Offer(plain_text(field, value or ""), parts), sides)
        return Answer(chosen, again="unanswered" if chosen.parts else "")
    if sides == [THEIRS]:
        return Answer(Offer(value), takes_theirs=True)
    if sides == [MINE]:
        return Answer(Offer(value), again="lost" if "lost" in question else "")
    return Answer(Offer(value), again="unanswered")


def _offered(field: forms.Field, value: Any, parts: Sequence[Part]) -> str:
    if parts and "span" in parts[0]:
        return digest(plain_text(field, value or "")).hex()
    if isinstance(field, forms.FileField):  # To a fingerprint, "Clear" is like no file.
        return "clear" if value is False else fingerprint(field, value or None)
    return fingerprint(field, value)
