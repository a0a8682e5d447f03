"""Merging parsed JSON, and sets of choices."""

import json
from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

from locking.forms.threeway.results import Clash, Merged, Side

ABSENT: Any = object()


def merge_sets(base: Sequence[str], mine: Sequence[str], theirs: Sequence[str]) -> list[str]:
    """Apply both sides' additions and removals. What stays comes first, then mine, then theirs."""
    removed = set(base) - (set(mine) & set(theirs))
    return [item for item in dict.fromkeys([*base, *mine, *theirs]) if item not in removed]


class _Entry(NamedTuple):
    """One key of the merged value. They form a flat list, as recursion would limit the depth."""

    parent: int  # The position of the entry for the object that holds it.
    key: Any
    options: tuple[Any, ...]  # Empty for a merged object; one if agreed, and two for a clash.


def merge_json(base: Any, mine: Any, theirs: Any) -> Merged:
    """Merge objects key by key. Anything else, a list too, is one value."""
    entries: list[_Entry] = []
    pending = [(-1, None, base, mine, theirs)]
    while pending:
        parent, key, base, mine, theirs = pending.pop()
        options: tuple[Any, ...] = ()
        if isinstance(mine, dict) and isinstance(theirs, dict):
            base = base if isinstance(base, dict) else {}
            for name in reversed(_keys(base, mine, theirs)):
                old, my, their = (side.get(name, ABSENT) for side in (base, mine, theirs))
                pending.append((len(entries), name, old, my, their))
        elif _same(base, theirs) or _same(mine, theirs):
            options = (mine,)
        else:
            options = (theirs,) if _same(base, mine) else (mine, theirs)
        entries.append(_Entry(parent, key, options))
    clashes = [
        Clash(_show(entry.options[0]), _show(entry.options[1]), path=_path(entries, entry))
        for entry in entries
        if len(entry.options) == 2
    ]
    return Merged(clashes, partial(_build, entries))


def _build(entries: list[_Entry], sides: Sequence[Side]) -> Any:
    chosen = iter(sides)
    values: list[Any] = []
    for parent, key, options in entries:
        value = options[len(options) == 2 and next(chosen) == "theirs"] if options else {}
        if parent >= 0 and value is not ABSENT:
            values[parent][key] = value
        values.append(value)
    return values[0]


def _path(entries: list[_Entry], entry: _Entry) -> tuple[str, ...]:
    keys = []
    while entry.parent >= 0:
        keys.append(str(entry.key))
        entry = entries[entry.parent]
    return tuple(reversed(keys))


def _keys(base: dict[Any, Any], mine: dict[Any, Any], theirs: dict[Any, Any]) -> list[Any]:
    """Keep my order, unless the keys are as I found them. The other's new keys come last."""
    return list({**theirs, **mine} if list(mine) == list(base) else {**mine, **theirs})


def _same(first: Any, second: Any) -> bool:
    """Compare as ``==`` does, except that True is not 1, NaN is NaN, and any depth will do."""
    pending = [(first, second)]
    while pending:
        one, other = pending.pop()
        if one is other:
            continue
        if isinstance(one, dict) and isinstance(other, dict):
            if one.keys() != other.keys():
                return False
            pending += ((value, other[key]) for key, value in one.items())
        elif isinstance(one, list | tuple) and isinstance(other, list | tuple):
            if len(one) != len(other):
                return False
            pending += zip(one, other, strict=True)
        elif (
            isinstance(one, bool)
            or isinstance(other, bool)
            or (one != other and (one == one or other == other))
        ):
            return False
    return True


def _show(value: Any) -> str:
    if value is ABSENT:
        return ""
    try:
        return json.dumps(value, ensure_ascii=False, default=str)
    except RecursionError:
        return "{…}" if isinstance(value, dict) else "[…]"
