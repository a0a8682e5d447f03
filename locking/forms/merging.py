"""The three-way merge of what a page showed, what its user submits, and what is stored now.

A page carries only a fingerprint of each value that it showed. That is enough to tell who has
changed a field, and the two newer values are at hand.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime, time
from functools import cache, partial
from typing import Any, NotRequired, TypedDict, TypeVar

from django import forms
from django.forms.formsets import DELETION_FIELD_NAME
from django.forms.models import InlineForeignKeyField
from django.forms.utils import pretty_name
from django.utils.text import capfirst

from locking.forms.conflicts import Conflict
from locking.forms.fingerprints import as_submitted, fingerprint, is_text, submitted
from locking.guards.writes import Write
from locking.rows.exempt import exempt_fields
from locking.rows.revisions import revisions_of
from locking.rows.tables import version_field

CHOICE = "%s-lease-choice"
THEIRS = "theirs"
MAIN_FORM = ""

T = TypeVar("T")
Arguments = tuple[Any, ...]


class ShownRow(TypedDict):
    revision: str
    fields: dict[str, str]
    # Those that the last review took from their version, though the revision had not moved.
    drifted: NotRequired[list[str]]


# By the name of a formset, then by a row's key.
Shown = dict[str, dict[str, ShownRow]]


@dataclass
class Comparison:
    """How one row's fields came out. Each conflict holds my value and theirs."""

    theirs: list[str] = field(default_factory=list)
    conflicts: dict[str, tuple[Any, Any]] = field(default_factory=dict)
    # Fields that take the stored value with no review: chosen so, exempt, or never on the page.
    settled: list[str] = field(default_factory=list)
    mine: list[str] = field(default_factory=list)

    @property
    def they_changed(self) -> bool:
        return bool(self.theirs or self.conflicts)


@dataclass
class Review:
    """What became of one submission."""

    # None if the page's record of what it showed cannot be trusted.
    shown: Shown | None
    using: str
    # The write that may save the submission. With none, it is only handed back.
    write: Write | None = None
    # For a row that is gone: its inline rows come back as new ones.
    as_new: bool = False
    shown_now: Shown = field(default_factory=dict)
    outdated: bool = False
    # Some fields could be edited when the page opened, and no longer can.
    fields_closed: bool = False
    # A row that they deleted had rows of its own on the page, which no form can show now.
    rows_dropped: bool = False
    formsets: list[Any] = field(default_factory=list)
    # By a formset's prefix: the submission as it renumbered it, for the formsets nested in it.
    renumbered: dict[str, tuple[Any, Any]] = field(default_factory=dict)
    taken: list[str] = field(default_factory=list)
    conflicts: list[Conflict] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    @property
    def may_save(self) -> bool:
        return self.write is not None and not self.outdated

    def note_closed_fields(self, was: ShownRow | None, now: ShownRow) -> None:
        if was and was["fields"].keys() - now["fields"].keys():
            self.outdated = self.fields_closed = True

    def report(
        self, comparison: Comparison, form: forms.BaseForm, prefix: str | None, row: str = ""
    ) -> None:
        """Note a row's differences for the user, under the names that its inputs will have."""
        self.outdated |= comparison.they_changed
        self.taken += [row + label_of(form, name) for name in comparison.theirs]
        self.conflicts += [
            Conflict.between(
                row + label_of(form, name),
                CHOICE % (f"{prefix}-{name}" if prefix else name),
                form.fields[name],
                *values,
            )
            for name, values in comparison.conflicts.items()
        ]


def shown_rows(
    model_forms: Sequence[forms.BaseModelForm[Any]], using: str, editable: bool = True
) -> dict[str, ShownRow]:
    """Fingerprint the stored values of forms whose instances are still as they were read."""
    revisions = revisions_of([form.instance for form in model_forms], using)
    return {
        str(form.instance.pk): {
            "revision": revision,
            "fields": {
                name: fingerprint(form_field, stored_value(form, name))
                for name, form_field in (editable_fields(form) if editable else ())
            },
        }
        for form, revision in zip(model_forms, revisions, strict=True)
    }


def compare(
    form: forms.BaseModelForm[Any],
    data: Mapping[str, Any],
    files: Any,
    prefix: str | None,
    was: ShownRow | None,
    now: ShownRow | None,
    built_again: Callable[[], forms.BaseForm | None],
) -> Comparison:
    """Compare a submitted row with what was shown, if that is known, and what is stored, if any.

    An unchanged revision proves nothing: tags and translations are stored outside the row.
    """
    result = Comparison()
    same_revision = bool(was and now and was["revision"] == now["revision"])
    for name, form_field in editable_fields(form):
        html_name = f"{prefix}-{name}" if prefix else name
        value = submitted(form_field, html_name, data, files)
        before = was["fields"].get(name) if was else None
        stored = now["fields"][name] if now else before
        chose_theirs = data.get(CHOICE % html_name) == THEIRS
        if (was and before is None) or (chose_theirs and stored == before):
            result.settled.append(name)
            continue
        if same_revision and stored != before and _varies(name, form, built_again()):
            stored = before
        untouched = chose_theirs or (isinstance(form_field, forms.FileField) and value is None)
        mine = (before or stored) if untouched else fingerprint(form_field, value)
        if mine == stored:
            continue
        if mine == before:
            # What keeps moving, as a counter does, would bring the form back for ever.
            is_restless = name in exempt_fields(form.instance.__class__) or (
                same_revision and was and name in was.get("drifted", ())
            )
            (result.settled if is_restless else result.theirs).append(name)
            if same_revision and now:
                now.setdefault("drifted", []).append(name)
            continue
        result.mine.append(name)
        if stored != before:
            result.conflicts[name] = value, stored_value(form, name)
    return result


def _varies(name: str, form: forms.BaseForm, again: forms.BaseForm | None) -> bool:
    """Whether the form makes up another initial value on every load, such as the time."""
    if again is None or name not in again.fields:
        return False
    first, second = (_initial(each, name) for each in (form, again))
    if isinstance(first, datetime | time):  # The page would drop their microseconds.
        return bool(first != second)
    return len({fingerprint(form.fields[name], stored_value(f, name)) for f in (form, again)}) > 1


def _initial(form: forms.BaseForm, name: str) -> Any:
    value = form.initial.get(name, form.fields[name].initial)
    return value() if callable(value) else value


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
        form_field.disabled = True
        if is_text(form_field.widget) and isinstance(form[name].initial, list):
            # Django cleans a disabled field's initial value, but this one may only parse text.
            text = stored_value(form, name)
            vars(form_field)["clean"] = partial(_clean_as, form_field.clean, text)
    vars(form)["takes_stored"] = stored


def _clean_as(clean: Callable[[Any], Any], text: Any, initial: Any) -> Any:
    return clean(text)


def reopen(form: forms.BaseForm) -> None:
    """After validation, let the user edit those fields again, starting from the stored values."""
    for name in vars(form).get("takes_stored", ()):
        if name in form.fields:
            form.fields[name].disabled = False
            vars(form.fields[name])["bound_data"] = lambda data, initial: initial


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
        form, stored = self._form_class(*args, **kwargs), []
        if form.is_bound and not form.instance._state.adding:
            unbound_args, unbound_kwargs = with_submission(args, kwargs, None, None)
            stored = self._merge(form, lambda: self._form_class(*unbound_args, **unbound_kwargs))
        form.__class__ = extended(type(form), MergingForm, review=self._review)
        prepare(form, stored)
        return form

    def _merge(self, form: Any, unbound: Callable[[], Any]) -> list[str]:
        """Compare the submission, and return the fields that are to take their stored values."""
        review = self._review
        [(key, now)] = shown_rows([form], review.using).items()
        was = (review.shown or {}).get(MAIN_FORM, {}).get(key)
        if was is None or was["fields"] != now["fields"]:
            # A form may fill in its initial values only when it is unbound.
            twin = unbound()
            for name in dict(editable_fields(form)).keys() & twin.fields.keys():
                form.initial[name] = twin.initial.get(name, twin.fields[name].initial)
                vars(form[name]).pop("initial", None)
            [now] = shown_rows([form], review.using).values()
        review.shown_now[MAIN_FORM] = {key: now}
        review.note_closed_fields(was, now)
        comparison = compare(form, form.data, form.files, form.prefix, was, now, cache(unbound))
        review.report(comparison, form, form.prefix)
        return comparison.theirs + comparison.settled


class MergingForm:
    """Mixed into the change form for one submission."""

    review: Review

    def clean(self: Any) -> Any:
        if self.instance._meta.pk.name in self.changed_data:
            # Django saves a changed key as another row. That must not be one that exists.
            self.instance._state.adding = True
        return super().clean()  # type: ignore[misc]

    def is_valid(self) -> bool:
        return super().is_valid() and self.review.may_save  # type: ignore[misc]
