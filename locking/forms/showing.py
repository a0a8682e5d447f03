"""Records what a page shows as it opens, for the merge to compare with later."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from locking.forms import nesting
from locking.forms.comparing import MAIN_FORM, Shown, shown_rows
from locking.forms.merging import extended
from locking.forms.outlines import Outlines

# For a page whose form cannot be edited.
NOTHING: tuple[Shown, Outlines] = {}, Outlines()


class Noted:
    """Mixed into a nested formset, which is not in the page's context, as the page opens."""

    built: list[Any]
    editable: bool

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.built.append(self)


def noting(built: list[Any], formset_class: Any, editable: bool, is_inner: bool) -> Any:
    """Return a class whose instances, if they are nested, add themselves to ``built``."""
    if not is_inner:
        return formset_class
    return extended(formset_class, Noted, built=built, editable=editable)


def shown_on_page(
    form: Any, outer: Iterable[tuple[Any, bool]], nested: Iterable[Any], using: str
) -> tuple[Shown, Outlines]:
    """``outer`` has each formset with whether its rows can be changed."""
    outlines = Outlines()
    shown = {MAIN_FORM: shown_rows([form], using, outlines)}
    for formset, editable in outer:
        shown[formset.prefix] = shown_rows(formset.initial_forms, using, outlines, editable)
    for formset in nested:
        if not formset.instance._state.adding:
            rows = shown_rows(formset.initial_forms, using, outlines, formset.editable)
            shown[nesting.name_of(formset, is_inner=True)] = rows
    return shown, outlines
