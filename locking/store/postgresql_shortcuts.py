"""PostgreSQL: the whole protocol in one statement, for a row that nobody holds or is writing.

The statement takes the gate and the row lock, and waits for neither. It then calls a volatile
function, whose query has a snapshot of its own: that is the protocol's later statement. Whatever
is not this plain case gives ``None``, and is left to the step-by-step path. So is everything, in
a database that lacks the functions.
"""

from __future__ import annotations

import json
from collections.abc import Collection
from contextlib import suppress
from functools import cache

from django.db import connections
from django.db.models import IntegerField, UUIDField

from locking.exceptions import LockBackendError
from locking.store.base import COLUMNS, LEASES, Store
from locking.store.records import Claim, Terms
from locking.tables import Row, Table

# Change a name with its body, so that old and new code can share a database during a deploy.
GRANT, IS_FREE = "locking_grant_1", "locking_is_free_1"

# Their plans are cached, and one made while the table was empty would scan it ever after.
FUNCTIONS = """
CREATE OR REPLACE FUNCTION {grant}(
    row_target bigint, table_target bigint, new_nonce bigint, new_ttl bigint, texts jsonb
) RETURNS bigint LANGUAGE plpgsql VOLATILE SET enable_seqscan = off AS $$
DECLARE
    instant bigint := {now};
BEGIN
    INSERT INTO {leases} ({columns})
    SELECT row_target, row_target, texts->>0, texts->>1, texts->>2, texts->>3, new_nonce, false,
           texts->>4, texts->>5, texts->>6, texts->>7, '', new_ttl, instant, instant + new_ttl
    WHERE NOT EXISTS (SELECT FROM {leases} WHERE target IN (row_target, table_target));
    RETURN CASE WHEN FOUND THEN instant END;
END $$;

CREATE OR REPLACE FUNCTION {is_free}(row_target bigint, table_target bigint, rights text[])
RETURNS boolean LANGUAGE plpgsql VOLATILE SET enable_seqscan = off AS $$
BEGIN
    RETURN NOT EXISTS (
        SELECT FROM {leases} WHERE target IN (row_target, table_target) AND owner <> ALL (rights)
    );
END $$;
"""

# By alias and database name, which a test run changes.
_installed: dict[tuple[str, str], bool] = {}


def install(store: Store) -> None:
    _installed.clear()
    if not _is_installed(store):
        names = {"grant": GRANT, "is_free": IS_FREE, "leases": LEASES, "columns": COLUMNS}
        with suppress(LockBackendError), store.transaction():  # This role may not be allowed to.
            store.execute(FUNCTIONS.format(now=store.now_sql, **names))
        _installed.clear()


def grant(store: Store, row: Row, version: int | None, claim: Claim, terms: Terms) -> int | None:
    # In a transaction, a miss would keep its row lock until the end.
    if store.in_transaction() or not _applies(store, row):
        return None
    # One parameter for all the texts: the driver's cost is for each parameter.
    texts = [*claim[2:], terms.owner, terms.label, terms.user_id, terms.info, terms.login]
    rows = store.query(
        f"SELECT {GRANT}({claim.target:d}, {row.table.digest:d}, {terms.nonce:d}, {terms.ttl:d}, "
        f"%s) FROM {_locked(store, row, version)}",
        [json.dumps(texts)],
    )
    return rows[0][0] if rows else None


def claim(store: Store, row: Row, rights: Collection[str]) -> int | None:
    if row.table.version is None or not _applies(store, row):
        return None
    rows = store.query(
        f"SELECT version, {IS_FREE}({row.digest:d}, {row.table.digest:d}, %s) "
        f"FROM {_locked(store, row, None)}",
        ["{" + ",".join(rights) + "}"],
    )
    return rows[0][0] if rows and rows[0][1] else None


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
        f"SELECT {version} AS version FROM {quote(table.root._meta.db_table)} "
        f"WHERE pg_try_advisory_xact_lock_shared({table.digest:d}) "
        f"AND {quote(str(table.key_fields[0].column))} ="
    ), version


def _applies(store: Store, row: Row) -> bool:
    return _has_plain_key(row.table) and _is_installed(store)


@cache
def _has_plain_key(table: Table) -> bool:
    """Whether the key is an integer or a UUID, and so can be spelled in only one way."""
    field = table.root._meta.pk
    return isinstance(field, IntegerField | UUIDField) and type(field).__module__.startswith(
        "django."
    )


def _is_installed(store: Store) -> bool:
    database = store.using, store.connection.settings_dict["NAME"]
    if database not in _installed:
        found = store.query("SELECT to_regproc(%s), to_regproc(%s)", [GRANT, IS_FREE])
        _installed[database] = all(found[0])
    return _installed[database]
