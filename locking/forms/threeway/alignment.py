"""Finding where two lists differ, with a limit on the work.

``difflib`` is quadratic on repetitive input, and cannot be told to give up.
"""

from bisect import bisect_left
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from typing import NamedTuple

STEPS = 400_000


class Hunk(NamedTuple):
    """``old[start:end]`` became ``new[new_start:new_end]``."""

    start: int
    end: int
    new_start: int
    new_end: int

    @property
    def removed(self) -> int:
        return self.end - self.start

    @property
    def added(self) -> int:
        return self.new_end - self.new_start


Pairs = list[tuple[int, int]]


class Budget:
    """Steps, rather than seconds, so that the same texts always merge in the same way."""

    def __init__(self) -> None:
        self.left = STEPS

    def spend(self, steps: int) -> bool:
        if steps > self.left:
            return False
        self.left -= steps
        return True


def common_length(old: Sequence[str], new: Sequence[str], i: int = 0, j: int = 0) -> int:
    """Count the equal items from ``old[i]`` and ``new[j]`` on, by slices, which is quicker."""
    most = min(len(old) - i, len(new) - j)
    length, stride = 0, 1
    while stride := min(stride, most - length):
        if old[i + length : i + length + stride] == new[j + length : j + length + stride]:
            length += stride
            stride *= 2
        else:
            most = length + stride - 1
            stride //= 2
    return length


def common_ends(old: Sequence[str], new: Sequence[str]) -> tuple[int, int]:
    """Count the equal items at the start, and then at the end of what is left."""
    head = common_length(old, new)
    return head, common_length(old[head:][::-1], new[head:][::-1])


def align(
    old: list[str],
    new: list[str],
    budget: Budget,
    pair_up: Callable[[list[str], list[str], Budget], Pairs] | None = None,
) -> list[Hunk]:
    """Return the hunks in order. What the budget does not stretch to is left as one wide hunk.

    ``pair_up`` may say which items belong together in a stretch that has no landmark.
    """
    hunks = []
    pending = [Hunk(0, len(old), 0, len(new))]
    while pending:
        start, end, new_start, new_end = pending.pop()
        head, tail = common_ends(old[start:end], new[new_start:new_end])
        hunk = Hunk(start + head, end - tail, new_start + head, new_end - tail)
        size = hunk.removed + hunk.added
        pairs: Pairs = []
        if hunk.removed and hunk.added and size > 2 and budget.spend(20 + size):
            these, those = old[hunk.start : hunk.end], new[hunk.new_start : hunk.new_end]
            pairs = (
                _landmarks(these, those)
                or (pair_up(these, those, budget) if pair_up else [])
                or _fewest_edits(these, those, budget)
            )
        if pairs:
            parts = list(islice(_around(hunk, pairs, these, those), budget.left // 10 + 1))
            if budget.spend(10 * len(parts)):
                pending += reversed(parts)
                continue
        if size:
            hunks.append(hunk)
    return hunks


def _around(hunk: Hunk, pairs: Pairs, old: list[str], new: list[str]) -> Iterator[Hunk]:
    """Cut a hunk at its pairs. A pair of unequal items is a hunk of its own."""
    x, y = hunk.start, hunk.new_start
    next_i = next_j = 0
    for i, j in [*pairs, (len(old), len(new))]:
        if i > next_i or j > next_j:
            yield Hunk(x + next_i, x + i, y + next_j, y + j)
        if i < len(old) and old[i] != new[j]:
            yield Hunk(x + i, x + i + 1, y + j, y + j + 1)
        next_i, next_j = i + 1, j + 1


def _landmarks(old: list[str], new: list[str]) -> Pairs:
    """Pair the items that occur once in each list: as many as are in the same order in both."""
    in_old, in_new = Counter(old), Counter(new)
    places = {item: j for j, item in enumerate(new) if in_new[item] == 1}
    pairs = [
        (i, places[item]) for i, item in enumerate(old) if item in places and in_old[item] == 1
    ]
    ends: list[int] = []  # The lowest place at which a rising run of each length can end.
    lengths = []
    for _, j in pairs:
        length = bisect_left(ends, j)
        ends[length : length + 1] = (j,)
        lengths.append(length)
    rising: Pairs = []
    wanted = len(ends) - 1
    for pair, length in zip(reversed(pairs), reversed(lengths), strict=True):
        if length == wanted:
            rising.append(pair)
            wanted -= 1
    return rising[::-1]


def _fewest_edits(old: list[str], new: list[str], budget: Budget) -> Pairs:
    """Pair equal items by Ukkonen's method, which is quick where edits are few.

    A replacement counts as one edit. If it counted as two, then among equal lines an edited line
    would look just like an insertion here and a deletion anywhere else.
    """
    if set(old).isdisjoint(new):
        return []
    # For each number of edits, and each diagonal j - i: the furthest i, the i at which its run of
    # equal items began, and the diagonal before.
    rounds = [{0: (common_length(old, new), 0, 0)}]
    goal = len(new) - len(old)
    while rounds[-1].get(goal, (-1,))[0] < len(old):
        last, reached = rounds[-1], {}
        for diagonal in range(max(-len(rounds), -len(old)), min(len(rounds), len(new)) + 1):
            began, source = -1, 0
            for origin, step in ((diagonal, 1), (diagonal + 1, 1), (diagonal - 1, 0)):
                i = last[origin][0] + step if origin in last else -1
                if began < i <= min(len(old), len(new) - diagonal):
                    began, source = i, origin
            if began >= 0:
                length = common_length(old, new, began, began + diagonal)
                if not budget.spend(5 + 2 * length.bit_length() + length // 16):
                    return []
                reached[diagonal] = (began + length, began, source)
        rounds.append(reached)
    pairs: Pairs = []
    for reached in reversed(rounds):
        end, began, source = reached[goal]
        pairs += [(i, i + goal) for i in range(end - 1, began - 1, -1)]
        goal = source
    return pairs[::-1]
