"""Showing how two texts differ, word by word."""

import re
from collections.abc import Iterator
from itertools import groupby, islice
from typing import Literal

from locking.forms.threeway.alignment import Budget, align
from locking.forms.threeway.passages import WORD, TooLong, split

Kind = Literal["same", "old", "new", "fold"]
CONTEXT_WORDS = 6
CONTEXT_CHARACTERS = 60
_TOKEN = re.compile(rf"{WORD.pattern}|\s+|.", re.DOTALL)
_SPACED_WORD = re.compile(r"\s*\S+")


def differences(old: str, new: str) -> list[tuple[Kind, str]]:
    """Return what stayed, went and came, in order, with long unchanged stretches folded away."""
    runs = [
        (kind, "".join(text for _, text in group))
        for kind, group in groupby((i for i in _compare(old, new) if i[1]), key=lambda i: i[0])
    ]
    shown: list[tuple[Kind, str]] = []
    for index, (kind, text) in enumerate(runs):
        head = _first_words(text) if index or len(runs) == 1 else ""
        tail = _last_words(text) if index < len(runs) - 1 else ""
        if kind == "same" and len(text) > len(head) + len(tail) + CONTEXT_CHARACTERS // 2:
            shown += [("same", head), ("fold", "…"), ("same", tail)]
        else:
            shown.append((kind, text))
    return [item for item in shown if item[1]]


def _first_words(text: str) -> str:
    start = text[:CONTEXT_CHARACTERS]
    found = [match[0] for match in islice(_SPACED_WORD.finditer(start), CONTEXT_WORDS + 1)]
    if len(found) <= CONTEXT_WORDS and start == text:
        return text
    return "".join(found[:-1]) or start  # The last may have been cut short.


def _last_words(text: str) -> str:
    return _first_words(text[-CONTEXT_CHARACTERS - 1 :][::-1])[::-1]


def _compare(old: str, new: str) -> Iterator[tuple[Kind, str]]:
    """Compare passages first, so that only the words of those that differ cost anything."""
    try:
        before, after = _passages(old), _passages(new)
    except TooLong:
        before, after = old.splitlines(True), new.splitlines(True)
    budget = Budget()
    for same, went, came in _parts(before, after, Budget()):
        yield "same", same
        parts = [("", went, came)]
        if went and came and budget.spend(20 + (len(went) + len(came)) // 8):
            parts = _parts(_TOKEN.findall(went), _TOKEN.findall(came), budget)
        for same_words, old_words, new_words in parts:
            yield from (("same", same_words), ("old", old_words), ("new", new_words))


def _passages(text: str) -> list[str]:
    first, *tokens = split(text)
    return [first, *map(str.__add__, tokens[::2], tokens[1::2])]


def _parts(old: list[str], new: list[str], budget: Budget) -> list[tuple[str, str, str]]:
    """Return what stayed, then what went and what came in its place, again and again."""
    spans: list[list[int]] = []
    for start, end, new_start, new_end in align(old, new, budget):
        if spans and not "".join(old[spans[-1][1] : start]).strip(" "):
            spans[-1][1::2] = end, new_end  # A lone space would cut a new phrase into scraps.
        else:
            spans.append([start, end, new_start, new_end])
    parts = []
    done = 0
    for start, end, new_start, new_end in spans:
        same, went, came = old[done:start], old[start:end], new[new_start:new_end]
        parts.append(("".join(same), "".join(went), "".join(came)))
        done = end
    return [*parts, ("".join(old[done:]), "", "")]
