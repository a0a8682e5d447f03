"""The three-way merge of what a page showed, what its user submits, and what is stored now.

A page carries only a fingerprint of each value that it showed. That is enough to tell who has
changed a field, and the two newer values are at hand.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypedDict, TypeVar

from django import forms
from django.forms.formsets import DELETION_FIELD_NAME
from django.forms.models import InlineForeignKeyField
from django.forms.utils import pretty_name
from django.utils.text import capfirst

from locking.forms.conflicts import Conflict
from locking.forms.fingerprints import as_submitted, fingerprint, submitted
from locking.guards.writes import Write
from locking.rows.exempt import exempt_fields
from locking.rows.revisions import revisions_of
from locking.rows.tables import version_field

CHOICE = "%s-lease-choice"
THEIRS = "theirs"
MAIN_FORM = ""

T = TypeVar("T")


class ShownRow(TypedDict):
    revision: str
    fields: dict[str, str]


# By the prefix of a formset, then by a row's key.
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
) -> Comparison:
    """Compare a submitted row with what was shown, if that is known, and what is stored, if any."""
    result = Comparison()
    for name, form_field in editable_fields(form):
        html_name = f"{prefix}-{name}" if prefix else name
        value = submitted(form_field, html_name, data, files)
        before = was["fields"].get(name) if was else None
        stored = now["fields"][name] if now else before
        chose_theirs = data.get(CHOICE % html_name) == THEIRS
        if (was and before is None) or (chose_theirs and stored == before):
            result.settled.append(name)
            continue
        is_exempt = name in exempt_fields(form.instance.__class__)
        if was and now and was["revision"] == now["revision"] and not is_exempt:
            stored = before  # The form may give it another initial value on every load.
        untouched = chose_theirs or (isinstance(form_field, forms.FileField) and value is None)
        mine = (before or stored) if untouched else fingerprint(form_field, value)
        if mine == stored:
            continue
        if mine == before:
            # A busy counter would have moved again after each review, and the form never saved.
            (result.settled if is_exempt else result.theirs).append(name)
            continue
        result.mine.append(name)
        if stored != before:
            result.conflicts[name] = value, stored_value(form, name)
    return result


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
        form.fields[name].disabled = True
    vars(form)["takes_stored"] = stored


def reopen(form: forms.BaseForm) -> None:
    """After validation, let the user edit those fields again, starting from the stored values."""
    for name in vars(form).get("takes_stored", ()):
        if name in form.fields:
            form.fields[name].disabled = False
            vars(form.fields[name])["bound_data"] = lambda data, initial: initial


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
        form, review, stored = self._form_class(*args, **kwargs), self._review, []
        form.__class__ = extended(type(form), MergingForm, review=review)
        if form.is_bound and not form.instance._state.adding:
            review.shown_now[MAIN_FORM] = rows = shown_rows([form], review.using)
            [(key, now)] = rows.items()
            was = (review.shown or {}).get(MAIN_FORM, {}).get(key)
            review.note_closed_fields(was, now)
            comparison = compare(form, form.data, form.files, form.prefix, was, now)
            review.report(comparison, form, form.prefix)
            stored = comparison.theirs + comparison.settled
        prepare(form, stored)
        return form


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
