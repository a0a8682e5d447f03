"""What became of one submission."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from django import forms

from locking.forms.comparing import Comparison, Shown, ShownRow, shown_rows
from locking.forms.conflicts import Conflict, Place, Taken
from locking.forms.inputs import id_of_input, label_of, name_of_input, stored_value
from locking.forms.outlines import Outlines
from locking.guards.writes import Write


@dataclass
class Review:
    # None if the page's record of what it showed cannot be trusted.
    shown: Shown | None
    using: str
    # The write that may save the submission. With none, it is only handed back.
    write: Write | None = None
    # Those that came with the page.
    outlines: Mapping[str, Any] = field(default_factory=dict)
    # For a row that is gone: its inline rows come back as new ones.
    as_new: bool = False
    shown_now: Shown = field(default_factory=dict)
    outlines_now: Outlines = field(default_factory=Outlines)
    outdated: bool = False
    # Some fields could be edited when the page opened, and no longer can.
    fields_closed: bool = False
    # A row that they deleted had rows of its own on the page, which no form can show now.
    rows_dropped: bool = False
    formsets: list[Any] = field(default_factory=list)
    # By a formset's prefix: the submission as it renumbered it, for the formsets nested in it.
    renumbered: dict[str, tuple[Any, Any]] = field(default_factory=dict)
    taken: list[Taken] = field(default_factory=list)
    conflicts: list[Conflict] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    @property
    def may_save(self) -> bool:
        return self.write is not None and not self.outdated

    @property
    def only_asks_again(self) -> bool:
        is_news = self.taken or self.notes or not all(each.again for each in self.conflicts)
        return bool(self.conflicts) and not is_news

    def rows_now(
        self, model_forms: Sequence[forms.BaseModelForm[Any]], editable: bool = True
    ) -> dict[str, ShownRow]:
        return shown_rows(model_forms, self.using, self.outlines_now, editable)

    def note_closed_fields(self, was: ShownRow | None, now: ShownRow) -> None:
        if was and was["fields"].keys() - now["fields"].keys():
            self.outdated = self.fields_closed = True

    def report(
        self, comparison: Comparison, form: forms.BaseForm, prefix: str | None, row: str = ""
    ) -> None:
        """Note a row's differences for the user, under the names that its inputs will have."""
        if not comparison.they_changed:
            return
        self.outdated = True
        for name, form_field in form.fields.items():
            label, anchor = row + label_of(form, name), id_of_input(form, name, prefix)
            place = Place(form_field, label, name_of_input(prefix, name), anchor)
            if name in comparison.theirs:
                old, new = comparison.theirs[name], stored_value(form, name)
                self.taken.append(Taken.between(place, old, new))
            if name in comparison.merged:
                self.taken.append(Taken.between(place, *comparison.merged[name]))
            if name in comparison.conflicts:
                unsettled = comparison.conflicts[name]
                self.conflicts.append(Conflict.over(place, unsettled, stored_value(form, name)))
