"""PostgreSQL: a gate is a transaction-level advisory lock."""

from __future__ import annotations

import json
import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from django.db import Error, transaction

from locking import conf
from locking.store import postgresql_shortcuts as shortcuts
from locking.store.base import COLUMNS, LEASES, LockMode, Store, placeholders
from locking.store.records import Claim, Terms
from locking.tables import Row, Table

LOCK_NOT_AVAILABLE = "55P03"
DEADLOCK_DETECTED = "40P01"
# libpq's transaction states, which both drivers pass on.
IN_TRANSACTION, IN_ERROR = 2, 3
GATE_FUNCTIONS = {"share": "pg_advisory_xact_lock_shared", "update": "pg_advisory_xact_lock"}


class PostgreSQLStore(Store):
    now_sql = "(date_part('epoch', clock_timestamp()) * 1000000)::bigint"
    # NO KEY leaves other transactions free to insert rows that refer to ours.
    lock_clauses = {"share": " FOR SHARE", "update": " FOR NO KEY UPDATE"}

    @contextmanager
    def gates(self, modes: Mapping[Table, LockMode]) -> Iterator[None]:
        locks = "".join(
            f", {GATE_FUNCTIONS[modes[table]]}({table.digest:d})"
            for table in sorted(modes, key=lambda table: table.label)
        )
        # A select list runs from left to right, so the timeout already applies to the gates.
        callers_timeout = self.query(
            f"SELECT current_setting('lock_timeout'), set_config('lock_timeout', %s, true){locks}",
            [f"{math.ceil(conf.busy_timeout() * 1000)}ms"],
        )[0][0]
        yield
        # After an error, the rollback does this.
        self.execute("SELECT set_config('lock_timeout', %s, true)", [callers_timeout])

    @contextmanager
    def snapshot(self) -> Iterator[None]:
        with transaction.atomic(using=self.using):
            self.execute("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ READ ONLY")
            self.execute("SELECT 1")  # The first query fixes the moment.
            yield

    def install(self, tables: Iterable[Table]) -> None:
        shortcuts.install(self)

    def grant_at_once(
        self, row: Row, version: int | None, claim: Claim, terms: Terms
    ) -> int | None:
        return shortcuts.grant(self, row, version, claim, terms)

    def claim_at_once(self, row: Row, rights: Collection[str]) -> int | None:
        return shortcuts.claim(self, row, rights)

    def is_open(self) -> bool:
        return bool(self.connection.connection.info.transaction_status == IN_TRANSACTION)

    def is_aborted(self) -> bool:
        return bool(self.connection.connection.info.transaction_status == IN_ERROR)

    def is_busy(self, error: Error) -> bool:
        return _sqlstate(error) == LOCK_NOT_AVAILABLE

    def is_deadlock(self, error: BaseException) -> bool:
        return _sqlstate(error) == DEADLOCK_DETECTED

    def isolation_level(self) -> str:
        with transaction.atomic(using=self.using):
            return str(self.query("SHOW transaction_isolation")[0][0])

    def insert(self, claims: Mapping[int, Claim], terms: Terms) -> None:
        if len(claims) < 2:
            super().insert(claims, terms)
            return
        # Arrays, so that the terms are sent and parsed once.
        groups = defaultdict(list)
        for pk, claim in claims.items():
            groups[claim.root, claim.model].append((pk, claim.target, claim.object_pk))
        for names, group in groups.items():
            ids, targets, keys = zip(*group, strict=True)
            self.execute(
                f"INSERT INTO {LEASES} ({COLUMNS}) "
                f"SELECT id, target, %s, %s, object_pk, {placeholders(len(terms))} FROM ROWS FROM "
                "(unnest(%s::bigint[]), unnest(%s::bigint[]), json_array_elements_text(%s::json)) "
                "AS claims (id, target, object_pk)",
                [*names, *terms, _integers(ids), _integers(targets), json.dumps(keys)],
            )

    def owned_by(self, owner: str) -> tuple[str, list[Any]]:
        # The same end by other means. A digest is hexadecimal, and so needs no parameter.
        return f"owner = '{int(owner, 16):032x}' COLLATE \"C\"", []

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


def _integers(values: Iterable[int]) -> str:
    return "{" + ",".join(map("{:d}".format, values)) + "}"


def _sqlstate(error: BaseException) -> str | None:
    cause = error.__cause__
    return getattr(cause, "sqlstate", None) or getattr(cause, "pgcode", None)
