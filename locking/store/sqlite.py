"""SQLite: there is one writer at a time, so the write lock stands for every gate and row lock."""

from __future__ import annotations

import math
import sqlite3
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from typing import Any

from django.core.exceptions import ImproperlyConfigured
from django.db import Error, transaction

from locking import conf
from locking.rows.batches import BATCH_SIZE
from locking.rows.tables import Row, Table
from locking.store.base import COLUMNS, GATES, LEASES, UNWANTED, placeholders, tuples
from locking.store.executor import Busy, LockMode
from locking.store.records import Grant, StoredLease, Subject
from locking.store.shortcuts import Claim, Sql, names_of, rivals_of, unchanged
from locking.store.waiters import QueueingStore

HAS_RETURNING = sqlite3.sqlite_version_info >= (3, 35)


class SQLiteStore(QueueingStore):
    now_sql = "CAST(round((julianday('now') - 2440587.5) * 86400000) AS INTEGER) * 1000"
    lock_clauses = {"share": "", "update": ""}
    skip_locked = ""
    greatest = "max"
    rows_per_insert = 2 * BATCH_SIZE // len(StoredLease._fields)

    def transaction(self, *, impatient: bool = False) -> AbstractContextManager[None]:  # type: ignore[override]
        # With autocommit off, the driver sends no BEGIN for a savepoint, so its release commits.
        is_manual = self.in_transaction() and not self.connection.in_atomic_block
        if is_manual and not (self.connection.connection and self.is_open()):
            self.execute("BEGIN")
        return super().transaction(impatient=impatient)

    def begin(self) -> None:
        # A transaction that begins with a read cannot wait for the write lock later.
        self.execute(f"DELETE FROM {GATES} WHERE 0")

    def impatience(self) -> AbstractContextManager[None]:
        # Not for writers, which wait for as long as the connection's own timeout allows, since
        # whatever keeps the file busy seldom has to do with their rows.
        return self._pragma("busy_timeout", math.ceil(conf.busy_timeout() * 1000))

    def bounding_one_statement(self) -> AbstractContextManager[None]:
        return self.impatience()

    def is_open(self) -> bool:
        return bool(self.connection.connection.in_transaction)

    def take_gates(self, modes: Mapping[Table, LockMode]) -> AbstractContextManager[None]:
        return nullcontext()

    @contextmanager
    def snapshot(self) -> Iterator[None]:
        if self.query("PRAGMA journal_mode")[0][0] != "wal":
            raise ImproperlyConfigured(
                "snapshot() needs SQLite in WAL mode, or it would block writers. Add "
                f'"init_command": "PRAGMA journal_mode=WAL" to the OPTIONS of {self.using!r}.'
            )
        with self._pragma("query_only", 1), self.atomic_for_readers():
            self.query("SELECT count(*) FROM sqlite_master")  # The first read fixes the moment.
            yield

    @contextmanager
    def atomic_for_readers(self) -> Iterator[None]:
        connection: Any = self.connection
        connection.ensure_connection()
        with ExitStack() as stack:
            # BEGIN IMMEDIATE would take the write lock.
            mode, connection.transaction_mode = connection.transaction_mode, "DEFERRED"
            try:
                stack.enter_context(transaction.atomic(using=self.using))
            finally:
                connection.transaction_mode = mode
            yield

    @contextmanager
    def _pragma(self, name: str, value: int) -> Iterator[None]:
        try:
            self.connection.ensure_connection()
        except Error as error:
            raise self.translate(error) from error
        # On the driver's connection, which works even once the transaction is broken.
        driver = self.connection.connection
        [before] = driver.execute(f"PRAGMA {name}").fetchone()
        driver.execute(f"PRAGMA {name} = {value:d}")
        try:
            yield
        finally:
            if self.connection.connection is driver:
                driver.execute(f"PRAGMA {name} = {before:d}")

    def claim_at_once(self, claim: Claim) -> int | None:
        rows = self.query(*self._version_if_free(claim))
        return rows[0][0] if rows else None

    def _version_if_free(self, claim: Claim) -> Sql:
        names, (rivals, params) = names_of(claim.row.table, self.using), rivals_of(claim)
        sql = (
            f"SELECT {names.version} FROM {names.table} WHERE {names.key} = %s "
            f"AND NOT EXISTS (SELECT 1 FROM {LEASES} WHERE {rivals})"
        )
        params = [self.key_of(claim.row), *params]
        for witness in claim.witnesses:
            condition, values = unchanged(witness, self.now_sql)
            sql += f" AND EXISTS (SELECT 1 FROM {LEASES} WHERE {condition})"
            params += values
        return sql, params

    def grant_at_once(
        self, row: Row, version: int | None, subject: Subject, grant: Grant
    ) -> int | None:
        if not HAS_RETURNING:
            return None
        free, params = self._version_if_free(Claim(row))
        # The last four columns are the two times, the anchor and the stamp.
        values = [*subject, *grant[:-4]]
        rows = self._without_waiting(
            f"INSERT INTO {LEASES} ({COLUMNS}) SELECT {placeholders(len(values))}, "
            f"{self.now_sql}, {self.now_sql} + %s, 0, 0 WHERE ({free}) = %s RETURNING acquired_at",
            [*values, grant.ttl, *params, version or 0],
        )
        return rows[0][0] if rows else None

    def release_at_once(self, ids: Collection[int], owner: str, here_only: bool) -> bool:
        if self.in_transaction() or not HAS_RETURNING:
            return False
        owned = "id IN (%s, %s) AND +owner = %s"
        return bool(
            self._without_waiting(
                f"DELETE FROM {LEASES} WHERE {owned} AND anchor = 0{UNWANTED} "
                f"AND (SELECT count(*) FROM {LEASES} WHERE {owned}) = 1 RETURNING id",
                [min(ids), max(ids), owner] * 2,
            )
        )

    def _without_waiting(self, sql: str, params: list[Any]) -> Sequence[Sequence[Any]]:
        try:
            with self._pragma("busy_timeout", 0):
                return self.query(sql, params)
        except Busy:
            return []

    def is_busy(self, error: Error) -> bool:
        # Not SQLITE_BUSY_SNAPSHOT: only a new transaction gets past that.
        code = getattr(error.__cause__, "sqlite_errorcode", None)
        return code in {sqlite3.SQLITE_BUSY, sqlite3.SQLITE_LOCKED_SHAREDCACHE}

    def can_wait(self) -> bool:
        return not self.in_transaction()

    def key_list(self, count: int, width: int) -> str:
        return f"VALUES {tuples(count, width)}"

    def set_expiry(
        self, expiry: str, ttl: str, condition: str, params: list[Any]
    ) -> tuple[int, int]:
        if HAS_RETURNING:
            return super().set_expiry(expiry, ttl, condition, params)
        with self.transaction():
            count = self.execute(self.expiry_sql(expiry, ttl, condition), params)
            soonest = f"SELECT min(expires_at) FROM {LEASES} WHERE {condition}"
            return count, self.query(soonest, params)[0][0] or 0
