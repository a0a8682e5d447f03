"""The instances that a write has in hand, whose versions it moves and, if it fails, puts back."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import cached_property

from django.db.models import Model

from locking.tables import Row, cached_wholes, row_of
from locking.versions import knows_version, set_version, version_in_memory

# An instance, and a version that it had.
Mark = tuple[Model, int | None]


class Copies:
    def __init__(self, given: Sequence[Model]) -> None:
        self.instances = [obj for each in given for obj in (each, *cached_wholes(each))]
        self._versioned = list(filter(knows_version, self.instances))
        self._marks: list[Mark] = [(obj, version_in_memory(obj)) for obj in self._versioned]

    def follow(self, moves: Mapping[Row, tuple[int, int]]) -> list[Mark]:
        """Move along the copies that were at a row's old version. Return what they were."""
        marks: list[Mark] = []
        for row, (old, new) in moves.items():
            for instance in self._by_row.get(row, ()):
                if version_in_memory(instance) == old:
                    set_version(instance, new)
                    marks.append((instance, old))
        return marks

    def remember(self, marks: Sequence[Mark]) -> None:
        self._marks += marks

    def restore(self) -> None:
        for instance, version in reversed(self._marks):
            set_version(instance, version)

    @cached_property
    def _by_row(self) -> Mapping[Row | None, list[Model]]:
        by_row = defaultdict(list)
        for instance in self._versioned:
            by_row[row_of(instance)].append(instance)
        return by_row
