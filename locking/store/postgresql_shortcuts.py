"""PostgreSQL: the whole protocol in one statement, for a row that nobody holds or is writing.

The statement takes the gate and the row lock, and waits for neither. It then calls a volatile
function, whose query has a snapshot of its own: that is the protocol's later statement. Whatever
is not this plain case gives ``None``, and is left to the step-by-step path. So is everything, in
a database that lacks the functions, or does not let every role call them.
"""

from __future__ import annotations

import json
import math
from collections.abc import Collection, Sequence
from contextlib import nullcontext, suppress
from functools import cache
from typing import Any

from django.db import connections

from locking import conf
from locking.exceptions import LockBackendError
from locking.rows.tables import Row, Table
from locking.store.base import COLUMNS, LEASES, Store
from locking.store.records import Grant, Subject

# Change a name with its body, so that old and new code can share a database during a deploy.
GRANT, IS_FREE, RELEASE = NAMES = "locking_grant_2", "locking_is_free_1", "locking_release_2"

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
    RETURN NOT EXISTS (
        SELECT FROM {leases} WHERE target IN (row_target, table_target) AND owner <> ALL (rights)
    );
END $$;

CREATE OR REPLACE FUNCTION {release}(ids bigint[], holder text, here_only boolean, timeout text)
RETURNS bigint LANGUAGE plpgsql VOLATILE SET enable_seqscan = off SET lock_timeout = 0 AS $$
DECLARE
    removed bigint;
BEGIN
    PERFORM set_config('lock_timeout', timeout, true);  -- The SET above ends it with this call.
    DELETE FROM {leases}
    WHERE id = ANY (ids) AND owner = holder COLLATE "C" AND wanted_by = ''
      AND (NOT here_only OR pg_table_is_visible(table_oid::oid) IS NOT FALSE)
      AND NOT EXISTS (SELECT FROM {leases} WHERE id = ANY (ids) AND anchor <> 0);
    GET DIAGNOSTICS removed = ROW_COUNT;
    RETURN CASE WHEN EXISTS (
        SELECT FROM {leases} WHERE id = ANY (ids) AND owner = holder COLLATE "C"
          AND (NOT here_only OR pg_table_is_visible(table_oid::oid) IS NOT FALSE)
    ) THEN 0 ELSE removed END;  -- One that is wanted is still to be passed on.
END $$;
"""

# By alias and database name, which a test run changes.
_installed: dict[tuple[str, str], bool] = {}


def install(store: Store) -> None:
    _installed.clear()
    if not all(_find_functions(store, "to_regproc(%s)::text")):
        names = {"grant": GRANT, "is_free": IS_FREE, "release": RELEASE, "leases": LEASES}
        with suppress(LockBackendError), store.transaction():  # This role may not be allowed to.
            store.execute(
                FUNCTIONS.format(now=store.now_sql, isolation=ISOLATION, columns=COLUMNS, **names)
            )
        _installed.clear()


def grant_at_once(
    store: Store, row: Row, version: int | None, subject: Subject, grant: Grant
) -> int | None:
    # In a transaction, a miss would keep its row lock until the end.
    if store.in_transaction() or not (follows_search_path(row.table) and _applies(store, row)):
        return None
    # One parameter for all the texts: the driver's cost is for each parameter.
    texts = [
        subject.root,
        subject.model,
        subject.object_pk,
        grant.owner,
        grant.label,
        grant.user_id,
    ]
    texts += grant.info, grant.login, quoted_name(row.table, store.using)
    rows = _call(
        store,
        f"SELECT {GRANT}({subject.target:d}, {row.table.digest:d}, {grant.nonce:d}, {grant.ttl:d}, "
        f"%s) FROM {_locked(store, row, version)}",
        json.dumps(texts),
    )
    return rows[0][0] if rows else None


def claim_at_once(store: Store, row: Row, counts_as: Collection[str]) -> int | None:
    if row.table.version is None or not _applies(store, row):
        return None
    rows = _call(
        store,
        f"SELECT version, {IS_FREE}({row.digest:d}, {row.table.digest:d}, %s) "
        f"AND current_setting('transaction_isolation') = 'read committed' "
        f"FROM {_locked(store, row, None)}",
        "{" + ",".join(counts_as) + "}",
    )
    return rows[0][0] if rows and rows[0][1] else None


def release_at_once(store: Store, ids: Collection[int], owner: str, here_only: bool) -> int:
    if not (0 < len(ids) <= 2 and _is_installed(store)):  # One target's, shared and exclusive.
        return 0
    listed = ",".join(map("{:d}".format, ids))
    sql = f"SELECT {RELEASE}('{{{listed}}}', %s, {here_only}, '{timeout()}')"
    # Without a savepoint, a timeout would abort the caller's transaction.
    with store.transaction() if store.in_transaction() else nullcontext():
        return int(_call(store, sql, owner)[0][0])


def timeout() -> str:
    return f"{math.ceil(conf.busy_timeout() * 1000):d}ms"


def follows_search_path(table: Table) -> bool:
    return '"."' not in table.root._meta.db_table


@cache
def quoted_name(table: Table, using: str) -> str:
    return connections[using].ops.quote_name(table.root._meta.db_table)


def sqlstate(error: BaseException) -> str | None:
    cause = error.__cause__
    return getattr(cause, "sqlstate", None) or getattr(cause, "pgcode", None)


def _call(store: Store, sql: str, argument: str) -> Sequence[Sequence[Any]]:
    try:
        return store.query(sql, [argument])
    except LockBackendError as error:
        if error.__cause__ and sqlstate(error.__cause__) in UNUSABLE:
            _installed.clear()  # It was usable when we asked. The retry asks again.
        raise


def _locked(store: Store, row: Row, version: int | None) -> str:
    select, version_column = _select(row.table, store.using)
    key = f"{row.key:d}" if isinstance(row.key, int) else f"'{row.key.hex}'"
    current = "" if version is None else f" AND {version_column} = {version:d}"
    return f"({select} {key}{current} FOR NO KEY UPDATE SKIP LOCKED) AS locked"


@cache
def _select(table: Table, using: str) -> tuple[str, str]:
    """Return a query that lacks only its key, and the version's column."""
    quote = connections[using].ops.quote_name
    version = quote(str(table.version.column)) if table.version else "NULL"
    return (
        f"SELECT {version} AS version FROM {quoted_name(table, using)} "
        f"WHERE pg_try_advisory_xact_lock_shared({table.digest:d}) "
        f"AND {quote(str(table.key_fields[0].column))} ="
    ), version


def _applies(store: Store, row: Row) -> bool:
    table = row.table
    return table.has_one_spelling and len(table.key_fields) == 1 and _is_installed(store)


def _is_installed(store: Store) -> bool:
    database = store.using, store.connection.settings_dict["NAME"]
    if database not in _installed:
        # Not only by this role: a connection may change its role at any time.
        callable_by_all = "has_function_privilege('public', to_regproc(%s)::oid, 'EXECUTE')"
        _installed[database] = all(_find_functions(store, callable_by_all))
    return _installed[database]


def _find_functions(store: Store, question: str) -> Sequence[Any]:
    return store.query(f"SELECT {', '.join([question] * len(NAMES))}", NAMES)[0]
