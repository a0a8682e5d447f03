"""PostgreSQL: a gate is a transaction-level advisory lock."""

from __future__ import annotations

import json
import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager, nullcontext
from typing import Any

from django.db import Error, transaction

from locking import conf
from locking.rows.keys import digest
from locking.rows.tables import Table
from locking.store import postgresql_shortcuts as shortcuts
from locking.store.base import COLUMNS, LEASES, placeholders
from locking.store.executor import LockMode
from locking.store.records import Grant, Subject
from locking.store.shortcuts import names_of

LOCK_NOT_AVAILABLE = "55P03"
DEADLOCK_DETECTED = "40P01"
# libpq's transaction states, which both drivers pass on.
IN_TRANSACTION, IN_ERROR = 2, 3
GATE_FUNCTIONS = {"share": "pg_advisory_xact_lock_shared", "update": "pg_advisory_xact_lock"}


class PostgreSQLStore(shortcuts.PostgreSQLShortcuts):
    now_sql = "(date_part('epoch', clock_timestamp()) * 1000000)::bigint"
    # NO KEY leaves other transactions free to insert rows that refer to ours.
    lock_clauses = {"share": " FOR SHARE", "update": " FOR NO KEY UPDATE"}

    # The first part is NULL for 0, and for a table that is gone or has been restored under another
    # number. The second is for a view that hides the table, and may well show its rows.
    in_this_schema = (
        "(pg_table_is_visible(table_oid::oid) IS NOT FALSE OR pg_get_viewdef("
        "to_regclass((pg_identify_object('pg_class'::regclass, table_oid::oid, 0)).name)"
        ") IS NOT NULL)"
    )

    _sets_own_timeout = False

    @contextmanager
    def take_gates(self, modes: Mapping[Table, LockMode]) -> Iterator[None]:
        locks = "".join(
            f", {GATE_FUNCTIONS[modes[table]]}({table.digest:d})"
            for table in sorted(modes, key=lambda table: table.label)
        )
        # A select list runs from left to right, so the timeout already applies to the gates.
        [[callers_timeout, self.isolation, *_]] = self.query(
            f"SELECT current_setting('lock_timeout'), {shortcuts.ISOLATION}, "
            f"{_set_timeout()}{locks}"
        )
        yield
        # After an error, the rollback does this.
        self.execute("SELECT set_config('lock_timeout', %s, true)", [callers_timeout])

    @contextmanager
    def bounding_one_statement(self) -> Iterator[None]:
        self._sets_own_timeout = True
        try:
            # Without a savepoint, a timeout would abort the caller's transaction.
            with self.transaction() if self.in_transaction() else nullcontext():
                yield
        finally:
            self._sets_own_timeout = False

    def set_expiry(
        self, expiry: str, ttl: str, condition: str, params: list[Any]
    ) -> tuple[int, int]:
        return self._change(self.expiry_sql(expiry, ttl, condition), params)

    def delete_where(self, condition: str, params: list[Any]) -> int:
        return self._change(f"DELETE FROM {LEASES} WHERE {condition}", params)[0]

    def _change(self, sql: str, params: list[Any]) -> tuple[int, int]:
        """Run a statement that ends in a condition. Return its count, and the first expiry."""
        # A subquery that names no column runs before any row is locked.
        if not self._sets_own_timeout:
            sql = f"{sql} RETURNING expires_at"
        elif not self.in_transaction():
            sql = f"{sql} AND (SELECT {_set_timeout()}) IS NOT NULL RETURNING expires_at"
        else:
            # The count makes the outer query wait for the change, and then put the timeout back.
            [[count, expiry, _]] = self.query(
                "WITH callers AS "
                f"(SELECT current_setting('lock_timeout') AS was, {_set_timeout()}), changed AS "
                f"({sql} AND (SELECT was FROM callers) IS NOT NULL RETURNING expires_at) "
                "SELECT count(*), min(expires_at), "
                "set_config('lock_timeout', (SELECT was FROM callers), true) FROM changed",
                params,
            )
            return count, expiry or 0
        rows = self.query(sql, params)
        return len(rows), min((row[0] for row in rows), default=0)

    def outwait_fences(self, anchors: Collection[int], unrenewed: str) -> None:
        if not self.in_callers_transaction():
            super().outwait_fences(anchors, unrenewed)
            return
        # Keeping the lock for that long would hold up writers to the grant's other rows. Later
        # fenced writes need no stamp: they know that the grant's first lease has run out.
        savepoint = str(self.connection.savepoint())
        self.lock_leases(anchors, "update")
        self.connection.savepoint_rollback(savepoint)

    def in_schema(self, subjects: list[Subject], tables: Iterable[Table]) -> list[Subject]:
        homes = {}
        for table in filter(shortcuts.follows_search_path, tables):
            # Not a view: several schemas may have one each, over the same rows.
            for oid, is_apart in self.query(
                "SELECT ours.oid::bigint, ours.relnamespace <> leases.relnamespace "
                "FROM pg_class AS ours, pg_class AS leases WHERE ours.oid = to_regclass(%s) "
                f"AND ours.relkind <> 'v' AND leases.oid = '{LEASES}'::regclass",
                [names_of(table, self.using).table],
            ):
                homes[table.label] = oid, is_apart
        tied = []
        for exclusive_id, target, root, model, key, _ in subjects:
            oid, is_apart = homes.get(root, (0, False))
            # Each tenant needs ids of its own in a lease table that they share.
            pk = digest(f"{exclusive_id}@{oid}") if is_apart else exclusive_id
            tied.append(Subject(pk, target, root, model, key, oid))
        return tied

    def fully_seen(self, table: Table) -> Collection[int]:
        rows = self.query(
            "SELECT oid::bigint, (SELECT count(*) FROM pg_class WHERE relname = ours.relname) "
            "FROM pg_class AS ours WHERE oid = to_regclass(%s) AND relkind IN ('r', 'p') "
            "AND NOT row_security_active(oid)",
            [names_of(table, self.using).table],
        )
        if not rows:
            return []
        [[oid, namesakes]] = rows
        return [oid] if namesakes > 1 and shortcuts.follows_search_path(table) else [oid, 0]

    @contextmanager
    def snapshot(self) -> Iterator[None]:
        with transaction.atomic(using=self.using):
            self.execute("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ READ ONLY")
            self.execute("SELECT 1")  # The first query fixes the moment.
            yield

    def is_open(self) -> bool:
        return bool(self.connection.connection.info.transaction_status == IN_TRANSACTION)

    def is_aborted(self) -> bool:
        return bool(self.connection.connection.info.transaction_status == IN_ERROR)

    def is_busy(self, error: Error) -> bool:
        return shortcuts.sqlstate(error) == LOCK_NOT_AVAILABLE

    def is_deadlock(self, error: BaseException) -> bool:
        return shortcuts.sqlstate(error) == DEADLOCK_DETECTED

    def isolation_level(self) -> str:
        with transaction.atomic(using=self.using):
            return str(self.query("SHOW transaction_isolation")[0][0])

    def insert(self, subjects: Mapping[int, Subject], grant: Grant) -> None:
        if len(subjects) < 2:
            super().insert(subjects, grant)
            return
        # Arrays, so that the grant's columns are sent and parsed once.
        groups = defaultdict(list)
        for pk, subject in subjects.items():
            groups[subject.root, subject.model, subject.table_oid].append(
                (pk, subject.target, subject.object_pk)
            )
        for shared_columns, group in groups.items():
            ids, targets, keys = zip(*group, strict=True)
            self.execute(
                f"INSERT INTO {LEASES} ({COLUMNS}) "
                f"SELECT id, target, %s, %s, object_pk, %s, {placeholders(len(grant))} "
                "FROM ROWS FROM (unnest(%s::bigint[]), unnest(%s::bigint[]), "
                "json_array_elements_text(%s::json)) AS subjects (id, target, object_pk)",
                [*shared_columns, *grant, _integers(ids), _integers(targets), json.dumps(keys)],
            )

    def owned_by(self, owner: str) -> tuple[str, list[Any]]:
        # The same end by other means.
        return f"owner = '{shortcuts.hexadecimal(owner)}' COLLATE \"C\"", []

    def in_lock_order(self, ids: list[int], *, several: bool) -> tuple[str, list[Any]]:
        condition, params = self.one_of("id", ids)
        if several:
            locked = f"SELECT id FROM {LEASES} WHERE {condition} ORDER BY id FOR UPDATE"
            condition = f"id = ANY(ARRAY({locked}))"
        return condition, params

    def one_of(self, column: str, values: list[Any]) -> tuple[str, list[Any]]:
        # Our own integers go into the text, which is quicker on both ends than parameters.
        if type(values[0]) is not bool and isinstance(values[0], int):
            return f"{column} = ANY('{_integers(values)}'::bigint[])", []
        return super().one_of(column, values)


def _set_timeout() -> str:
    """Until the transaction ends."""
    return f"set_config('lock_timeout', '{math.ceil(conf.busy_timeout() * 1000):d}ms', true)"


def _integers(values: Iterable[int]) -> str:
    return "{" + ",".join(map("{:d}".format, values)) + "}"
