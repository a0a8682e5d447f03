"""Merging text."""

from functools import partial
from itertools import groupby

from locking.forms.threeway.alignment import common_ends
from locking.forms.threeway.changes import find_changes
from locking.forms.threeway.combining import Stretch, as_one_clash, combine
from locking.forms.threeway.documents import always_valid, format_of
from locking.forms.threeway.moves import Moves
from locking.forms.threeway.nesting import keep_nesting
from locking.forms.threeway.passages import TooLong, split
from locking.forms.threeway.results import Clash, Merged, Piece, join_pieces

MAX_CLASHES = 100  # More become one: nobody answers so many, and each is a field of the form.
MAX_ROUNDS = 2


def merge_text(base: str, mine: str, theirs: str) -> Merged:
    r"""Merge by line, sentence and block tag. Line ends must already be ``"\n"``."""
    pieces = _merge(base, mine, theirs)
    clashes = [Clash(*piece) for piece in pieces if not isinstance(piece, str)]
    return Merged(clashes, partial(join_pieces, pieces), pieces)


def _merge(base: str, mine: str, theirs: str) -> list[Piece]:
    if base in (mine, theirs) or mine == theirs:
        return _pieces([Stretch([], [], theirs if mine == base else mine)])
    try:
        old, my_tokens, their_tokens = split(base), split(mine), split(theirs)
    except TooLong:
        return _pieces([Stretch(mine.splitlines(True), theirs.splitlines(True), None)])
    _strip_alike(old, my_tokens, their_tokens)
    changes = find_changes(old, my_tokens), find_changes(old, their_tokens)
    moves, is_valid = Moves(old, *changes), format_of(mine, theirs)
    stretches = moves.keep_together(combine(old, *changes))
    # Widening for one reason can call for widening for another.
    for _ in range(MAX_ROUNDS):
        nested = list(keep_nesting(stretches))
        stretches = moves.keep_together(nested)
        if len(stretches) < len(nested):
            continue
        clashes = [index for index, stretch in enumerate(stretches) if stretch.merged is None]
        pieces = _pieces(stretches)
        if len(clashes) <= MAX_CLASHES and always_valid(pieces, is_valid):
            return pieces
        if len(clashes) < 2:
            break
        first, end = clashes[0], clashes[-1] + 1
        stretches[first:end] = [as_one_clash(stretches[first:end])]
        stretches = moves.keep_together(stretches)
    return _pieces([Stretch(my_tokens, their_tokens, None)])


def _strip_alike(base: list[str], mine: list[str], theirs: list[str]) -> None:
    """If one side stripped an end of the text, as forms do, strip that end of all three.

    Otherwise a line that the other added after the last line break would lose that break, and
    run into the line before.
    """
    if min(len(base), len(mine), len(theirs)) > 1:
        for end in (0, -1):
            if base[end] and "" in (mine[end], theirs[end]):
                base[end] = mine[end] = theirs[end] = ""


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
        run = list(group)
        pieces += ["".join(map(str, run))] if agreed else run
    return pieces
