"""Keeping a text that is a whole JSON or XML document valid, whichever sides are chosen."""

import json
from collections.abc import Callable, Sequence
from itertools import product
from typing import Any
from xml.parsers import expat

from locking.forms.threeway.results import Piece, Side, join_pieces

MAX_CLASHES = 8
MAX_PARSED = 8_000_000  # Characters, over all the combinations of choices.
SIDES: tuple[Side, Side] = ("mine", "theirs")
Check = Callable[[str], bool]


def format_of(mine: str, theirs: str) -> Check | None:
    """Return the strictest check that both sides pass."""
    checks = (_is_json_with_unique_keys, _is_json, _is_xml_with_namespaces, _is_xml)
    return next((check for check in checks if check(mine) and check(theirs)), None)


def always_valid(pieces: Sequence[Piece], is_valid: Check | None) -> bool:
    """Try every combination of choices. If they are too many to try, the answer is no."""
    if is_valid is None:
        return True
    clashes = sum(not isinstance(piece, str) for piece in pieces)
    size = sum(len(piece) if isinstance(piece, str) else max(map(len, piece)) for piece in pieces)
    if clashes > MAX_CLASHES or (clashes > 1 and size << clashes > MAX_PARSED):
        return False
    texts = (join_pieces(pieces, sides) for sides in product(SIDES, repeat=clashes))
    return all(map(is_valid, texts))


def _is_json(text: str, **options: Any) -> bool:
    try:
        json.loads(text, **options)
    except (ValueError, RecursionError):
        return False
    return True


def _is_json_with_unique_keys(text: str) -> bool:
    """If both added one key at different places, a parser would drop one of the values."""

    def refuse_repeats(pairs: list[tuple[str, Any]]) -> None:
        if len(dict(pairs)) < len(pairs):
            raise ValueError

    return _is_json(text, object_pairs_hook=refuse_repeats)


def _is_xml(text: str, namespace_separator: str | None = None) -> bool:
    parser = expat.ParserCreate(namespace_separator=namespace_separator)
    if "<!ENTITY" in text:
        return False  # A few lines of these can expand to gigabytes.
    try:
        parser.Parse(text, True)
    except (expat.ExpatError, ValueError):
        return False
    return True


def _is_xml_with_namespaces(text: str) -> bool:
    return _is_xml(text, " ")
