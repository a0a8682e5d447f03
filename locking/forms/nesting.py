"""Formsets inside the forms of other formsets.

Their prefixes hold their parent's number, as in ``chapters-0-verses``. A script may reorder the
parents, and so may a merge. So a page knows a nested formset by its parent's key instead.
"""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any, TypeVar

T = TypeVar("T")

NESTED = re.compile(r"(?P<parent>.+)-\d+-(?P<own>.+)", re.DOTALL)


def name_of(formset: Any, is_inner: bool) -> str:
    family = family_of(formset) if is_inner else ""
    return f"{family}{formset.instance.pk}" if family else str(formset.prefix)


def family_of(formset: Any) -> str:
    """Return what the names of a nested formset and of its cousins begin with."""
    match = NESTED.fullmatch(formset.prefix)
    return f"{formset.instance._meta.label_lower}/{match['own']}:" if match else ""


def of_parent(prefix: str, by_prefix: Mapping[str, T]) -> T | None:
    match = NESTED.fullmatch(prefix)
    return by_prefix.get(match["parent"]) if match else None


def has_rows(data: Mapping[str, Any], form_prefix: str) -> bool:
    """Whether any formset inside that form was submitted with a row."""
    return any(
        name.startswith(f"{form_prefix}-") and name.endswith("-TOTAL_FORMS") and data[name] != "0"
        for name in data
    )
