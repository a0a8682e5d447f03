"""Second connections for tests, each in a thread of its own."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import pytest
from django.db import connection, connections, transaction

TIMEOUT = 30

row_locks = pytest.mark.only_on("postgresql", "mysql")


def start(function, *args, **kwargs):
    """Run a function on another connection, and return its future."""

    def run():
        try:
            return function(*args, **kwargs)
        finally:
            connections.close_all()

    executor = ThreadPoolExecutor(1)
    future = executor.submit(run)
    executor.shutdown(wait=False)
    return future


def elsewhere(function, *args, **kwargs):
    """Run a function on another connection, and return or raise what it does."""
    return start(function, *args, **kwargs).result(TIMEOUT)


def together(*functions):
    """Run functions on their own connections, released by one barrier."""
    barrier = threading.Barrier(len(functions))

    def run(function):
        connection.ensure_connection()
        barrier.wait(TIMEOUT)
        return function()

    return [future.result(TIMEOUT * 4) for future in [start(run, f) for f in functions]]


@contextmanager
def open_transaction(function, *, commit=True):
    """Run a function in another connection's transaction, which stays open for the block."""
    ran, finish = threading.Event(), threading.Event()

    def run():
        try:
            with transaction.atomic():
                function()
                ran.set()
                finish.wait(TIMEOUT)
                transaction.set_rollback(not commit)
        finally:
            ran.set()

    future = start(run)
    ran.wait(TIMEOUT)
    try:
        yield
    finally:
        finish.set()
        future.result(TIMEOUT)


def wait_until_blocked(future):
    """Return once the future's connection is waiting for a lock in the database."""
    queries = {
        "postgresql": "SELECT count(*) FROM pg_stat_activity "
        "WHERE datname = current_database() AND wait_event_type = 'Lock'",
        "mysql": "SELECT count(*) FROM information_schema.innodb_trx t "
        "JOIN information_schema.processlist p ON p.id = t.trx_mysql_thread_id "
        "WHERE p.db = DATABASE() AND t.trx_state = 'LOCK WAIT'",
    }
    deadline = time.monotonic() + TIMEOUT
    while time.monotonic() < deadline:
        time.sleep(0.15)  # InnoDB refreshes that table only after 0.1 s without a read.
        assert not future.done(), f"It did not wait: {future.exception()!r}"
        if connection.vendor == "sqlite":  # Has no list of waiters.
            return
        with connection.cursor() as cursor:
            cursor.execute(queries[connection.vendor])
            if cursor.fetchone()[0]:
                return
    raise AssertionError("Nobody waited for a lock.")
