"""PostgreSQL's shortcuts.

A subquery takes the gate and the row lock. For the row that it gives, the statement calls a
volatile function, whose query has a snapshot of its own: that is the protocol's later statement.
Everything is a miss in a database that lacks the functions, or does not let every role call them.
"""

from __future__ import annotations

import json
from collections.abc import Collection, Iterable, Sequence
from contextlib import nullcontext, suppress
from typing import Any

from django.db import Error

from locking.exceptions import LockBackendError, LockError
from locking.rows.tables import Row, Table
from locking.store.base import COLUMNS, LEASES
from locking.store.records import Grant, Subject
from locking.store.shortcuts import Claim, names_of
from locking.store.waiters import QueueingStore

# Change a name with its body, so that old and new code can share a database during a deploy.
GRANT, IS_FREE, IS_UNCHANGED, RELEASE = NAMES = (
    "locking_grant_2",
    "locking_is_free_2",
    "locking_is_unchanged_1",
    "locking_release_3",
)

# Read uncommitted is another name for it here.
ISOLATION = "replace(current_setting('transaction_isolation'), 'uncommitted', 'committed')"
# The function is missing from the search path, or this role may not call it.
UNUSABLE = {"42883", "42501"}

# Their plans are cached, and one made while the table was empty would scan it ever after.
FUNCTIONS = """
CREATE OR REPLACE FUNCTION {grant}(
    row_target bigint, table_target bigint, new_nonce bigint, new_ttl bigint, texts jsonb
) RETURNS bigint LANGUAGE plpgsql VOLATILE SET enable_seqscan = off AS $$
DECLARE
    instant bigint := {now};
BEGIN
    INSERT INTO {leases} ({columns})
    SELECT row_target, row_target, texts->>0, texts->>1, texts->>2, oid::bigint, texts->>3,
           new_nonce, false, texts->>4, texts->>5, texts->>6, texts->>7, '', new_ttl, instant,
           instant + new_ttl, 0, 0
    FROM pg_class
    WHERE oid = to_regclass(texts->>8) AND relkind <> 'v' AND {isolation} = 'read committed'
      AND relnamespace = (SELECT relnamespace FROM pg_class WHERE oid = to_regclass('{leases}'))
      AND NOT EXISTS (SELECT FROM {leases} WHERE target IN (row_target, table_target));
    RETURN CASE WHEN FOUND THEN instant END;
END $$;

CREATE OR REPLACE FUNCTION {is_free}(row_target bigint, table_target bigint, rights text[])
RETURNS boolean LANGUAGE plpgsql VOLATILE SET enable_seqscan = off AS $$
BEGIN
    RETURN {isolation} = 'read committed' AND NOT EXISTS (
        SELECT FROM {leases} WHERE target IN (row_target, table_target) AND owner <> ALL (rights)
    );
END $$;

CREATE OR REPLACE FUNCTION {is_unchanged}(
    lease bigint, its_nonce bigint, its_stamp bigint, until bigint
) RETURNS boolean LANGUAGE plpgsql VOLATILE SET enable_seqscan = off AS $$
BEGIN
    PERFORM FROM {leases}
    WHERE id = lease AND nonce = its_nonce AND stamp = coalesce(its_stamp, stamp)
      AND least(expires_at, until) > {now}
    FOR SHARE SKIP LOCKED;
    RETURN FOUND;
END $$;

CREATE OR REPLACE FUNCTION {release}(one bigint, other bigint, holder text, here_only boolean)
RETURNS boolean LANGUAGE plpgsql VOLATILE SET enable_seqscan = off AS $$
BEGIN
    DELETE FROM {leases} WHERE id = (
        SELECT id FROM {leases} AS ours
        WHERE id IN (one, other) AND owner = holder COLLATE "C" AND anchor = 0 AND wanted_by = ''
          AND (NOT here_only OR pg_table_is_visible(table_oid::oid) IS NOT FALSE)
          AND NOT EXISTS (SELECT FROM {leases} WHERE id IN (one, other) AND id <> ours.id)
        FOR UPDATE SKIP LOCKED
    );
    RETURN FOUND;
END $$;
"""

# By alias and database name, which a test run changes.
_installed: dict[tuple[str, str], bool] = {}


class PostgreSQLShortcuts(QueueingStore):
    claims_in_updates = True

    def install(self, tables: Iterable[Table]) -> None:
        _installed.clear()
        if all(self._find_functions("to_regproc(%s)::text")):
            return
        names = dict(zip(("grant", "is_free", "is_unchanged", "release"), NAMES, strict=True))
        names.update(leases=LEASES, columns=COLUMNS, now=self.now_sql, isolation=ISOLATION)
        with suppress(LockBackendError), self.transaction():  # This role may not be allowed to.
            self.execute(FUNCTIONS.format(**names))
        _installed.clear()

    def claim_at_once(self, claim: Claim) -> int | None:
        subquery = self.claiming(claim)
        return self.query(f"SELECT {subquery}")[0][0] if subquery else None

    def claiming(self, claim: Claim) -> str | None:
        if not self._is_installed():
            return None
        # No parameters, which the driver is slow with. These are all our own numbers.
        row, owners = claim.row, ",".join(map(hexadecimal, claim.owners))
        checks = [f"{IS_FREE}({row.digest:d}, {row.table.digest:d}, '{{{owners}}}')"]
        for pk, nonce, stamp, until in claim.witnesses:
            anchored = "NULL" if stamp is None else f"{stamp:d}"
            checks.append(f"{IS_UNCHANGED}({pk:d}, {nonce:d}, {anchored}, {until:d})")
        # Unlike AND, this keeps its order. In a WHERE, the checks could come before the row lock.
        misses = "".join(f" WHEN NOT {check} THEN NULL" for check in checks)
        return f"(SELECT CASE{misses} ELSE version END FROM {self._locked(row)})"

    def grant_at_once(
        self, row: Row, version: int | None, subject: Subject, grant: Grant
    ) -> int | None:
        if not (follows_search_path(row.table) and self._is_installed()):
            return None
        # One parameter for all the texts: the driver's cost is for each parameter.
        texts = [subject.root, subject.model, subject.object_pk, grant.owner, grant.label]
        texts += grant.user_id, grant.info, grant.login, names_of(row.table, self.using).table
        rows = self.query(
            f"SELECT {GRANT}({subject.target:d}, {row.table.digest:d}, {grant.nonce:d}, "
            f"{grant.ttl:d}, %s) FROM {self._locked(row, version)}",
            [json.dumps(texts)],
        )
        return rows[0][0] if rows else None

    def release_at_once(self, ids: Collection[int], owner: str, here_only: bool) -> bool:
        if not self._is_installed():
            return False
        sql = f"SELECT {RELEASE}({min(ids):d}, {max(ids):d}, '{hexadecimal(owner)}', {here_only})"
        # Without a savepoint, a function that has gone would abort the caller's transaction.
        with self.transaction() if self.in_transaction() else nullcontext():
            return bool(self.query(sql)[0][0])

    def translate(self, error: Error) -> LockError:
        if sqlstate(error) in UNUSABLE:
            _installed.clear()  # They were usable when we asked. The retry asks again.
        return super().translate(error)

    def _locked(self, row: Row, version: int | None = None) -> str:
        names = names_of(row.table, self.using)
        key = f"{row.key:d}" if isinstance(row.key, int) else f"'{row.key.hex}'"
        current = "" if version is None else f" AND {names.version} = {version:d}"
        return (
            f"(SELECT {names.version} AS version FROM {names.table} "
            f"WHERE pg_try_advisory_xact_lock_shared({row.table.digest:d}) "
            f"AND {names.key} = {key}{current} FOR NO KEY UPDATE SKIP LOCKED) AS locked"
        )

    def _is_installed(self) -> bool:
        database = self.using, self.connection.settings_dict["NAME"]
        if database not in _installed:
            # Not only by this role: a connection may change its role at any time.
            callable_by_all = "has_function_privilege('public', to_regproc(%s)::oid, 'EXECUTE')"
            _installed[database] = all(self._find_functions(callable_by_all))
        return _installed[database]

    def _find_functions(self, question: str) -> Sequence[Any]:
        return self.query(f"SELECT {', '.join([question] * len(NAMES))}", NAMES)[0]


def hexadecimal(digest: str) -> str:
    """Make sure that an owner's digest needs no quoting."""
    return f"{int(digest, 16):032x}"


def follows_search_path(table: Table) -> bool:
    return '"."' not in table.root._meta.db_table


def sqlstate(error: BaseException) -> str | None:
    cause = error.__cause__
    return getattr(cause, "sqlstate", None) or getattr(cause, "pgcode", None)
