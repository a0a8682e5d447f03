"""Merges the rows of an inline or an editable changelist, including added and deleted ones."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache
from typing import Any

from django.db.models import Model
from django.forms import BaseModelForm
from django.forms.formsets import DELETION_FIELD_NAME, INITIAL_FORM_COUNT, TOTAL_FORM_COUNT
from django.http import QueryDict
from django.utils.datastructures import MultiValueDict
from django.utils.text import capfirst
from django.utils.translation import gettext as _

from locking.forms import nesting
from locking.forms.comparing import Comparer, Comparison
from locking.forms.conflicts import readable
from locking.forms.fingerprints import submitted
from locking.forms.inputs import editable_fields, label_of, with_inputs
from locking.forms.merging import Arguments, extended, prepare, with_submission
from locking.forms.review import Review
from locking.rows.revisions import revisions_of


@dataclass
class Line:
    """One form of the merged formset."""

    # Its number in the submission, or None for a row that the other editor added.
    index: int | None
    key: str | None = None
    form: BaseModelForm[Any] | None = None
    comparison: Comparison = field(default_factory=Comparison)


def merging_formset(
    formset_class: Any, review: Review, *, is_inline: bool, editable: bool, is_inner: bool = False
) -> Any:
    """Return a subclass that merges one submission."""
    options = {"review": review, "is_inline": is_inline, "editable": editable, "is_inner": is_inner}
    return extended(formset_class, MergingFormSet, **options)


class MergingFormSet:
    """Mixed into a formset for one submission."""

    review: Review
    # An inline shows all of its rows, so theirs are added. A changelist is only a page of them.
    is_inline: bool
    editable: bool
    # It belongs to a row of another formset.
    is_inner: bool
    _has_claimed = False

    def __init__(self: Any, *args: Any, **kwargs: Any) -> None:
        self.lines, self.shown_now = [], {}
        self.review.formsets.append(self)
        data, files = _submission_in(args, kwargs)
        if data is not None and not kwargs.get("save_as_new"):
            unmixed = type(self).__bases__[1]
            unbound_args, unbound_kwargs = with_submission(args, kwargs, None, None)
            merge = Merge(self, lambda: unmixed(*unbound_args, **unbound_kwargs), data, files)
            self.lines, self.shown_now = merge.lines, merge.now
            args, kwargs = with_submission(args, kwargs, merge.data, merge.files)
        super().__init__(*args, **kwargs)

    def add_fields(self: Any, form: BaseModelForm[Any], index: int | None) -> None:
        super().add_fields(form, index)  # type: ignore[misc]
        line = self.lines[index] if index is not None and index < len(self.lines) else Line(None)
        prepare(form, [name for name in line.comparison.takes_stored if name in form.fields])

    def is_valid(self: Any) -> bool:
        review = self.review
        if not (super().is_valid() and review.may_save):  # type: ignore[misc]
            return False
        if self._has_claimed:  # A view may ask again after saving, which has moved the revisions.
            return True
        # Rows of any model may be held on pages of their own, or have changed since the merge.
        written = [
            (form.instance, line.key)
            for form, line in zip(self.initial_forms, self.lines, strict=False)
            if line.form and form.has_changed()
        ]
        adds = any(form.has_changed() for form in self.extra_forms)
        if written or adds:
            instances = [instance for instance, _key in written]
            review.write.rows.claim(existing=instances, inserts=[self.model] if adds else [])
        for instance, key in written:
            review.write.rows.require_revision(instance, [self.shown_now[key]["revision"]])
        self._has_claimed = True
        return True


class Merge:
    """Rewrites a submission so that its rows are those that are stored now, plus the new ones."""

    def __init__(
        self, mixin: MergingFormSet, unbound: Callable[[], Any], data: Any, files: Any
    ) -> None:
        stored = self.stored = unbound()
        self.mixin, self.review = mixin, mixin.review
        self.built_again = cache(lambda: _forms_by_key(unbound()))
        self.prefix: str = stored.prefix
        self.key_name: str = stored.model._meta.pk.name
        self.family = nesting.family_of(stored) if mixin.is_inner else ""
        if self.family:
            data, files = nesting.of_parent(self.prefix, self.review.renumbered) or (data, files)
        self.data, self.files = data, files or MultiValueDict()
        self.lines: list[Line] = []
        self.forms = _forms_by_key(stored)
        name, shown = nesting.name_of(stored, mixin.is_inner), self.review.shown
        self.now = self.review.shown_now[name] = self.review.rows_now(
            stored.initial_forms, mixin.editable
        )
        self.was = None if shown is None else shown.get(name, {})
        counts = [f"{self.prefix}-{count}" for count in (TOTAL_FORM_COUNT, INITIAL_FORM_COUNT)]
        # The page had no formset for the rows under one that the other editor has added.
        default = "0" if self.family and name not in (shown or {}) else ""
        try:
            total, initial = (int(data.get(count, default)) for count in counts)
        except ValueError:
            return  # Django reports a broken management form.
        if not 0 <= initial <= total <= stored.absolute_max:
            return
        kept, revived = self._submitted_rows(initial)
        existing = kept + (self._added_rows(kept) if mixin.is_inline else [])
        self.lines = existing + revived + [Line(index) for index in range(initial, total)]
        for number, line in enumerate(existing):
            if line.form and line.index is not None and (mixin.is_inline or line.comparison.mine):
                row = f"{_name(line.form.instance)}: "
                self.review.report(line.comparison, line.form, f"{self.prefix}-{number}", row)
        self._renumber(len(existing))

    def _submitted_rows(self, count: int) -> tuple[list[Line], list[Line]]:
        kept, revived = [], []
        for index in range(count):
            key = self.data.get(f"{self.prefix}-{index}-{self.key_name}", "")
            # The second is a draft of a copy ("Save as new"), restored on the add page.
            if self.review.as_new or (not key and self.review.shown == {}):
                revived += [Line(index, "")] if self.mixin.editable else []
            elif key in self.forms:
                kept.append(self._compared(index, key))
            elif self.was is not None and key not in self.was:
                line = self._stranger(index, key)
                (revived if line.key == "" else kept).append(line)
            else:
                revived += self._deleted_row(index, key)
        return kept, revived

    def _stranger(self, index: int, key: str) -> Line:
        """A row that the page did not show in this formset. It may have under another parent."""
        cousins = (
            rows[key]
            for name, rows in (self.review.shown or {}).items()
            if self.family and name.startswith(self.family) and key in rows
        )
        if (was := next(cousins, None)) is None:
            return Line(index)  # Django's to judge.
        current = self.stored.model._base_manager.using(self.review.using).filter(pk=key).first()
        if current is None:
            self._note_revived(index)
            return Line(index, "")
        # Its form was built for another parent, so its fields cannot be merged.
        if revisions_of([current], self.review.using) != [was["revision"]]:
            text = _("%s was changed, and you have moved it. Saving keeps your values.")
            self._note(text % _name(current))
        return Line(index)

    def _compared(self, index: int, key: str) -> Line:
        form = self.forms[key]
        self.review.note_closed_fields((self.was or {}).get(key), self.now[key])
        if not self.mixin.editable:
            return Line(index, key, form)
        comparison = self._compare(form, index, key)
        if comparison.they_changed and self._is_ticked_for_deletion(index):
            text = _("%s was changed, and you have it ticked for deletion.")
            self._note(text % _name(form.instance))
        return Line(index, key, form, comparison)

    def _deleted_row(self, index: int, key: str) -> list[Line]:
        """Drop a row that they deleted, unless I changed it."""
        if not self.mixin.editable or self._is_ticked_for_deletion(index):
            return []
        form = self.stored.empty_form
        names = self._described(index)
        if not self._compare(form, index, key).mine:
            self.review.rows_dropped |= nesting.has_rows(self.data, f"{self.prefix}-{index}")
            if self.mixin.is_inline:
                self._note(_("A %(kind)s was deleted: %(values)s") % names)
            return []
        if not self.mixin.is_inline:
            self._note(_("A %(kind)s that you changed was deleted. You typed: %(values)s") % names)
            return []
        self._note_revived(index)
        return [Line(index, "")]

    def _note_revived(self, index: int) -> None:
        text = _("A %(kind)s that you changed was deleted. Saving adds yours: %(values)s")
        self._note(text % self._described(index))

    def _described(self, index: int) -> dict[str, Any]:
        values = self._typed(self.stored.empty_form, index)
        return {"kind": self.stored.model._meta.verbose_name, "values": values}

    def _added_rows(self, kept: list[Line]) -> list[Line]:
        known = {line.key for line in kept}.union(self.was or ())
        lines = []
        for key, form in self.forms.items():
            if key not in known:
                everything = Comparison(settled=[name for name, _field in editable_fields(form)])
                lines.append(Line(None, key, form, everything))
                if self.mixin.editable:
                    self._note(_("%s was added.") % _name(form.instance))
        return lines

    def _renumber(self, existing: int) -> None:
        numbers = {line.index: number for number, line in enumerate(self.lines)}
        pattern = re.compile(
            rf"((?:initial-)?{re.escape(self.prefix)}-)(\d{{1,9}})(-.*)", re.DOTALL
        )
        data, files = QueryDict(mutable=True), MultiValueDict[str, Any]()
        for source, result in ((self.data, data), (self.files, files)):
            for name, values in source.lists():
                if not (match := pattern.fullmatch(name)):
                    result.setlist(name, values)
                elif int(match[2]) in numbers:
                    result.setlist(f"{match[1]}{numbers[int(match[2])]}{match[3]}", values)
        has_hidden_key = self.stored.empty_form[self.key_name].is_hidden
        for number, line in enumerate(self.lines):
            if line.key or (line.key == "" and has_hidden_key):
                data[f"{self.prefix}-{number}-{self.key_name}"] = line.key
            has_new_parent = self.review.as_new or (self.family and line.key == "")
            if has_new_parent and hasattr(self.stored, "fk"):
                data.pop(f"{self.prefix}-{number}-{self.stored.fk.name}", None)
        data[f"{self.prefix}-{TOTAL_FORM_COUNT}"] = str(len(self.lines))
        data[f"{self.prefix}-{INITIAL_FORM_COUNT}"] = str(existing)
        self.data, self.files = self.review.renumbered[self.prefix] = data, files

    def _compare(self, form: BaseModelForm[Any], index: int, key: str) -> Comparison:
        was, now = (self.was or {}).get(key), self.now.get(key)
        prefix, again = f"{self.prefix}-{index}", lambda: self.built_again().get(key)
        comparison = Comparer(
            form, self.data, self.files, prefix, was, now, self.review.outlines, again
        ).compare()
        if comparison.inputs:
            self.data = with_inputs(self.data, comparison.inputs)
        return comparison

    def _typed(self, form: BaseModelForm[Any], index: int) -> str:
        texts = {
            label_of(form, name): readable(
                each, submitted(each, f"{self.prefix}-{index}-{name}", self.data, self.files)
            )
            for name, each in editable_fields(form)
        }
        return "; ".join(f"{label}: {text}" for label, text in texts.items() if text)

    def _is_ticked_for_deletion(self, index: int) -> bool:
        return bool(self.data.get(f"{self.prefix}-{index}-{DELETION_FIELD_NAME}"))

    def _note(self, text: str) -> None:
        self.review.outdated = True
        self.review.notes.append(text)


def _name(instance: Model) -> str:
    kind = capfirst(instance._meta.verbose_name)
    return _("%(kind)s “%(name)s”") % {"kind": kind, "name": instance}


def _forms_by_key(formset: Any) -> dict[str, BaseModelForm[Any]]:
    return {str(form.instance.pk): form for form in formset.initial_forms}


def _submission_in(args: Arguments, kwargs: dict[str, Any]) -> tuple[Any, Any]:
    given = {**dict(zip(("data", "files"), args, strict=False)), **kwargs}
    return given.get("data"), given.get("files")
