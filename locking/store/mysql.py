"""MariaDB: a gate is a row in a table of its own. MySQL is untested."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import groupby
from operator import attrgetter
from typing import Any

from django.db import Error, transaction

from locking import conf
from locking.store.base import GATES, LEASES, Grants, LockMode, Store, tuples
from locking.tables import Table

LOCK_WAIT_TIMEOUT = 1205
DEADLOCK = 1213


class MySQLStore(Store):
    # NOW() would follow the session's time zone.
    now_sql = "TIMESTAMPDIFF(MICROSECOND, '1970-01-01', UTC_TIMESTAMP(6))"
    lock_clauses = {"share": " LOCK IN SHARE MODE", "update": " FOR UPDATE"}
    # InnoDB locks the rows that it scans, so a table scan would wait for unrelated ones.
    by_primary_key = " FORCE INDEX (PRIMARY)"

    keeps_locks = True

    _bounded = False

    @contextmanager
    def gates(self, modes: Mapping[Table, LockMode]) -> Iterator[None]:
        self._bounded = True
        try:
            ordered = sorted(modes, key=lambda table: table.digest)
            for mode, tables in groupby(ordered, modes.__getitem__):
                self._lock_gates([table.digest for table in tables], mode)
            yield
        finally:
            self._bounded = False

    def _lock_gates(self, ids: list[int], mode: LockMode) -> None:
        condition, params = self.one_of("id", ids)
        select = (
            f"SELECT id FROM {GATES}{self.by_primary_key} "
            f"WHERE {condition} ORDER BY id{self.lock_clauses[mode]}"
        )
        if len(self.query(select, params)) < len(ids):
            self._create_gates(ids)
            self.query(select, params)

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
        if self._bounded:
            options.append(f"innodb_lock_wait_timeout = {math.ceil(conf.busy_timeout())}")
        if options:
            # Only MariaDB runs what is in this kind of comment.
            sql = f"/*M! SET STATEMENT {', '.join(options)} FOR */ {sql}"
        return super().run(sql, params, read)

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
        names = "'tx_isolation', 'transaction_isolation'"
        rows = self.query(f"SHOW SESSION VARIABLES WHERE variable_name IN ({names})")
        return str(rows[0][1]).lower().replace("-", " ")

    def set_expiry(
        self, expiry: str, ttl: str, condition: str, params: list[Any]
    ) -> tuple[int, int]:
        # UPDATE has no RETURNING here, but LAST_INSERT_ID(x) sends x back with the row count.
        sql = self.expiry_sql(f"LAST_INSERT_ID({expiry})", ttl, condition)
        count, expires_at = self.run(sql, params, attrgetter("rowcount", "lastrowid"))
        return count, expires_at or 0

    def remove(
        self, ids: Collection[int], held_by: Grants | str, *, expired_at: int | None = None
    ) -> int:
        if isinstance(held_by, str) and ids:
            # DELETE would wait for a lease that is now another's, only to leave it alone.
            ids = [lease.id for lease in self.find(id=ids)[1] if lease.owner == held_by]
        return super().remove(ids, held_by, expired_at=expired_at)

    def delete_sql(self, condition: str) -> str:
        # Only the multiple-table form of DELETE takes an index hint.
        return f"DELETE {LEASES} FROM {LEASES}{self.by_primary_key} WHERE {condition}"
