"""Remembers which versions a connection has moved by deleting the far side of a link.

Deleting a tag takes its links along, and so moves the version of each article that had it. The
delete has no way to reach the caller's copies of those articles, and yet none of their columns is
outdated. So that caller's copy at the old version counts as one at the new.
"""

from __future__ import annotations

from itertools import islice
from weakref import WeakKeyDictionary

from django.db import connections
from django.db.backends.base.base import BaseDatabaseWrapper

from locking.rows.tables import Row
from locking.rows.versions import Moves, follows_the_clock

# For each connection. A copy whose move has been forgotten is simply outdated.
MAX_REMEMBERED = 10_000

_next: WeakKeyDictionary[BaseDatabaseWrapper, dict[tuple[Row, int | None], int]]
_next = WeakKeyDictionary()


def remember(moves: Moves, using: str) -> None:
    known = _next.setdefault(connections[using], {})
    for row, (old, new) in moves.items():
        # After a rollback, a counter would give the same number to somebody's real change.
        if row.table.version and follows_the_clock(row.table.version):
            known[row, old] = new
    for oldest in list(islice(known, max(0, len(known) - MAX_REMEMBERED))):
        del known[oldest]


def leads_to(row: Row, version: int | None, stored: int | None, using: str) -> bool:
    """Whether a copy at the one version is as good as a copy at the other."""
    if version == stored:
        return True
    known = _next.get(connections[using], {})
    while isinstance(version, int) and (version := known.get((row, version))):
        if version == stored:
            return True
    return False
