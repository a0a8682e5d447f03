"""When a copy is current though its version differs from its row's, through the caller's own work.

Deleting a tag takes its links along, and so moves the version of each article that had it. The
delete has no way to reach the caller's copies of those articles, and yet none of their columns is
outdated. So that caller's copy at the old version counts as one at the new. The same goes for a
caller who holds a whole, and writes a part that it has not reached through that copy.

And a copy that has followed a move cannot see that a savepoint has since taken that move back. So
it also counts as a copy at the versions that it came from.
"""

from __future__ import annotations

from itertools import islice
from typing import Any
from weakref import WeakKeyDictionary

from django.core.signals import request_started
from django.db import connections
from django.db.backends.base.base import BaseDatabaseWrapper
from django.db.models import Model
from django.dispatch import receiver

from locking.rows.tables import Row
from locking.rows.versions import (
    Moves,
    follows_the_clock,
    set_version,
    version_in_memory,
    version_read,
)

# For each connection. A copy whose move has been forgotten is simply outdated.
MAX_REMEMBERED = 10_000
# For each copy, besides the version that it began with.
MAX_STEPS_BACK = 20

_next: WeakKeyDictionary[BaseDatabaseWrapper, dict[tuple[Row, int | None], int]]
_next = WeakKeyDictionary()


def remember_own(moves: Moves, using: str) -> None:
    known = _next.setdefault(connections[using], {})
    for row, (old, new) in moves.items():
        # After a rollback, a counter would give the same number to somebody's real change.
        if row.table.version and follows_the_clock(row.table.version):
            known[row, old] = new
    for oldest in list(islice(known, max(0, len(known) - MAX_REMEMBERED))):
        del known[oldest]


@receiver(request_started)
def _forget(**kwargs: Any) -> None:
    """A connection may serve many people in turn. To the next one, it is somebody else's change."""
    for connection in connections.all(initialized_only=True) if _next else ():
        _next.pop(connection, None)


def follow(instance: Model, new: int) -> None:
    earlier = (*_came_from(instance), version_in_memory(instance))
    set_version(instance, new)
    vars(instance._state)["came_from"] = new, (earlier[0], *earlier[1:][-MAX_STEPS_BACK:])


def counts_as(instance: Model, row: Row, stored: int | None, using: str) -> bool:
    """Whether the instance is as good as a copy of the row at the stored version."""
    version = version_read(instance)
    if version == stored or stored in _came_from(instance):
        return True
    known = _next.get(connections[using], {})
    while isinstance(version, int) and (version := known.get((row, version))):
        if version == stored:
            return True
    return False


def _came_from(instance: Model) -> tuple[int | None, ...]:
    reached, earlier = vars(instance._state).get("came_from", (None, ()))
    return earlier if reached == version_in_memory(instance) else ()
