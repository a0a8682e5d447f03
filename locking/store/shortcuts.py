"""The whole protocol in one statement, for one row that nobody else holds or is writing.

A shortcut waits for no lock, and gives no reasons. Whatever is not this plain case is a miss, and
is left to the step-by-step path, which waits and says what is wrong.
"""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Collection, Sequence
from functools import cache
from typing import Any, ClassVar, NamedTuple

from django.db import connections

from locking.rows.tables import Row, Table
from locking.store.executor import Executor
from locking.store.records import Grant, Subject

Sql = tuple[str, Sequence[Any]]

NEVER = 2**63 - 1


class Witness(NamedTuple):
    """A lease that a block relies on, as it must still be stored."""

    id: int
    nonce: int
    # For an anchor: its stamp, and when the first of the leases that it speaks for may run out.
    stamp: int | None = None
    until: int = NEVER


class Claim(NamedTuple):
    """What a write asks for."""

    row: Row
    # The digests of the owners whose leases do not stand in its way.
    owners: Collection[str] = ()
    # In the order of their ids, which is the order to lock them in.
    witnesses: Sequence[Witness] = ()


class Shortcuts(Executor):
    """Each method takes a row for which ``is_plain()`` holds."""

    # Whether ``claiming()`` works from inside the UPDATE of the row itself.
    claims_in_updates: ClassVar[bool] = False

    @abstractmethod
    def claim_at_once(self, claim: Claim) -> int | None:
        """In a transaction, lock the row and the witnesses, and return the row's version."""

    def claiming(self, claim: Claim) -> str | None:
        """Return the same as a subquery."""
        raise NotImplementedError

    @abstractmethod
    def grant_at_once(
        self, row: Row, version: int | None, subject: Subject, grant: Grant
    ) -> int | None:
        """Outside a transaction, lease a row that is at this version, and return the time."""

    def release_at_once(self, ids: Collection[int], owner: str, here_only: bool) -> bool:
        """Of two ids at most, end the owner's only lease, if it has no anchor and no queue."""
        return False

    def key_of(self, row: Row) -> Any:
        return row.table.key_fields[0].get_db_prep_value(row.key, self.connection)


def is_plain(table: Table) -> bool:
    """Whether a row's key alone tells which leases cover it."""
    return table.has_one_spelling and len(table.key_fields) == 1 and not table.parent


class Names(NamedTuple):
    """A table and two of its columns, quoted. A table with no version is always at 0."""

    table: str
    key: str
    version: str


@cache
def names_of(table: Table, using: str) -> Names:
    quote = connections[using].ops.quote_name
    return Names(
        quote(table.root._meta.db_table),
        quote(str(table.key_fields[0].column)),
        quote(str(table.version.column)) if table.version else "0",
    )


def rivals_of(claim: Claim) -> Sql:
    """Return a condition on leases, live or not."""
    others = " AND owner <> %s" * len(claim.owners)
    return f"target IN (%s, %s){others}", [claim.row.digest, claim.row.table.digest, *claim.owners]


def unchanged(witness: Witness, now_sql: str) -> Sql:
    """Return a condition on leases."""
    condition = f"id = %s AND nonce = %s AND expires_at > {now_sql}"
    if witness.stamp is None:
        return condition, [witness.id, witness.nonce]
    return f"{condition} AND stamp = %s AND %s > {now_sql}", witness
