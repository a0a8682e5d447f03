"""Laying two sides' changes over one base."""

from bisect import bisect_left, bisect_right
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import chain, pairwise

from locking.forms.threeway.changes import Change
from locking.forms.threeway.passages import is_tag, words

Span = tuple[int, int]


@dataclass(frozen=True)
class Stretch:
    """A part of the text: each side's tokens, and the merged text unless they clash."""

    mine: list[str]
    theirs: list[str]
    merged: str | None


def as_one_clash(stretches: Sequence[Stretch]) -> Stretch:
    return Stretch(
        list(chain.from_iterable(stretch.mine for stretch in stretches)),
        list(chain.from_iterable(stretch.theirs for stretch in stretches)),
        None,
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
    contested = [r for r in _regions(mine, theirs, ties) if _is_contested(base, r)]
    for own, other in ((mine, theirs), (theirs, mine)):
        ties += _moved(base, contested, own, other)
        ties += _rewrapped(base, contested, own, other)
    stretches = []
    done = 0
    for region in _regions(mine, theirs, ties):
        untouched = base[done : region.start]
        stretches += [Stretch(untouched, untouched, "".join(untouched)), _merge(base, region)]
        done = region.end
    return [*stretches, Stretch(base[done:], base[done:], "".join(base[done:]))]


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
    return Stretch(mine, theirs, None if merged is None else "".join(merged))


def _apply(base: list[str], region: _Region, changes: list[Change]) -> list[str]:
    tokens: list[str] = []
    done = region.start
    for change in changes:
        tokens += base[done : change.start]
        tokens += change.new
        done = change.end
    return tokens + base[done : region.end]


def _is_contested(base: list[str], region: _Region) -> bool:
    """Whether the sides clash here, or both removed one passage."""
    if not (region.mine and region.theirs):
        return False
    changes = sorted(region.mine + region.theirs)
    overlap = any(right.start | 1 < left.end for left, right in pairwise(changes))
    return overlap or _merge(base, region).merged is None


# Neighbours: changes that share only the gap between them.


def _chain(base: list[str], region: _Region) -> list[str] | None:
    """Join changes that merely meet, or that delete the same passages. None if any do more."""

    def order(change: Change) -> tuple[int, int, bool, bool]:
        # At one place: the end of the line before, then whole lines, then the start of the next.
        starts_line = _breaks(base, change.start, change.new[0], edge=0)
        ends_line = _breaks(base, change.end - 1, change.new[-1], edge=len(base) - 1)
        return change.start, change.end, starts_line, not ends_line

    left, *others = sorted({*region.mine, *region.theirs}, key=order)
    tokens = list(left.new)
    for right in others:
        if left.is_deletion and right.is_deletion and right.start < left.end - 1:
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
                if right and right != left and _prose(left.added) & _prose(right.added):
                    yield left.start, right.end


def _moved(
    base: list[str], contested: list[_Region], own: list[Change], other: list[Change]
) -> Iterator[Span]:
    """One moved a passage that the other edited, deleted or moved elsewhere.

    A choice about the old place alone would leave the passage there twice, or undo its deletion.
    """
    shared = set(other)
    arrivals: dict[str, Span] = {}
    for change in own:
        if change not in shared:
            for passage in _prose(change.added):
                arrivals[passage] = (arrivals.get(passage, (change.start,))[0], change.end)
    for region in contested:
        for change in _within(own, region):
            for passage in arrivals.keys() & change.removed(base):
                start, end = arrivals[passage]
                yield min(start, region.start), max(end, region.end)


def _rewrapped(
    base: list[str], contested: list[_Region], own: list[Change], other: list[Change]
) -> Iterator[Span]:
    """One split, joined or rewrapped a contested passage, so some of its words are next door."""
    shared = set(other)
    worded = [change for change in own if change.added or change.growth]
    seen: set[int] = set()
    starts = [change.start for change in worded]
    for region in contested:
        first, last = bisect_left(starts, region.start), bisect_left(starts, region.end) - 1
        for index, step in ((first - 1, -1), (last, 1)):
            while first <= last and 0 <= index < len(worded) - 1 and index not in seen:
                seen.add(index)
                left, right = worded[index : index + 2]
                if {left, right} <= shared or not _words_crossed(base, left, right):
                    break
                yield left.start, right.end
                index += step


def _words_crossed(base: list[str], left: Change, right: Change) -> bool:
    if right.start - left.end > 1:
        return False
    old_left, new_left = (words(" ".join(p)[-1000:]) for p in (left.removed(base), left.added))
    old_right, new_right = (words(" ".join(p)[:1000]) for p in (right.removed(base), right.added))
    return _crossed(old_left, new_left, old_right, new_right) or _crossed(
        new_left, old_left, new_right, old_right
    )


def _crossed(left: list[str], left_after: list[str], right: list[str], after: list[str]) -> bool:
    """Whether most of the words that the left passage lost have turned up in the right one."""
    lost, gained = Counter(left) - Counter(left_after), Counter(after) - Counter(right)
    return bool(left) and left[-1] in lost & gained and 2 * (lost & gained).total() > lost.total()


def _within(changes: list[Change], region: _Region) -> list[Change]:
    first = bisect_left(changes, region.start, key=lambda change: change.start)
    return changes[first : bisect_left(changes, region.end, key=lambda change: change.start)]


def _prose(passages: Sequence[str]) -> set[str]:
    return {passage for passage in set(passages) if passage.strip() and not is_tag(passage)}
