"""Records what a page shows as it opens, for the merge to compare with later."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from locking.forms import nesting
from locking.forms.merging import MAIN_FORM, Shown, extended, shown_rows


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
) -> Shown:
    """``outer`` has each formset with whether its rows can be changed."""
    shown = {MAIN_FORM: shown_rows([form], using)}
    for formset, editable in outer:
        shown[formset.prefix] = shown_rows(formset.initial_forms, using, editable)
    for formset in nested:
        if not formset.instance._state.adding:
            rows = shown_rows(formset.initial_forms, using, formset.editable)
            shown[nesting.name_of(formset, is_inner=True)] = rows
    return shown
