"""Turns ``DATABASE_URL`` into the settings that leases work best with."""

import os
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import dj_database_url
from django.core.exceptions import ImproperlyConfigured


def database_from_environment(sqlite_file: Path) -> dict[str, Any]:
    url = os.environ.get("DATABASE_URL", "").strip() or f"sqlite:///{sqlite_file}"
    scheme, separator, rest = url.partition("://")
    scheme = {"mariadb": "mysql"}.get(scheme.lower(), scheme.lower())
    try:
        database: dict[str, Any] = dict(dj_database_url.parse(scheme + separator + rest))
    except ValueError:
        # The URL stays out of the message: it may hold a password.
        raise ImproperlyConfigured(
            "DATABASE_URL must look like postgres://user:password@host/name, "
            "mysql://user:password@host/name or sqlite:///path."
        ) from None
    options = database.setdefault("OPTIONS", {})
    if database["ENGINE"].endswith("sqlite3"):
        options.setdefault("transaction_mode", "IMMEDIATE")
        options.setdefault("init_command", "PRAGMA journal_mode=WAL; PRAGMA synchronous=NORMAL")
    elif database["ENGINE"].endswith("mysql") and not find_spec("MySQLdb"):
        import pymysql  # Needs no compiler, unlike mysqlclient.

        pymysql.install_as_MySQLdb()
    return database
