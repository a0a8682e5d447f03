"""Values that hold for a ``with`` block, even one that ends out of turn, as in a generator."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Generic, TypeVar

T = TypeVar("T")


@dataclass(eq=False, slots=True)
class Entry(Generic[T]):
    value: T
    abandoned: bool = False


class Scoped(Generic[T]):
    """A context variable with one value for each block that the running code is in.

    Resetting a plain variable would not do. When two generators take turns, the one that ends last
    would bring back the other's value. And an event loop closes an async generator in a task of
    its own, which cannot reach the context in which the block began.
    """

    def __init__(self, name: str) -> None:
        self._entries: ContextVar[tuple[Entry[T], ...]] = ContextVar(name, default=())

    def all(self) -> list[T]:
        """Return the values from the outermost block inwards."""
        return [entry.value for entry in self._entries.get() if not entry.abandoned]

    def get(self) -> T | None:
        """Return the innermost block's value."""
        for entry in reversed(self._entries.get()):
            if not entry.abandoned:
                return entry.value
        return None

    @contextmanager
    def set(self, value: T) -> Iterator[T]:
        entry = Entry(value)
        token = self._entries.set((*self._entries.get(), entry))
        try:
            yield value
        finally:
            others = tuple(e for e in self._entries.get() if e is not entry and not e.abandoned)
            try:
                self._entries.reset(token)
            except ValueError:  # The block began in another context, which still has the entry.
                entry.abandoned = True
            self._entries.set(others)
