"""MariaDB: a gate is a row in a table of its own. MySQL is untested."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager
from itertools import groupby
from operator import attrgetter
from typing import Any

from django.db import Error, transaction

from locking import conf
from locking.exceptions import LockBackendError
from locking.rows.batches import batched
from locking.rows.tables import Row, Table
from locking.store.base import GATES, LEASES, tuples
from locking.store.executor import LockMode
from locking.store.records import Grant, StoredLease, Subject
from locking.store.shortcuts import Claim, names_of, rivals_of, unchanged
from locking.store.waiters import QueueingStore

LOCK_WAIT_TIMEOUT = 1205
DEADLOCK = 1213
NO_SUCH_INDEX = 1176
WAITING = ("SELECT", "INSERT")

# Views and the like, by alias, as the database has named them.
_without_primary_key: set[tuple[str, Table]] = set()


class MySQLStore(QueueingStore):
    # NOW() would follow the session's time zone.
    now_sql = "TIMESTAMPDIFF(MICROSECOND, '1970-01-01', UTC_TIMESTAMP(6))"
    lock_clauses = {"share": " LOCK IN SHARE MODE", "update": " FOR UPDATE"}
    # InnoDB locks the rows that it scans, so a table scan would wait for unrelated ones.
    by_primary_key = " FORCE INDEX (PRIMARY)"

    keeps_locks = True

    def take_gates(self, modes: Mapping[Table, LockMode]) -> AbstractContextManager[None]:
        ordered = sorted(modes, key=lambda table: table.digest)
        for mode, tables in groupby(ordered, modes.__getitem__):
            self._lock_gates([table.digest for table in tables], mode)
        return self.connection.execute_wrapper(self._bounding)

    def _bounding(self, execute: Callable[..., Any], sql: str, *args: Any) -> Any:
        """For the ORM's statements. Ours have been through ``run()``."""
        return execute(_with_options(sql, [_timeout()]) if sql.startswith(WAITING) else sql, *args)

    def open_now(self) -> None:
        self.query(f"SELECT 1 FROM {GATES} LIMIT 1")  # A transaction begins with its first table.

    def bounding_one_statement(self) -> AbstractContextManager[None]:
        return self.gates({})  # A timeout takes back that statement alone.

    def _lock_gates(self, ids: list[int], mode: LockMode) -> None:
        condition, params = self.one_of("id", ids)
        select = (
            f"SELECT {self._isolation_sql()} FROM {GATES}{self.by_primary_key} "
            f"WHERE {condition} ORDER BY id{self.lock_clauses[mode]}"
        )
        if len(rows := self.query(select, params)) < len(ids):
            self._create_gates(ids)
            rows = self.query(select, params)
        self.isolation = _in_words(rows[0][0])

    def claim_at_once(self, claim: Claim) -> int | None:
        # In the caller's transaction, a miss would keep its locks until the end.
        return None if self.in_callers_transaction() else self._claim(claim)[0]

    def grant_at_once(
        self, row: Row, version: int | None, subject: Subject, grant: Grant
    ) -> int | None:
        with self.transaction(), self.gates({}):
            stored, now = self._claim(Claim(row))
            if stored != (version or 0):
                return None
            grant = grant._replace(acquired_at=now, expires_at=now + grant.ttl)
            self.insert({subject.exclusive_id: subject}, grant)
        return now

    def _claim(self, claim: Claim) -> tuple[int | None, int]:
        """Send the steps as one compound statement. Return the row's version, and the time."""
        connection: Any = self.connection
        if not connection.mysql_is_mariadb:
            return None, 0
        row, names = claim.row, names_of(claim.row.table, self.using)
        rivals, params = rivals_of(claim)
        params = [row.table.digest, self.key_of(row), *params]
        # Each is a SELECT of its own: in a SET or an IF, InnoDB would lock what a subquery reads.
        share = "LOCK IN SHARE MODE SKIP LOCKED"
        steps = [
            f"SELECT 1 INTO locking_found FROM {GATES} "
            f"WHERE id = %s AND {self._isolation_sql()} = 'READ-COMMITTED' {share}",
            f"SELECT {names.version} INTO locking_version FROM {names.table} "
            f"WHERE {names.key} = %s FOR UPDATE SKIP LOCKED",
            "SELECT 1 INTO locking_found FROM DUAL "
            f"WHERE NOT EXISTS (SELECT 1 FROM {LEASES} WHERE {rivals})",
        ]
        for witness in claim.witnesses:
            condition, values = unchanged(witness, self.now_sql)
            steps.append(f"SELECT 1 INTO locking_found FROM {LEASES} WHERE {condition} {share}")
            params += values
        [[version, now]] = self.query(
            "BEGIN NOT ATOMIC DECLARE locking_found, locking_version BIGINT; "
            "DECLARE EXIT HANDLER FOR NOT FOUND SELECT NULL, 0; "
            f"{'; '.join(steps)}; SELECT locking_version, {self.now_sql} AS now; END",
            params,
        )
        return version, now

    def find(self, **columns: Collection[Any]) -> tuple[int, list[StoredLease]]:
        now, leases = super().find(**columns)
        if self.bounded and self.in_callers_transaction():
            for column in columns.keys() & {"target", "root"}:
                self._notice_old_snapshot(column, columns[column], leases)
        return now, leases

    def _notice_old_snapshot(
        self, column: str, values: Iterable[Any], seen: list[StoredLease]
    ) -> None:
        """No variable shows the level that SET TRANSACTION has given to this one transaction.

        But a locking read gets past its snapshot, and shows the leases that a plain one has missed.
        """
        known = {getattr(lease, column) for lease in seen}
        if bare := next(batched(value for value in values if value not in known), None):
            condition, params = self.one_of(column, bare)
            rows = self.query(
                f"SELECT id FROM {LEASES} FORCE INDEX ({LEASES}_{column}) "
                f"WHERE {condition} LOCK IN SHARE MODE SKIP LOCKED",
                params,
            )
            # Under read committed, they can only be shared leases that were granted just now.
            if rows and len(self.lock_leases([row[0] for row in rows], None)) < len(rows):
                self.isolation = "repeatable read"
                self.require_read_committed()

    def read_rows(
        self, table: Table, keys: Iterable[Any], lock: LockMode | None = None
    ) -> Iterator[tuple[Any, int | None, Any]]:
        keys = list(keys)
        try:
            yield from super().read_rows(table, keys, lock)
        except LockBackendError as error:
            if getattr(error.cause, "args", ())[:1] != (NO_SUCH_INDEX,):
                raise
            _without_primary_key.add((self.using, table))
            yield from super().read_rows(table, keys, lock)

    def index_hint(self, table: Table) -> str:
        return "" if (self.using, table) in _without_primary_key else self.by_primary_key

    def install(self, tables: Iterable[Table]) -> None:
        # A gate made on demand would keep others out until the transaction that made it ends.
        self._create_gates({table.digest for table in tables})

    def _create_gates(self, ids: Iterable[int]) -> None:
        ordered = sorted(ids)
        self.execute(f"INSERT IGNORE INTO {GATES} (id) VALUES {tuples(len(ordered), 1)}", ordered)

    @contextmanager
    def snapshot(self) -> Iterator[None]:
        with transaction.atomic(using=self.using):
            self.execute("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ")
            self.execute("START TRANSACTION WITH CONSISTENT SNAPSHOT, READ ONLY")
            yield

    def run(self, sql: str, params: Sequence[Any], read: Callable[[Any], Any]) -> Any:
        # A long IN list would become a join, which locks its rows in no particular order.
        options = ["in_predicate_conversion_threshold = 0"] if len(params) >= 1000 else []
        options += [_timeout()] if self.bounded else []
        return super().run(_with_options(sql, options) if options else sql, params, read)

    def is_open(self) -> bool:
        # A deadlock ends the whole transaction. The driver's cursor passes no execute wrapper.
        with self.connection.wrap_database_errors, self.connection.connection.cursor() as cursor:
            cursor.execute("SELECT 1 /*M! AND @@in_transaction */")
            return bool(cursor.fetchone()[0])

    def is_busy(self, error: Error) -> bool:
        return error.args[:1] == (LOCK_WAIT_TIMEOUT,)

    def is_deadlock(self, error: BaseException) -> bool:
        return error.args[:1] == (DEADLOCK,)

    def isolation_level(self) -> str:
        return _in_words(self.query(f"SELECT {self._isolation_sql()}")[0][0])

    def _isolation_sql(self) -> str:
        connection: Any = self.connection
        is_older = connection.mysql_is_mariadb and connection.mysql_version < (11, 1)
        return "@@tx_isolation" if is_older else "@@transaction_isolation"

    def set_expiry(
        self, expiry: str, ttl: str, condition: str, params: list[Any]
    ) -> tuple[int, int]:
        # UPDATE has no RETURNING here, but LAST_INSERT_ID(x) sends x back with the row count.
        sql = self.expiry_sql(f"LAST_INSERT_ID({expiry})", ttl, condition)
        count, expires_at = self.run(sql, params, attrgetter("rowcount", "lastrowid"))
        return count, expires_at or 0

    def delete_where(self, condition: str, params: list[Any]) -> int:
        # Only the multiple-table form of DELETE takes an index hint.
        sql = f"DELETE {LEASES} FROM {LEASES}{self.by_primary_key} WHERE {condition}"
        return self.execute(sql, params)


def _timeout() -> str:
    return f"innodb_lock_wait_timeout = {math.ceil(conf.busy_timeout())}"


def _with_options(sql: str, options: list[str]) -> str:
    # Only MariaDB runs what is in this kind of comment.
    return f"/*M! SET STATEMENT {', '.join(options)} FOR */ {sql}"


def _in_words(level: object) -> str:
    return str(level).lower().replace("-", " ")
