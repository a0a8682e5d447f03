"""Merging parsed JSON, and sets of choices."""

import json
from collections.abc import Sequence
from typing import Any

from locking.forms.threeway.results import Clash, Merged, Side

MAX_DEPTH = 100  # An object below this depth is one value, so that the stack cannot overflow.
ABSENT: Any = object()


def merge_sets(base: Sequence[str], mine: Sequence[str], theirs: Sequence[str]) -> list[str]:
    """Apply both sides' additions and removals. What stays comes first, then mine, then theirs."""
    removed = set(base) - (set(mine) & set(theirs))
    return [item for item in dict.fromkeys([*base, *mine, *theirs]) if item not in removed]


def merge_json(base: Any, mine: Any, theirs: Any) -> Merged:
    """Merge objects key by key. Anything else, a list too, is one value."""
    clashes: list[Clash] = []

    def merge(base: Any, mine: Any, theirs: Any, path: tuple[str, ...]) -> Any:
        if isinstance(mine, dict) and isinstance(theirs, dict) and len(path) < MAX_DEPTH:
            old = base if isinstance(base, dict) else {}
            return _Object(
                (key, merge(*(o.get(key, ABSENT) for o in (old, mine, theirs)), (*path, str(key))))
                for key in _keys(old, mine, theirs)
            )
        if _same(base, theirs) or _same(mine, theirs):
            return mine
        if _same(base, mine):
            return theirs
        clashes.append(Clash(_show(mine), _show(theirs), path=path))
        return _Choice(len(clashes) - 1, mine, theirs)

    plan = merge(base, mine, theirs, ())
    return Merged(clashes, lambda sides: _build(plan, sides))


class _Object(dict[Any, Any]):
    """A merged object, which may hold choices and absent values."""


class _Choice:
    def __init__(self, number: int, mine: Any, theirs: Any) -> None:
        self.number = number
        self.values = {"mine": mine, "theirs": theirs}


def _build(plan: Any, sides: Sequence[Side]) -> Any:
    if isinstance(plan, _Choice):
        return plan.values[sides[plan.number]]
    if isinstance(plan, _Object):
        built = {key: _build(value, sides) for key, value in plan.items()}
        return {key: value for key, value in built.items() if value is not ABSENT}
    return plan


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
