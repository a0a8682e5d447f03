"""What a merge returns."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

Side = Literal["mine", "theirs"]
Piece = str | tuple[str, str]


@dataclass(frozen=True)
class Clash:
    """One passage or key that both changed differently.

    For JSON, ``mine`` and ``theirs`` are JSON text, and empty where the key is absent.
    """

    mine: str
    theirs: str
    path: tuple[str, ...] = ()  # JSON: the keys that lead to it.


@dataclass(frozen=True)
class Merged:
    """A merged value, which may still need a choice for each of its clashes."""

    clashes: Sequence[Clash]
    _build: Callable[[Sequence[Side]], Any] = field(repr=False, compare=False)
    # Text only: agreed text, and (mine, theirs) for each clash, in order.
    pieces: list[Piece] = field(default_factory=list)

    def resolve(self, sides: Sequence[Side]) -> Any:
        """Return the whole value, given one side for each clash."""
        if len(sides) != len(self.clashes):
            raise ValueError(f"Got {len(sides)} sides for {len(self.clashes)} clashes.")
        for side in sides:
            if side not in ("mine", "theirs"):
                raise ValueError(f"A side is 'mine' or 'theirs', not {side!r}.")
        return self._build(sides)


def join_pieces(pieces: Sequence[Piece], sides: Sequence[Side]) -> str:
    chosen = iter(sides)
    return "".join(
        piece if isinstance(piece, str) else piece[next(chosen) == "theirs"] for piece in pieces
    )
