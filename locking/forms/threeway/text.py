"""Merging text."""

from collections.abc import Iterator
from functools import partial
from itertools import groupby

from locking.forms.threeway.alignment import common_ends
from locking.forms.threeway.changes import find_changes
from locking.forms.threeway.combining import Stretch, as_one_clash, combine
from locking.forms.threeway.documents import always_passes, checks_passed_by
from locking.forms.threeway.nesting import keep_nesting
from locking.forms.threeway.passages import TooLong, split
from locking.forms.threeway.results import Clash, Merged, Piece, join_pieces
from locking.forms.threeway.words import first_words, last_words

MAX_CLASHES = 100  # More become one: nobody answers so many, and each is a field of the form.


def merge_text(base: str, mine: str, theirs: str) -> Merged:
    r"""Merge by line, sentence and block tag. Line ends must already be ``"\n"``."""
    pieces = _merge(base, mine, theirs)
    agreed = ["", *(piece if isinstance(piece, str) else "" for piece in pieces), ""]
    clashes = [
        Clash(*piece, before=last_words(agreed[index]), after=first_words(agreed[index + 2]))
        for index, piece in enumerate(pieces)
        if not isinstance(piece, str)
    ]
    return Merged(clashes, partial(join_pieces, pieces), pieces)


def _merge(base: str, mine: str, theirs: str) -> list[Piece]:
    if base in (mine, theirs) or mine == theirs:
        return _pieces([Stretch([], [], theirs if mine == base else mine)])
    try:
        old, my_tokens, their_tokens = split(base), split(mine), split(theirs)
    except TooLong:
        return _pieces([Stretch(mine.splitlines(True), theirs.splitlines(True), None)])
    stretches = combine(old, find_changes(old, my_tokens), find_changes(old, their_tokens))
    checks = checks_passed_by(mine, theirs)
    for attempt in _ever_wider(list(keep_nesting(stretches))):
        pieces = _pieces(attempt)
        if always_passes(pieces, checks):
            return pieces
    return _pieces([Stretch(my_tokens, their_tokens, None)])


def _ever_wider(stretches: list[Stretch]) -> Iterator[list[Stretch]]:
    clashes = [index for index, stretch in enumerate(stretches) if stretch.merged is None]
    if len(clashes) <= MAX_CLASHES:
        yield stretches
    if len(clashes) > 1:
        first, end = clashes[0], clashes[-1] + 1
        fused = [*stretches[:first], as_one_clash(stretches[first:end]), *stretches[end:]]
        yield list(keep_nesting(fused))


def _pieces(stretches: list[Stretch]) -> list[Piece]:
    parts: list[Piece] = []
    for stretch in stretches:
        if stretch.merged is not None:
            parts.append(stretch.merged)
            continue
        head, tail = common_ends(stretch.mine, stretch.theirs)
        mine, theirs = ("".join(t[head : len(t) - tail]) for t in (stretch.mine, stretch.theirs))
        parts.append("".join(stretch.mine[:head]))
        parts.append(mine if mine == theirs else (mine, theirs))
        parts.append("".join(stretch.mine[len(stretch.mine) - tail :]))
    pieces: list[Piece] = []
    for agreed, group in groupby(filter(None, parts), key=lambda part: isinstance(part, str)):
        pieces += ["".join(map(str, group))] if agreed else group
    return pieces
