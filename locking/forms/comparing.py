"""Compares what a page showed of one row, what its user submits, and what is stored now.

A page carries only a fingerprint of each value that it showed. That is enough to tell who has
changed a field, and the two newer values are at hand.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime, time
from typing import Any, NamedTuple, NotRequired, TypedDict

from django import forms

from locking.forms.fingerprints import fingerprint, submitted
from locking.forms.inputs import Inputs, editable_fields, inputs_for, name_of_input, stored_value
from locking.forms.inside import Offer, merge_inside
from locking.forms.outlines import Outlines
from locking.forms.questions import Again, Question, askable, question_for, read_answer
from locking.rows.exempt import exempt_fields
from locking.rows.revisions import revisions_of

MAIN_FORM = ""


class ShownRow(TypedDict):
    revision: str
    fields: dict[str, str]
    # Those that the last review took from their version, though the revision had not moved.
    drifted: NotRequired[list[str]]
    asked: NotRequired[dict[str, Question]]
    # For the page's own record: when it was shown, in seconds since the epoch.
    at: NotRequired[float]


# By the name of a formset, then by a row's key.
Shown = dict[str, dict[str, ShownRow]]


class Unsettled(NamedTuple):
    offer: Offer
    question: Question
    again: Again


@dataclass
class Comparison:
    """How one row's fields came out."""

    # Fields that take the stored value, each with what was submitted.
    theirs: dict[str, Any] = field(default_factory=dict)
    # Fields that have both editors' changes, each with what was submitted and what it became.
    merged: dict[str, tuple[Any, Any]] = field(default_factory=dict)
    conflicts: dict[str, Unsettled] = field(default_factory=dict)
    # Fields that take the stored value with no review: chosen so, exempt, or never on the page.
    settled: list[str] = field(default_factory=list)
    mine: list[str] = field(default_factory=list)
    # What is to replace the submitted inputs.
    inputs: Inputs = field(default_factory=dict)

    @property
    def they_changed(self) -> bool:
        return bool(self.theirs or self.merged or self.conflicts)

    @property
    def takes_stored(self) -> list[str]:
        return [*self.theirs, *self.settled]


def shown_rows(
    model_forms: Sequence[forms.BaseModelForm[Any]],
    using: str,
    outlines: Outlines,
    editable: bool = True,
) -> dict[str, ShownRow]:
    """Fingerprint the stored values of forms whose instances are still as they were read."""
    rows: dict[str, ShownRow] = {}
    revisions = revisions_of([form.instance for form in model_forms], using)
    for form, revision in zip(model_forms, revisions, strict=True):
        fields = {}
        for name, form_field in editable_fields(form) if editable else ():
            value = stored_value(form, name)
            fields[name] = fingerprint(form_field, value)
            outlines.note(form, name, fields[name], value)
        rows[str(form.instance.pk)] = {"revision": revision, "fields": fields}
    return rows


@dataclass
class Comparer:
    """``was`` is what was shown, if that is known, and ``now`` what is stored, if anything."""

    form: forms.BaseModelForm[Any]
    data: Mapping[str, Any]
    files: Any
    prefix: str | None
    was: ShownRow | None
    now: ShownRow | None
    outlines: Mapping[str, Any]
    built_again: Callable[[], forms.BaseForm | None]
    result: Comparison = field(default_factory=Comparison)

    def compare(self) -> Comparison:
        # An unchanged revision proves nothing: tags and translations are stored outside the row.
        for name, form_field in editable_fields(self.form):
            if self.was and name not in self.was["fields"]:
                self.result.settled.append(name)
            else:
                self._compare(name, form_field)
        return self.result

    @property
    def _same_revision(self) -> bool:
        return bool(self.was and self.now and self.was["revision"] == self.now["revision"])

    def _compare(self, name: str, form_field: forms.Field) -> None:
        input_name, result = name_of_input(self.prefix, name), self.result
        posted = submitted(form_field, input_name, self.data, self.files)
        before = self.was["fields"][name] if self.was else None
        stored = self.now["fields"][name] if self.now else before
        offer, takes_theirs, again = read_answer(
            self._asked(name), form_field, input_name, posted, self.data
        )
        if takes_theirs and stored == before:
            result.settled.append(name)
            return
        if self._same_revision and stored != before and self._varies(name):
            stored = before
        if offer.value is not posted and not self._replace(name, offer.value):
            offer, again = Offer(posted), "unanswered"
        no_upload = isinstance(form_field, forms.FileField) and posted in (None, []) and not again
        untouched = takes_theirs or no_upload
        mine = (before or stored) if untouched else fingerprint(form_field, offer.value)
        if mine == stored and not (again and "lost" in (self._asked(name) or ())):
            return
        if mine == before and not again:
            self._take_theirs(name, posted)
            return
        result.mine.append(name)
        if again:
            # If they have changed it once more, the parts no longer tell the whole difference.
            self._ask(name, offer if stored == before else Offer(offer.value), again)
        elif stored != before:
            self._merge(name, offer.value, before)

    def _take_theirs(self, name: str, posted: Any) -> None:
        if self._is_restless(name):
            self.result.settled.append(name)
        else:
            self.result.theirs[name] = posted
        if self._same_revision and self.now:
            self.now.setdefault("drifted", []).append(name)

    def _merge(self, name: str, mine: Any, before: str | None) -> None:
        form_field = self.form.fields[name]
        offer = merge_inside(self.form, name, mine, before or "", self.outlines)
        if offer is None or not self._replace(name, offer.value):
            self._ask(name, Offer(mine))
            return
        takes_any = fingerprint(form_field, offer.value) != fingerprint(form_field, mine)
        if takes_any and (offer.parts or not self._is_restless(name)):
            self.result.merged[name] = mine, offer.value
        if offer.parts:
            self._ask(name, askable(form_field, offer, self.data))

    def _ask(self, name: str, offer: Offer, again: Again = "") -> None:
        question = question_for(self.form.fields[name], offer, self._asked(name))
        self.result.conflicts[name] = Unsettled(offer, question, again)
        if self.now:
            self.now.setdefault("asked", {})[name] = question

    def _asked(self, name: str) -> Question | None:
        return self.was.get("asked", {}).get(name) if self.was else None

    def _replace(self, name: str, value: Any) -> bool:
        inputs = inputs_for(self.form.fields[name], name_of_input(self.prefix, name), value)
        self.result.inputs.update(inputs or {})
        return inputs is not None

    def _is_restless(self, name: str) -> bool:
        """What keeps moving, as a counter does, would bring the form back for ever."""
        has_drifted = self._same_revision and self.was and name in self.was.get("drifted", ())
        return bool(has_drifted) or name in exempt_fields(self.form.instance.__class__)

    def _varies(self, name: str) -> bool:
        """Whether the form makes up another initial value on every load, such as the time."""
        form, again = self.form, self.built_again()
        if again is None or name not in again.fields:
            return False
        first, second = (_initial(each, name) for each in (form, again))
        if isinstance(first, datetime | time):  # The page would drop their microseconds.
            return bool(first != second)
        values = (stored_value(each, name) for each in (form, again))
        return len({fingerprint(form.fields[name], value) for value in values}) > 1


def _initial(form: forms.BaseForm, name: str) -> Any:
    value = form.initial.get(name, form.fields[name].initial)
    return value() if callable(value) else value
