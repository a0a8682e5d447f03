import gc
from contextlib import ExitStack, contextmanager

import pytest
from django.core.management.commands import flush
from django.db import connection, connections

import locking
from locking.apps import install_store
from locking.store import store_for
from tests.connections import TIMEOUT
from tests.testapp.models import Doc

# By default, a fifth of the run goes on searching Django's long-lived objects for garbage.
gc.set_threshold(50_000, 20, 100)


def pytest_collection_modifyitems(config, items):
    """Leave out, rather than skip, what does not apply to this database: a skip is a fault."""
    elsewhere = [
        item
        for item in items
        if any(connection.vendor not in mark.args for mark in item.iter_markers("only_on"))
    ]
    if elsewhere:
        config.hook.pytest_deselected(items=elsewhere)
        items[:] = [item for item in items if item not in elsewhere]


@pytest.fixture(autouse=True, scope="session")
def _quick_flush():
    """Django flushes after each test that commits, and that would take most of such a test's time.

    So keep the permissions, which no test changes, and spare PostgreSQL its slow TRUNCATE.
    """
    djangos = type(connection.ops).sql_flush

    def sql_flush(operations, style, tables, **options):
        tables = sorted(set(tables) - {"auth_permission", "django_content_type"})
        if connection.vendor == "postgresql":
            return [f"DELETE FROM {operations.quote_name(table)}" for table in tables]
        return djangos(operations, style, tables, **options)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(type(connection.ops), "sql_flush", sql_flush)
        patch.setattr(flush, "emit_post_migrate_signal", lambda _, __, alias: install_store(alias))
        yield


@pytest.fixture
def alice():
    return locking.Owner(label="Alice")


@pytest.fixture
def bob():
    return locking.Owner(label="Bob")


@pytest.fixture
def long_patience(settings):
    """Wait for an open transaction for as long as a test waits for its threads."""
    settings.LOCKING_BUSY_TIMEOUT = TIMEOUT


@pytest.fixture
def short_patience(settings, db):
    """Give up on an open transaction as soon as every database can."""
    settings.LOCKING_BUSY_TIMEOUT = 0.2
    with ExitStack() as stack:
        if connection.vendor == "sqlite":
            stack.enter_context(store_for("default")._pragma("busy_timeout", 200))
        yield


@pytest.fixture
def doc(db):
    return Doc.objects.create(title="first")


@pytest.fixture
def statements():
    """Return a context manager that collects the SQL sent, transaction control aside."""

    @contextmanager
    def collect(using="default"):
        sent = []

        def record(execute, sql, *args):
            if "NOT ATOMIC" in sql or not sql.startswith(("BEGIN", "SAVEPOINT", "RELEASE")):
                sent.append(sql)
            return execute(sql, *args)

        with connections[using].execute_wrapper(record):
            yield sent

    return collect
