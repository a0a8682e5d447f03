"""Text that one side moved: its old place and its new one must be chosen together.

A choice about one of them alone would leave the text in both places, or in neither.
"""

from bisect import bisect_right
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import pairwise

from locking.forms.threeway.changes import Change
from locking.forms.threeway.combining import Stretch, as_one_clash
from locking.forms.threeway.passages import prose, words

MAX_COMPARED = 2_000  # Passages of one side that are looked for one by one.
SAMPLE = 200  # The characters of a passage that are compared.
WordPairs = set[tuple[str, str]]


class Moves:
    def __init__(self, base: list[str], mine: list[Change], theirs: list[Change]) -> None:
        self.base, self.mine, self.theirs = base, mine, theirs

    @cached_property
    def bonds(self) -> list[list[int]]:
        """Groups of places in the base, between which one side carried text."""
        shared = set(self.mine) & set(self.theirs)
        return [
            sorted(change.start for change in bond)
            for changes in (self.mine, self.theirs)
            if len(changes) > 1
            for bond in _bonds(self.base, changes)
            if len(set(bond)) > 1 and not shared.issuperset(bond)
        ]

    def keep_together(self, stretches: list[Stretch]) -> list[Stretch]:
        """Widen each clash over the other end of every move that has one end in it.

        Do so too where both removed a passage, since one of them may only have moved it.
        """
        if not any(stretch.merged is None or stretch.both_removed for stretch in stretches):
            return stretches
        starts = [stretch.start for stretch in stretches]
        lowest, highest = list(range(len(starts))), list(range(len(starts)))
        bonded = set()
        for bond in self.bonds:
            ends = [bisect_right(starts, place) - 1 for place in bond]
            bonded.update(ends)
            for end in ends:
                lowest[end], highest[end] = min(lowest[end], ends[0]), max(highest[end], ends[-1])
        groups: list[tuple[int, int]] = []
        index = 0
        while index < len(stretches):
            first = last = index
            if stretches[index].merged is None or stretches[index].both_removed:
                low, high = lowest[index], highest[index]
                while low < first or last < high:
                    if low < first:
                        taken = first = groups.pop()[0]
                    else:
                        taken = last = last + 1
                    low, high = min(low, lowest[taken]), max(high, highest[taken])
            groups.append((first, last))
            index = last + 1
        return [
            as_one_clash(stretches[first : last + 1])
            if first < last or (first in bonded and stretches[first].both_removed)
            else stretches[first]
            for first, last in groups
        ]


def _bonds(base: list[str], changes: list[Change]) -> Iterator[Sequence[Change]]:
    for find in (_moved, _moved_and_edited, _rewrapped):
        for bond in find(base, changes):
            yield bond
            if bond is changes:  # All are bound together, so there is no more to find.
                return


def _moved(base: list[str], changes: list[Change]) -> Iterator[Sequence[Change]]:
    removed = [set(change.removed(base)) for change in changes]
    added = [set(change.added) for change in changes]
    moved = set().union(*removed) & set().union(*added)
    if len(moved) > MAX_COMPARED:
        yield changes
        return
    moved = prose(moved)
    places = defaultdict(list)
    for index, (went, came) in enumerate(zip(removed, added, strict=True)):
        for passage in (went ^ came) & moved:
            places[passage].append(index)
    for indexes in set(map(tuple, places.values())):
        yield [changes[index] for index in indexes]


def _moved_and_edited(base: list[str], changes: list[Change]) -> Iterator[Sequence[Change]]:
    """Match passages that left with passages that came, by the pairs of words that they share."""
    left: list[tuple[int, WordPairs]] = []
    came: dict[tuple[str, str], int] = {}
    allowance = MAX_COMPARED
    # Edits come last: they are the least likely to be moves, and there may be thousands.
    for index, change in sorted(enumerate(changes), key=lambda item: item[1].is_edit):
        if allowance <= 0:
            break
        old, new = (
            [_word_pairs(passage) for passage in prose(passages[: MAX_COMPARED // 8])]
            for passages in (change.removed(base), change.added)
        )
        allowance -= len(old) + len(new)
        left += [(index, pairs) for pairs in _strangers(old, new)]
        for pairs in _strangers(new, old):
            came.update(dict.fromkeys(pairs, index))
    for index, pairs in left:
        for other, votes in Counter(came[pair] for pair in pairs if pair in came).items():
            if 2 * votes >= len(pairs):
                yield changes[index], changes[other]


def _word_pairs(passage: str) -> WordPairs:
    return set(pairwise(["", *words(passage[:SAMPLE])]))


def _strangers(these: list[WordPairs], those: list[WordPairs]) -> list[WordPairs]:
    known = set().union(*those)
    return [pairs for pairs in these if 2 * len(pairs & known) < len(pairs)]


def _rewrapped(base: list[str], changes: list[Change]) -> Iterator[Sequence[Change]]:
    """Find passages that were split, joined or rewrapped, so that some words are now next door."""
    worded = [change for change in changes if change.added or change.growth]
    for left, right in pairwise(worded):
        if right.start - left.end <= 1:
            old_end, new_end = (
                words(" ".join(p)[-SAMPLE:]) for p in (left.removed(base), left.added)
            )
            old, new = (words(" ".join(p)[:SAMPLE]) for p in (right.removed(base), right.added))
            if _crossed(old_end, new_end, old, new) or _crossed(new_end, old_end, new, old):
                yield left, right


def _crossed(
    left: list[str], left_after: list[str], right: list[str], right_after: list[str]
) -> bool:
    """Whether most words that the left passage lost, from its end, are now in the right one."""
    if not left or left[-1:] == left_after[-1:] or set(left[-3:]).isdisjoint(right_after):
        return False
    lost = Counter(left) - Counter(left_after)
    return 2 * (lost & (Counter(right_after) - Counter(right))).total() > lost.total()
