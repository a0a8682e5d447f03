"""The work of a merge is bounded. It is counted in lines of Python run, so no clock is needed."""

import random
import sys

import pytest

from locking.forms.threeway import alignment, differences, merge_text, passages


def steps(function, *arguments):
    count = 0

    def trace(frame, event, argument):
        nonlocal count
        count += 1
        return trace

    previous = sys.gettrace()
    sys.settrace(trace)
    try:
        function(*arguments)
    finally:
        sys.settrace(previous)
    return count


def edited(items, gap="\n"):
    mine, theirs = list(items), list(items)
    mine[1], mine[-9], theirs[9], theirs[-2] = "mine", "mine too", "theirs", "theirs too"
    return [gap.join(version) for version in (items, mine, theirs)]


def shuffled(items):
    return ["\n".join(random.Random(seed).sample(items, len(items))) for seed in range(3)]


SHAPES = {
    "one line repeated": lambda size: edited(["same"] * size),
    "alternating": lambda size: edited(["tick", "tock"] * (size // 2)),
    "one long line": lambda size: edited(["Same again."] * size, " "),
    "all changed": lambda size: ["\n".join(f"{x}{n}" for n in range(size)) for x in "abc"],
    "shuffled": lambda size: shuffled([f"line {n}" for n in range(size)]),
    "shuffled repeats": lambda size: shuffled(["tick", "tock"] * (size // 2)),
    "deep markup": lambda size: edited(["<div>"] * (size // 2) + ["</div>"] * (size // 2), ""),
}


@pytest.mark.parametrize("shape", SHAPES)
def test_four_times_the_text_is_not_sixteen_times_the_work(shape, monkeypatch):
    monkeypatch.setattr(alignment, "STEPS", 3_000)  # So that short texts can exhaust it.

    def work(base, mine, theirs):
        merge_text(base, mine, theirs)
        differences(mine, theirs)

    assert steps(work, *SHAPES[shape](480)) < 5 * steps(work, *SHAPES[shape](120))


def test_a_few_edits_among_100_000_equal_lines_all_stay():
    base, mine, theirs = edited(["same"] * 100_000)
    expected = mine.split("\n")
    expected[9], expected[-2] = "theirs", "theirs too"
    assert merge_text(base, mine, theirs).resolve([]).split("\n") == expected


@pytest.mark.parametrize(
    ("module", "limit", "gap"),
    [(alignment, "STEPS", "\n"), (passages, "MAX_LINES", "\n"), (passages, "MAX_MARKS", ". ")],
)
def test_past_a_limit_the_clash_is_wider_and_nothing_is_lost(module, limit, gap, monkeypatch):
    monkeypatch.setattr(module, limit, 10)
    base, mine, theirs = edited([f"line {number}" for number in range(30)], gap)
    mine, theirs = f"first{gap}{mine}", f"{theirs}{gap}last"
    merged = merge_text(base, mine, theirs)
    assert [merged.resolve([side]) for side in ("mine", "theirs")] == [mine, theirs]
