"""What one side did to the base, passage by passage."""

from dataclasses import dataclass, field

from locking.forms.threeway.alignment import Budget, Hunk, Pairs, align, common_length
from locking.forms.threeway.passages import is_tag, words

# Marks a passage of the base whose words are not known.
UNKNOWN = "\ufffc"
MAX_CHANGES = 2_500
MAX_COMPARISONS = 2_500  # Of each passage with each other one, in one changed stretch.


@dataclass(frozen=True, order=True)
class Change:
    """The base's tokens from ``start`` to ``end`` became ``new``.

    An edit covers one passage. Anything else starts and ends with a gap: an insertion turns a gap
    into gap, passage, gap, and a deletion does the reverse.
    """

    start: int
    end: int
    new: tuple[str, ...]
    # Among repeated passages: the tokens within which it could as well have been made.
    reach: tuple[int, int] | None = field(default=None, compare=False)

    @property
    def is_edit(self) -> bool:
        return self.start % 2 == 1

    @property
    def is_deletion(self) -> bool:
        return len(self.new) == 1 and self.growth < 0

    @property
    def growth(self) -> int:
        return len(self.new) - (self.end - self.start)

    @property
    def added(self) -> tuple[str, ...]:
        return self.new if self.is_edit else self.new[1::2]

    def removed(self, base: list[str]) -> list[str]:
        return base[self.start | 1 : self.end : 2]


def find_changes(base: list[str], side: list[str]) -> list[Change]:
    """Compare two results of ``split()``. The changes are in order, and do not overlap."""
    old, new = base[1::2], side[1::2]
    hunks = align(old, new, Budget(), _pair_similar)
    changes: list[Change] = []
    done = new_done = 0  # The tokens that are accounted for.
    for number, hunk in enumerate(hunks):
        reach = None
        if not (hunk.removed and hunk.added):
            floor = hunks[number - 1].end if number else 0
            ceiling = hunks[number + 1].start if number + 1 < len(hunks) else len(old)
            hunk, reach = _settle(hunk, floor, ceiling, base, side)
            hunks[number] = hunk
        start, end, new_start, new_end = (2 * index for index in hunk)
        if hunk.removed == hunk.added:
            continue  # Passage for passage, like the gaps between unchanged ones.
        if start < done:  # Two hunks that meet share a gap, so they are one change.
            previous = changes.pop()
            new_start -= len(previous.new) - 1
            start = previous.start
        changes += _one_for_one(base, done, side[new_done:new_start])
        changes.append(Change(start, end + 1, tuple(side[new_start : new_end + 1]), reach))
        done, new_done = end + 1, new_end + 1
    changes += _one_for_one(base, done, side[new_done:])
    if len(changes) > MAX_CHANGES:
        start, end = changes[0].start & ~1, changes[-1].end | 1
        return [Change(start, end, tuple(side[start : end + len(side) - len(base)]))]
    return changes


def _one_for_one(base: list[str], start: int, tokens: list[str]) -> list[Change]:
    changes: list[Change] = []
    index = 0
    while (index := index + common_length(base, tokens, start + index, index)) < len(tokens):
        if len(changes) == MAX_CHANGES:  # They will become one, so only their extent matters.
            index = len(tokens) - 1
        changes.append(Change(start + index, start + index + 1, (tokens[index],)))
        index += 1
    return changes


def _settle(
    hunk: Hunk, floor: int, ceiling: int, base: list[str], side: list[str]
) -> tuple[Hunk, tuple[int, int] | None]:
    """Slide an insertion or deletion to its most natural place, and say how far it could go.

    Otherwise a new ``<p>b</p>`` after ``<p>a</p>`` may be found as ``</p><p>b``.
    """
    tokens, first, last = (side, *hunk[2:]) if hunk.added else (base, *hunk[:2])
    left = right = 0
    while hunk.start + left > floor and (
        tokens[2 * (first + left) - 1] == tokens[2 * (last + left) - 1]
    ):
        left -= 1
    while hunk.end + right < ceiling and (
        tokens[2 * (first + right) + 1] == tokens[2 * (last + right) + 1]
    ):
        right += 1
    if left == right:
        return hunk, None

    shifts = range(max(left, right - 20), right + 1)
    # The gaps that would count as changed, if they stood before the hunk or after it.
    before = [base[2 * (hunk.start + s)] != side[2 * (hunk.new_start + s)] for s in shifts]
    after = [base[2 * (hunk.end + s)] != side[2 * (hunk.new_end + s)] for s in shifts]

    def naturalness(shift: int) -> tuple[int, int, int, int]:
        place = shifts.index(shift)
        changed_gaps = sum(before[:place]) + sum(after[place + 1 :])
        start, end = 2 * (first + shift), 2 * (last + shift)
        head, tail = tokens[start + 1], tokens[end - 1]
        opens = is_tag(head) * (-1 if "</" in head else 1)
        closes = is_tag(tail) * (1 if "</" in tail else -1)
        edges = (0, len(tokens) - 1)
        breaks = sum(2 if gap in edges else min(tokens[gap].count("\n"), 2) for gap in (start, end))
        return opens + closes, -changed_gaps, breaks, shift

    shift = max(shifts, key=naturalness)
    start, end = 2 * (hunk.start + left), 2 * (hunk.end + right) + 1
    passed = tokens[2 * (first + left) + 1 : 2 * (first + right) : 2]
    reach = None if all(map(is_tag, passed)) else (start, end)
    return Hunk(*(index + shift for index in hunk)), reach


def _pair_similar(old: list[str], new: list[str], budget: Budget) -> Pairs:
    """Tell an edited passage from a new one beside it, by the words that it kept."""
    comparisons = len(old) * len(new)
    if comparisons > MAX_COMPARISONS:
        return []
    if not budget.spend(10 * comparisons + sum(min(len(item), 1000) for item in old + new) // 8):
        return []
    old_words, new_words = ([set(words(item[:1000])) for item in items] for items in (old, new))

    def likeness(i: int, j: int) -> float:
        if old[i] == new[j]:
            return 0.2 if is_tag(old[i]) else 1
        if UNKNOWN in old[i]:  # If it was edited, taking it for deleted could hide a conflict.
            return 0 if is_tag(new[j]) else 0.99
        shared = 2 * len(old_words[i] & new_words[j]) / (len(old_words[i]) + len(new_words[j]) + 1)
        return shared if shared >= 0.4 and not is_tag(old[i]) else 0

    scores = [[likeness(i, j) for j in range(len(new))] for i in range(len(old))]
    best = [[0.0] * (len(new) + 1) for _ in range(len(old) + 1)]
    for i in reversed(range(len(old))):
        for j in reversed(range(len(new))):
            # The small bonus makes a replacement win a tie with an insertion and a deletion.
            paired = best[i + 1][j + 1] + scores[i][j] + 0.01
            best[i][j] = max(paired, best[i + 1][j], best[i][j + 1])
    pairs = []
    i = j = 0
    while i < len(old) and j < len(new):
        if best[i][j] == best[i + 1][j + 1] + scores[i][j] + 0.01:
            if scores[i][j]:
                pairs.append((i, j))
            i, j = i + 1, j + 1
        elif best[i][j] == best[i + 1][j]:
            i += 1
        else:
            j += 1
    return pairs
