"""Keeps a field's value as it was, and tells later whether it has changed."""

from __future__ import annotations

import copy
from typing import Any

from django.core.files import File
from django.db.models.fields.files import FieldFile


def same(first: Any, second: Any) -> bool:
    """Like ``==``, but as strict as JSON about ``True`` and ``1``, and aware of new uploads."""
    if isinstance(first, dict) and isinstance(second, dict):
        return first.keys() == second.keys() and all(same(first[k], second[k]) for k in first)
    if isinstance(first, list) and isinstance(second, list):
        return len(first) == len(second) and all(map(same, first, second))
    if isinstance(first, FieldFile) and not first._committed:  # type: ignore[attr-defined]
        return False
    if isinstance(first, bool) != isinstance(second, bool):
        return False
    try:
        equal = first == second
        return bool(equal.all() if hasattr(equal, "all") else equal)  # An array compares each item.
    except ValueError:  # Arrays of two shapes.
        return False


def detached(value: Any) -> Any:
    if isinstance(value, FieldFile):
        return value.name if value._committed else value  # type: ignore[attr-defined]
    if isinstance(value, memoryview):
        return bytes(value)
    return value if isinstance(value, File) else copy.deepcopy(value)
