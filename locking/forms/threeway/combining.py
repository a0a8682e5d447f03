"""Laying two sides' changes over one base."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import chain, pairwise

from locking.forms.threeway.changes import Change
from locking.forms.threeway.passages import prose

Span = tuple[int, int]


@dataclass(frozen=True)
class Stretch:
    """A part of the text: each side's tokens, and the merged text unless they clash."""

    mine: list[str]
    theirs: list[str]
    merged: str | None
    start: int = 0  # Where it begins in the base.
    both_removed: bool = False  # They agree that a passage of the base goes from here.


def as_one_clash(stretches: Sequence[Stretch]) -> Stretch:
    return Stretch(
        list(chain.from_iterable(stretch.mine for stretch in stretches)),
        list(chain.from_iterable(stretch.theirs for stretch in stretches)),
        None,
        stretches[0].start,
    )


@dataclass
class _Region:
    """Changes that overlap, and so must be judged together."""

    start: int
    end: int
    mine: list[Change] = field(default_factory=list)
    theirs: list[Change] = field(default_factory=list)
    tied: bool = False  # Its changes depend on each other, so only a person can combine them.


def combine(base: list[str], mine: list[Change], theirs: list[Change]) -> list[Stretch]:
    ties = [*_ambiguous(mine, theirs), *_ambiguous(theirs, mine), *_added_twice(mine, theirs)]
    stretches = []
    done = 0
    for region in _regions(mine, theirs, ties):
        stretches += [_untouched(base, done, region.start), _merge(base, region)]
        done = region.end
    return [*stretches, _untouched(base, done, len(base))]


def _untouched(base: list[str], start: int, end: int) -> Stretch:
    tokens = base[start:end]
    return Stretch(tokens, tokens, "".join(tokens), start)


def _regions(mine: list[Change], theirs: list[Change], ties: list[Span]) -> list[_Region]:
    parts = [
        *(_Region(change.start, change.end, mine=[change]) for change in mine),
        *(_Region(change.start, change.end, theirs=[change]) for change in theirs),
        *(_Region(start, end, tied=True) for start, end in ties),
    ]
    regions: list[_Region] = []
    for part in sorted(parts, key=lambda part: part.start):
        if regions and part.start < regions[-1].end:
            region = regions[-1]
            region.end = max(region.end, part.end)
            region.mine += part.mine
            region.theirs += part.theirs
            region.tied |= part.tied
        else:
            regions.append(part)
    return regions


def _merge(base: list[str], region: _Region) -> Stretch:
    mine, theirs = _apply(base, region, region.mine), _apply(base, region, region.theirs)
    merged: Sequence[str] | None
    if not region.theirs or mine == theirs:
        merged = mine
    elif not region.mine:
        merged = theirs
    else:
        merged = None if region.tied else _chain(base, region)
    removing = sorted(c for c in region.mine + region.theirs if c.start | 1 < c.end)
    both_removed = any(right.start | 1 < left.end for left, right in pairwise(removing))
    text = None if merged is None else "".join(merged)
    return Stretch(mine, theirs, text, region.start, both_removed)


def _apply(base: list[str], region: _Region, changes: list[Change]) -> list[str]:
    tokens: list[str] = []
    done = region.start
    for change in changes:
        tokens += base[done : change.start]
        tokens += change.new
        done = change.end
    return tokens + base[done : region.end]


# Neighbours: changes that share only the gap between them.


def _chain(base: list[str], region: _Region) -> list[str] | None:
    """Join changes that merely meet, or that delete the same passages. None if any do more."""

    def order(change: Change) -> tuple[int, int, bool, bool]:
        # At one place: the end of the line before, then whole lines, then the start of the next.
        starts_line = _breaks(base, change.start, change.new[0], edge=0)
        ends_line = _breaks(base, change.end - 1, change.new[-1], edge=len(base) - 1)
        return change.start, change.end, starts_line, not ends_line

    left, *others = sorted(sorted({*region.mine, *region.theirs}), key=order)
    tokens = list(left.new)
    for right in others:
        if left.is_deletion and right.is_deletion and right.start < left.end - 1:
            if (left.start, left.end) == (right.start, right.end):
                return None  # They differ in the gap that they leave.
            if right.end > left.end:
                if right.start == left.start or tokens[-1] == base[left.end - 1]:
                    tokens[-1] = right.new[0]
                left = right
            continue
        if right.is_edit or right.start != left.end - 1:
            return None
        if left.start == right.start and left.end == right.end:
            if order(left) == order(right) or not _on_different_lines(base, left, right):
                return None
        elif not _independent(base, left, right):
            return None
        gaps = [gap for gap in (tokens[-1], right.new[0]) if gap != base[right.start]]
        if len(gaps) == 2 and not (gaps[0] == gaps[1] and left.growth and right.growth):
            return None
        tokens[-1:] = [gaps[0] if gaps else base[right.start], *right.new[1:]]
        left = right
    return tokens


def _breaks(base: list[str], index: int, gap: str, edge: int) -> bool:
    """Whether ``gap``, standing at this index, is at the start or end of a line."""
    return "\n" in gap or index == edge


def _on_different_lines(base: list[str], left: Change, right: Change) -> bool:
    """Whether two insertions at one line break leave that break between them."""
    index, last = left.start, len(base) - 1
    return (
        ("\n" in base[index] or index in (0, last))
        and _breaks(base, index, left.new[-1], edge=last)
        and _breaks(base, index, right.new[0], edge=0)
        and "\n" in left.new[-1] + right.new[0]
    )


def _independent(base: list[str], left: Change, right: Change) -> bool:
    """Whether two changes that meet at a gap can both be made."""
    if left.growth > 0 and right.growth > 0:
        return False  # Both may have inserted at this very place.
    index, last = right.start, len(base) - 1
    if "\n" not in base[index] and index not in (0, last):
        return True
    # Whoever wrote on to a line that the other removed would find those words on another line.
    return (left.is_deletion or _breaks(base, index, left.new[-1], edge=last)) and (
        right.is_deletion or _breaks(base, index, right.new[0], edge=0)
    )


# Ties: spans whose changes do not overlap, and still cannot be taken one by one.


def _ambiguous(own: list[Change], other: list[Change]) -> Iterator[Span]:
    """Both added or removed among repeated passages, and nobody can tell if it was the same one."""
    shared = set(own) & set(other)
    rivals = [change for change in other if change.growth and change not in shared]
    starts, ends = [rival.start for rival in rivals], [rival.end for rival in rivals]
    for change in own:
        if change.reach and change not in shared:
            start, end = change.reach
            if bisect_right(ends, start) < bisect_left(starts, end):
                yield change.reach


def _added_twice(mine: list[Change], theirs: list[Change]) -> Iterator[Span]:
    """One put a passage in place of another, and the other put the same passage beside it."""
    for own, other in ((mine, theirs), (theirs, mine)):
        starting_at = {change.start: change for change in other}
        for left in own:
            for right in (starting_at.get(left.end - 1), starting_at.get(left.end)):
                if right and right != left and prose(set(left.added) & set(right.added)):
                    yield left.start, right.end
