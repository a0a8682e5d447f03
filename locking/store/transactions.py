"""The commit boundary: a transaction of ours commits or raises, and its hooks come last.

This is the one place that knows of Django's private ``run_on_commit``.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from django.db import Error

from locking.exceptions import LockBackendError

if TYPE_CHECKING:
    from django.db.backends.base.base import BaseDatabaseWrapper

# As Django keeps it: the savepoints that it depends on, the function, and whether it is robust.
Hook = tuple[set[str], Callable[[], object], bool]

BROKEN = (
    "code that ran inside the write, such as a signal receiver, caught a database error or rolled "
    "the transaction back, so nothing was stored. Put the statement that may fail in its own "
    "transaction.atomic() block, and catch the error outside that block."
)

# Another execute wrapper may have put a comment first.
ROLLBACK = re.compile(
    r"(?:\s|/\*.*?\*/|--.*?\n)*+ROLLBACK(?:\s+(?:WORK|TRANSACTION))?(?P<to_savepoint>\s+TO\b)?",
    re.IGNORECASE | re.DOTALL,
)

_due: dict[BaseDatabaseWrapper, list[Hook]] = {}


@contextmanager
def hooks_last(connection: BaseDatabaseWrapper) -> Iterator[list[Hook]]:
    """Hold back the ``on_commit()`` hooks of our transactions until this block has ended.

    Django runs them as it leaves ``atomic()``. The code around that would then take a hook's
    exception for a failure of the write, which is stored by then.
    """
    if connection in _due:
        yield _due[connection]
        return
    due = _due[connection] = []
    try:
        yield due
    finally:
        del _due[connection]
        for _, function, robust in due:
            connection.on_commit(function, robust)  # With no transaction open, this calls it.


def has_hooks(connection: BaseDatabaseWrapper) -> bool:
    return bool(connection.run_on_commit)


def wrap_hooks(connection: BaseDatabaseWrapper, context: Callable[[], Any], first: int = 0) -> None:
    """Have each waiting ``on_commit()`` hook run inside a new ``@contextmanager`` of this kind."""
    hooks = connection.run_on_commit
    hooks[first:] = [(points, context()(hook), robust) for points, hook, robust in hooks[first:]]


@contextmanager
def wrapping_hooks(connection: BaseDatabaseWrapper, context: Callable[[], Any]) -> Iterator[None]:
    """The same for the hooks that the block leaves waiting."""
    first = len(connection.run_on_commit)
    yield
    wrap_hooks(connection, context, first)


def take_hooks(connection: BaseDatabaseWrapper) -> list[Hook]:
    hooks, connection.run_on_commit = connection.run_on_commit, []
    return hooks


class Watch:
    """An execute wrapper that notices when a project's code has broken our transaction.

    Django would roll such a transaction back and say nothing, and so would PostgreSQL's COMMIT.
    MariaDB and SQLite may have rolled it back already, and would go on with the next statement.
    """

    def __init__(
        self,
        connection: BaseDatabaseWrapper,
        commits: bool,
        is_aborted: Callable[[], bool],
        is_open: Callable[[], bool],
    ) -> None:
        self._connection, self._is_aborted, self._is_open = connection, is_aborted, is_open
        # Whether this is the transaction itself, and not a savepoint in another.
        self.commits = commits
        self._failure: Error | None = None
        self._in_doubt = False

    def __call__(self, execute: Callable[..., Any], sql: Any, *args: Any) -> Any:
        rollback = ROLLBACK.match(sql) if isinstance(sql, str) else None
        if not rollback:
            self.require_intact()
        elif not rollback["to_savepoint"]:  # Which is how a transaction is mended.
            self._in_doubt = True
        try:
            return execute(sql, *args)
        except Error as error:
            self._failure, self._in_doubt = error, True
            raise

    def require_intact(self) -> None:
        connection = self._connection
        if connection.needs_rollback or connection.closed_in_transaction or self._is_aborted():
            raise LockBackendError(BROKEN) from self._failure
        if self._in_doubt and not self._is_open():
            connection.needs_rollback = True
            raise LockBackendError(BROKEN) from self._failure
