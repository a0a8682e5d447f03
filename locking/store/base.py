"""The statements of the protocol, in the SQL that the three databases share."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from operator import attrgetter, methodcaller
from typing import Any, ClassVar, Literal

from django.db import Error, IntegrityError, InterfaceError, OperationalError, transaction
from django.db.backends.base.base import BaseDatabaseWrapper
from django.db.models import Field

from locking.batches import batched, key_batches
from locking.exceptions import LockBackendError, LockError, LockNotAvailable
from locking.keys import PLAIN_INTEGERS, clean_key
from locking.store.records import Claim, Record, Terms
from locking.store.transactions import Watch, hooks_last, take_hooks
from locking.tables import Row, Table

LEASES = "locking_lease"
GATES = "locking_gate"
COLUMNS = ", ".join(Record._fields)

LockMode = Literal["share", "update"]
# Stored leases, as their ids and the nonces of their grants.
Grants = Mapping[int, int]


class Busy(LockNotAvailable):
    """The wait for somebody's open transaction ran out. Callers add what was asked for."""


class Store(ABC):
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

    def __init__(self, connection: BaseDatabaseWrapper) -> None:
        self.connection = connection
        self.using = connection.alias

    # What each database does in its own way

    @abstractmethod
    def gates(self, modes: Mapping[Table, LockMode]) -> AbstractContextManager[None]:
        """Take the gates until the transaction ends, and bound the block's waits for locks."""

    @abstractmethod
    def snapshot(self) -> AbstractContextManager[None]:
        """Run the block in a read-only transaction that sees one moment."""

    @abstractmethod
    def is_busy(self, error: Error) -> bool:
        """Whether the error says that a wait for a lock ran out."""

    @abstractmethod
    def is_open(self) -> bool:
        """Whether the database still has a transaction open, whatever Django believes."""

    def is_aborted(self) -> bool:
        """Whether the open transaction can only be rolled back. This must cost no query."""
        return False

    def begin(self) -> None:  # noqa: B027
        """Do what has to come first in a transaction of ours."""

    def impatience(self) -> AbstractContextManager[None]:
        """Bound the wait to begin a transaction, where there is one."""
        return nullcontext()

    def is_deadlock(self, error: BaseException) -> bool:
        return False

    def can_wait(self) -> bool:
        """Whether another owner's release could become visible to a caller that polls."""
        return True

    def install(self, tables: Iterable[Table]) -> None:  # noqa: B027
        """After ``migrate``, create what only makes the protocol quicker."""

    def grant_at_once(
        self, row: Row, version: int | None, claim: Claim, terms: Terms
    ) -> int | None:
        """Run the whole protocol for a current row that nobody holds, and return the time.

        ``None`` means only that the protocol must be run step by step.
        """
        return None

    def claim_at_once(self, row: Row, rights: Collection[str]) -> int | None:
        """Likewise for a write: lock a row that no other owner holds, and return its version."""
        return None

    def isolation_level(self) -> str:
        """Ask for the connection's isolation level, where there is a choice."""
        raise NotImplementedError

    # Transactions and errors

    def in_transaction(self) -> bool:
        connection = self.connection
        if connection.connection is None:
            return not connection.settings_dict["AUTOCOMMIT"]
        return connection.in_atomic_block or not connection.autocommit

    @contextmanager
    def transaction(self, *, impatient: bool = False) -> Iterator[None]:
        """Begin a transaction, or a savepoint so that a refusal leaves the caller's usable.

        Unless it raises, all that the block wrote is kept.
        """
        connection, commits = self.connection, not self.in_transaction()
        watch = Watch(connection, self.is_aborted, self.is_open)
        with hooks_last(connection) as due, self.impatience() if impatient else nullcontext():
            try:
                with transaction.atomic(using=self.using), connection.execute_wrapper(watch):
                    self.begin()
                    yield
                    watch.require_intact()
                    hooks = take_hooks(connection) if commits else []
            except LockError:
                raise
            except (OperationalError, InterfaceError) as error:
                raise self.translate(error) from error
            due += hooks

    def translate(self, error: Error) -> LockError:
        return Busy() if self.is_busy(error) else LockBackendError(error)

    def query(self, sql: str, params: Sequence[Any] = ()) -> Sequence[Sequence[Any]]:
        return self.run(sql, params, methodcaller("fetchall"))  # type: ignore[no-any-return]

    def execute(self, sql: str, params: Sequence[Any] = ()) -> int:
        """Run a statement, and return the number of rows that it changed."""
        return self.run(sql, params, attrgetter("rowcount"))  # type: ignore[no-any-return]

    def run(self, sql: str, params: Sequence[Any], read: Callable[[Any], Any]) -> Any:
        try:
            with self.connection.cursor() as cursor:
                cursor.execute(sql, params or None)
                return read(cursor)
        except (IntegrityError, LockError, transaction.TransactionManagementError):
            raise
        except Error as error:
            raise self.translate(error) from error

    # Rows of the application's tables

    def read_rows(
        self, table: Table, keys: Iterable[Any], lock: LockMode | None = None
    ) -> Iterator[tuple[Any, int | None, Any]]:
        """Yield the key, version and parent of each row that exists, locking them in key order."""
        quote = self.connection.ops.quote_name
        width = len(table.key_fields)
        key_columns = ", ".join(quote(str(field.column)) for field in table.key_fields)
        others = ", ".join(
            quote(str(field.column)) if field else "NULL" for field in (table.version, table.parent)
        )
        source = quote(table.root._meta.db_table) + self.by_primary_key
        for batch in key_batches(table, keys):
            condition, params = self.keys_in(table, key_columns, batch)
            rows = self.query(
                f"SELECT {key_columns}, {others} FROM {source} WHERE {condition} "
                f"ORDER BY {key_columns}{self.lock_clauses[lock] if lock else ''}",
                params,
            )
            if not rows:
                continue
            *key_parts, versions, parents = zip(*rows, strict=True)
            parts = list(map(self._to_python, table.key_fields, key_parts))
            stored = zip(*parts, strict=True) if width > 1 else parts[0]
            yield from zip(
                (clean_key(table.key_fields, key) for key in stored),
                versions,
                self._to_python(table.parent, parents) if table.parent else parents,
                strict=True,
            )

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

    def find(self, **columns: Collection[Any]) -> tuple[int, list[Record]]:
        """Return the time, and the leases, live or not, that have one of the values given."""
        now = None
        found: dict[int, Record] = {}
        for column, values in columns.items():
            for batch in batched(values):
                condition, params = self.one_of(column, batch)
                # The outer join brings the time back even when there is no lease.
                rows = self.query(
                    f"SELECT {self.now_sql}, {COLUMNS} FROM (SELECT 1 AS one) AS clock "
                    f"LEFT JOIN {LEASES} ON {condition}",
                    params,
                )
                now = rows[-1][0]
                found.update((row[1], Record(*row[1:])) for row in rows if row[1] is not None)
        return self.now() if now is None else now, list(found.values())

    def now(self) -> int:
        return int(self.query(f"SELECT {self.now_sql}")[0][0])

    def scan(self, size: int) -> Iterator[tuple[int, list[Record]]]:
        """Yield the time and a page of leases until all were seen, in constant memory."""
        after = -1
        while rows := self.query(
            f"SELECT {self.now_sql}, {COLUMNS} FROM {LEASES} WHERE id > %s ORDER BY id LIMIT %s",
            [after, size],
        ):
            yield rows[0][0], [Record(*row[1:]) for row in rows]
            after = rows[-1][1]

    def insert(self, claims: Mapping[int, Claim], terms: Terms) -> None:
        """Store a lease for each claim, under the id that it is mapped from."""
        for batch in batched(sorted(claims), self.rows_per_insert):
            values = tuples(len(batch), len(Record._fields))
            params = [value for pk in batch for value in (pk, *claims[pk][1:], *terms)]
            self.execute(f"INSERT INTO {LEASES} ({COLUMNS}) VALUES {values}", params)

    def lock_leases(
        self, ids: Iterable[int], mode: LockMode, *, skip_locked: bool = False
    ) -> dict[int, tuple[int, int]]:
        """Lock leases until the transaction ends, and return each one's nonce and expiry."""
        found: dict[int, tuple[int, int]] = {}
        suffix = self.lock_clauses[mode] + (self.skip_locked if skip_locked else "")
        for batch in batched(sorted(ids)):
            condition, params = self.one_of("id", batch)
            rows = self.query(
                f"SELECT id, nonce, expires_at FROM {LEASES}{self.by_primary_key} "
                f"WHERE {condition} ORDER BY id{suffix}",
                params,
            )
            found.update((pk, (nonce, expires_at)) for pk, nonce, expires_at in rows)
        return found

    def extend(
        self,
        ids: Collection[int],
        held_by: Grants | str,
        ttl: int | None,
        *,
        at_least: bool = False,
    ) -> tuple[int, int]:
        """Restart the live leases among these. Return their number, and when they now expire."""
        lifetime = "ttl" if ttl is None else f"{ttl:d}"
        expiry = f"{self.now_sql} + {lifetime}"
        if at_least:
            expiry, lifetime = f"{self.greatest}(expires_at, {expiry})", "ttl"
        count, expiries = 0, []
        for condition, params in self._matching(ids, held_by):
            extended, expires_at = self.set_expiry(
                expiry, lifetime, f"{condition} AND expires_at > {self.now_sql}", params
            )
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

    def remove(
        self, ids: Collection[int], held_by: Grants | str, *, expired_at: int | None = None
    ) -> int:
        """Delete the leases; with ``expired_at``, only those that nobody has renewed since."""
        removed = 0
        for condition, params in self._matching(ids, held_by):
            unrenewed = "" if expired_at is None else f" AND expires_at <= {expired_at:d}"
            removed += self.execute(self.delete_sql(condition + unrenewed), params)
        return removed

    def delete_sql(self, condition: str) -> str:
        return f"DELETE FROM {LEASES} WHERE {condition}"

    def _matching(
        self, ids: Collection[int], held_by: Grants | str
    ) -> Iterator[tuple[str, list[Any]]]:
        """Yield conditions for leases that still belong to these grants, or to this owner."""
        for batch in batched(sorted(ids)):
            if isinstance(held_by, str):
                # An owner has two ids for each target, and seldom both leases.
                condition, params = self.in_lock_order(batch, several=len(batch) > 2)
                owned, owner = self.owned_by(held_by)
                yield f"{condition} AND {owned}", [*params, *owner]
            else:
                condition, params = self.in_lock_order(batch, several=len(batch) > 1)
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
