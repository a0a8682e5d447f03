"""The statements of the protocol, in the SQL that the three databases share."""

from __future__ import annotations

import secrets
from abc import abstractmethod
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from typing import Any, ClassVar

from django.db.models import Field

from locking.rows import batches
from locking.rows.batches import batched, key_batches
from locking.rows.keys import PLAIN_INTEGERS, clean_key
from locking.rows.tables import Table
from locking.store.executor import LockMode
from locking.store.records import Grant, StoredLease, Subject
from locking.store.shortcuts import Shortcuts

LEASES = "locking_lease"
GATES = "locking_gate"
COLUMNS = ", ".join(StoredLease._fields)
UNWANTED = " AND wanted_by = ''"

# By the id of each lease, the nonce that tells its grant from a later one.
Nonces = Mapping[int, int]


class Store(Shortcuts):
    """One connection's access to leases. It leaves no state on the connection."""

    # The database's clock, as Unix time in microseconds.
    now_sql: ClassVar[str]
    lock_clauses: ClassVar[Mapping[LockMode, str]]
    by_primary_key: ClassVar[str] = ""
    skip_locked: ClassVar[str] = " SKIP LOCKED"
    greatest: ClassVar[str] = "GREATEST"
    # Whether row locks outlive a rollback to a savepoint.
    keeps_locks: ClassVar[bool] = False
    rows_per_insert: ClassVar[int] = 1000
    # A condition on leases: that their table is the one that its name means on this connection.
    in_this_schema: ClassVar[str] = "1 = 1"

    # What each database does in its own way

    def install(self, tables: Iterable[Table]) -> None:
        """After ``migrate``, create what only makes the protocol quicker."""

    def in_schema(self, subjects: list[Subject], tables: Iterable[Table]) -> list[Subject]:
        """Tie subjects to the tables that their names mean now, where that can vary."""
        return subjects

    def fully_seen(self, table: Table) -> Collection[int]:
        """Return each ``table_oid`` of which this connection surely sees every row of the table."""
        # Not a view, which may show each session other rows.
        return (
            [0] if table.root._meta.db_table in self.connection.introspection.table_names() else []
        )

    # Rows of the application's tables

    def read_rows(
        self, table: Table, keys: Iterable[Any], lock: LockMode | None = None
    ) -> Iterator[tuple[Any, int | None, Any]]:
        """Yield the key, version and parent of each row that exists, locking them in key order.

        The parent is the value of the part's foreign key, or the two of its generic one.
        """
        quote = self.connection.ops.quote_name
        width = len(table.key_fields)
        key_columns = ", ".join(quote(str(field.column)) for field in table.key_fields)
        others = ", ".join(
            quote(str(field.column)) if field else "NULL"
            for field in (table.version, *table.parent_columns)
        )
        source = quote(table.root._meta.db_table) + self.index_hint(table)
        for batch in key_batches(table, keys):
            condition, params = self.keys_in(table, key_columns, batch)
            rows = self.query(
                f"SELECT {key_columns}, {others} FROM {source} WHERE {condition} "
                f"ORDER BY {key_columns}{self.lock_clauses[lock] if lock else ''}",
                params,
            )
            if not rows:
                continue
            columns = list(zip(*rows, strict=True))
            stored = self._values(table.key_fields, columns[:width])
            yield from zip(
                (clean_key(table.key_fields, key) for key in stored),
                columns[width],
                self._values(table.parent_columns, columns[width + 1 :]) or [None] * len(rows),
                strict=True,
            )

    def _values(self, fields: list[Field[Any, Any]], columns: list[Any]) -> Sequence[Any]:
        """Return each row's value of one field, or its tuple of several."""
        converted = list(map(self._to_python, fields, columns))
        return converted[0] if len(fields) == 1 else list(zip(*converted, strict=True))

    def index_hint(self, table: Table) -> str:
        return ""

    def keys_in(self, table: Table, columns: str, keys: list[Any]) -> tuple[str, list[Any]]:
        fields = table.key_fields
        if type(table.root._meta.pk) in PLAIN_INTEGERS:
            return self.one_of(columns, keys)
        params = [
            field.get_db_prep_value(part, self.connection)
            for key in keys
            for field, part in zip(fields, key if len(fields) > 1 else [key], strict=True)
        ]
        if len(fields) == 1:
            return self.one_of(columns, params)
        return f"({columns}) IN ({self.key_list(len(keys), len(fields))})", params

    def key_list(self, count: int, width: int) -> str:
        return tuples(count, width)

    def _to_python(self, field: Field[Any, Any], values: Sequence[Any]) -> Sequence[Any]:
        connection = self.connection
        column = field.get_col(field.model._meta.db_table)
        converters = connection.ops.get_db_converters(column) + column.get_db_converters(connection)
        for convert in converters:
            values = [convert(value, column, connection) for value in values]
        return values

    # Leases

    def find(self, **columns: Collection[Any]) -> tuple[int, list[StoredLease]]:
        """Return the time, and the leases, live or not, that have one of the values given.

        Other schemas' leases are found by their ids alone.
        """
        now = None
        found: dict[int, StoredLease] = {}
        for column, values in columns.items():
            for batch in batched(values):
                condition, params = self.one_of(column, batch)
                condition += "" if column == "id" else f" AND {self.in_this_schema}"
                # The outer join brings the time back even when there is no lease.
                rows = self.query(
                    f"SELECT {self.now_sql}, {COLUMNS} FROM (SELECT 1 AS one) AS clock "
                    f"LEFT JOIN {LEASES} ON {condition}",
                    params,
                )
                now = rows[-1][0]
                found.update((row[1], StoredLease(*row[1:])) for row in rows if row[1] is not None)
        return self.now() if now is None else now, list(found.values())

    def now(self) -> int:
        return int(self.query(f"SELECT {self.now_sql}")[0][0])

    def scan(
        self, size: int, *, every_schema: bool = False
    ) -> Iterator[tuple[int, list[StoredLease]]]:
        """Yield the time and a page of leases until all were seen, in constant memory."""
        after, here = -1, "" if every_schema else f" AND {self.in_this_schema}"
        while rows := self.query(
            f"SELECT {self.now_sql}, {COLUMNS} FROM {LEASES} "
            f"WHERE id > %s{here} ORDER BY id LIMIT %s",
            [after, size],
        ):
            yield rows[0][0], [StoredLease(*row[1:]) for row in rows]
            after = rows[-1][1]

    def insert(self, subjects: Mapping[int, Subject], grant: Grant) -> None:
        """Store a lease for each subject, under the id that it is mapped from."""
        for batch in batched(sorted(subjects), self.rows_per_insert):
            values = tuples(len(batch), len(StoredLease._fields))
            params = [value for pk in batch for value in (pk, *subjects[pk][1:], *grant)]
            self.execute(f"INSERT INTO {LEASES} ({COLUMNS}) VALUES {values}", params)

    def lock_leases(
        self, ids: Iterable[int], mode: LockMode | None, *, skip_locked: bool = False
    ) -> dict[int, StoredLease]:
        """Read leases in id order and, given a mode, lock them until the transaction ends."""
        found: dict[int, StoredLease] = {}
        suffix = self.lock_clauses[mode] + (self.skip_locked if skip_locked else "") if mode else ""
        for batch in batched(sorted(ids)):
            condition, params = self.one_of("id", batch)
            rows = self.query(
                f"SELECT {COLUMNS} FROM {LEASES}{self.by_primary_key} "
                f"WHERE {condition} ORDER BY id{suffix}",
                params,
            )
            found.update((row[0], StoredLease(*row)) for row in rows)
        return found

    def extend(
        self,
        ids: Collection[int],
        held_by: Nonces | str,
        ttl: int | None,
        *,
        at_least: bool = False,
        also: str = "",
    ) -> tuple[int, int]:
        """Restart the live leases among these. Return their number, and when they now expire."""
        lifetime = "ttl" if ttl is None else f"{ttl:d}"
        expiry = f"{self.now_sql} + {lifetime}"
        if at_least:
            expiry, lifetime = f"{self.greatest}(expires_at, {expiry})", "ttl"
        # Fences allow for a renewal by the lease's own lifetime, but not for a shorter one.
        may_shorten = ttl is not None and not at_least
        anchors = set(self._anchors(ids, held_by, also).values()) - {0} if may_shorten else ()
        count, expiries = 0, []
        with self.briefly(one_statement=not anchors and len(ids) <= batches.BATCH_SIZE):
            self.restamp(anchors)
            live = f"{also} AND expires_at > {self.now_sql}"
            for condition, params in self._matching(ids, held_by):
                extended, expires_at = self.set_expiry(expiry, lifetime, condition + live, params)
                count += extended
                expiries += [expires_at] if extended else []
        return count, min(expiries, default=0)

    def set_expiry(
        self, expiry: str, ttl: str, condition: str, params: list[Any]
    ) -> tuple[int, int]:
        sql = f"{self.expiry_sql(expiry, ttl, condition)} RETURNING expires_at"
        rows = self.query(sql, params)
        return len(rows), min((row[0] for row in rows), default=0)

    def expiry_sql(self, expiry: str, ttl: str, condition: str) -> str:
        table = LEASES + self.by_primary_key
        return f"UPDATE {table} SET expires_at = {expiry}, ttl = {ttl} WHERE {condition}"

    def release(self, ids: Collection[int], owner: str, *, here_only: bool = False) -> int:
        """Delete the owner's leases among these, in any schema or in this one."""
        # Two ids are those of one target's shared and exclusive lease.
        if 0 < len(ids) <= 2 and self.release_at_once(ids, owner, here_only):
            return 1
        return self.remove(ids, owner, also=f" AND {self.in_this_schema}" if here_only else "")

    def remove(self, ids: Collection[int], held_by: Nonces | str, *, also: str = "") -> int:
        """End those of the leases that meet a further condition, and return their number."""
        # Looking first also spares MariaDB a wait for a lease that it would then leave alone.
        anchors = self._anchors(ids, held_by, also)
        if not anchors:
            return 0
        remaining = set(anchors.values()) - anchors.keys() - {0}
        with self.briefly(one_statement=not remaining and len(anchors) <= batches.BATCH_SIZE):
            self.restamp(remaining)
            # The DELETE itself must look at wanted_by: somebody may be asking at this moment.
            count = self.discard(anchors, held_by, also + UNWANTED)
            return count + (self.pass_on(anchors, held_by, also) if count < len(anchors) else 0)

    @abstractmethod
    def pass_on(self, ids: Collection[int], held_by: Nonces | str, also: str) -> int:
        """Like ``discard()``, but reserve each row for its first waiter: see waiters.py."""

    def remove_expired(self, leases: Collection[StoredLease], now: int) -> int:
        """Inside the gates, end those that nobody has renewed. Count those that nobody wanted."""
        nonces, unrenewed = {x.id: x.nonce for x in leases}, f" AND expires_at <= {now:d}"
        if anchors := {lease.anchor for lease in leases} - nonces.keys() - {0}:
            self.outwait_fences(anchors, unrenewed)
        if (count := self.discard(nonces, nonces, unrenewed + UNWANTED)) < len(nonces):
            self.pass_on(nonces, nonces, unrenewed)
        return count

    def outwait_fences(self, anchors: Collection[int], unrenewed: str) -> None:
        """Wait for the fenced writes in flight that rely on these anchors."""
        self.restamp(anchors)
        # If they have lapsed too, writers to their grants' other rows need not queue on them again.
        for batch in batched(sorted(anchors)):
            condition, params = self.one_of("id", batch)
            self.delete_where(condition + unrenewed + UNWANTED, params)

    def restamp(self, anchors: Collection[int]) -> None:
        """Tell the blocks that rely on these anchors that a lease of their grants has changed."""
        for batch in batched(sorted(anchors)):
            condition, params = self.in_lock_order(batch, several=len(batch) > 1)
            self.execute(
                f"UPDATE {LEASES}{self.by_primary_key} SET stamp = {secrets.randbits(63):d} "
                f"WHERE {condition} AND anchor = id",
                params,
            )

    def _anchors(self, ids: Collection[int], held_by: Nonces | str, also: str) -> dict[int, int]:
        """Return the anchor of each of these leases that exists, with no lock."""
        select = f"SELECT id, anchor FROM {LEASES}{self.by_primary_key} WHERE "
        return {
            pk: anchor
            for condition, params in self._matching(ids, held_by, locking=False)
            for pk, anchor in self.query(select + condition + also, params)
        }

    def discard(self, ids: Collection[int], held_by: Nonces | str, also: str = "") -> int:
        return sum(
            self.delete_where(condition + also, params)
            for condition, params in self._matching(ids, held_by)
        )

    def delete_where(self, condition: str, params: list[Any]) -> int:
        return self.execute(f"DELETE FROM {LEASES} WHERE {condition}", params)

    def _matching(
        self, ids: Collection[int], held_by: Nonces | str, *, locking: bool = True
    ) -> Iterator[tuple[str, list[Any]]]:
        """Yield conditions for leases that still belong to these grants, or to this owner."""
        for batch in batched(sorted(ids)):
            if isinstance(held_by, str):
                # Two ids are one target's shared and exclusive lease, which need no order.
                condition, params = self.in_lock_order(batch, several=locking and len(batch) > 2)
                owned, owner = self.owned_by(held_by)
                yield f"{condition} AND {owned}", [*params, *owner]
            else:
                condition, params = self.in_lock_order(batch, several=locking and len(batch) > 1)
                granted, nonces = self.one_of("nonce", list({held_by[pk] for pk in batch}))
                yield f"{condition} AND {granted}", [*params, *nonces]

    def owned_by(self, owner: str) -> tuple[str, list[Any]]:
        # The + keeps the planner off the owner's index, where there may be thousands of leases.
        return "+owner = %s", [owner]

    def in_lock_order(self, ids: list[int], *, several: bool) -> tuple[str, list[Any]]:
        """Return a condition on ids under which a write locks the leases in id order."""
        return self.one_of("id", ids)

    def one_of(self, column: str, values: list[Any]) -> tuple[str, list[Any]]:
        return f"{column} IN ({placeholders(len(values))})", values


def placeholders(count: int) -> str:
    return ", ".join(["%s"] * count)


def tuples(count: int, width: int) -> str:
    return ", ".join([f"({placeholders(width)})"] * count)
