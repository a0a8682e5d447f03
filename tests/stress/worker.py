"""One process of a run: python -m tests.stress.worker ROLE [JSON options]."""

import json
import logging
import random
import sys
import time
import traceback

import django


def remove_guard(name):
    """Break the product on purpose, to show that the checker notices."""
    from locking.guards import locked_rows
    from locking.store import fences, transactions

    if name in {"leases", "versions", "fences"}:
        fences.is_plain = lambda table: False  # A shortcut makes those checks too.
    if name == "leases":
        locked_rows._is_rival = lambda lease: False
    elif name == "versions":
        locked_rows.LockedRows.is_current = lambda *args: True
    elif name == "fences":
        locked_rows.LockedRows._enforce_fences = lambda *args: None
    elif name == "commits":
        transactions.Watch.require_intact = lambda *args: None


def shift_clock(seconds):
    real = time.time
    time.time = lambda: real() + seconds
    time.time_ns = lambda: int(time.time() * 1e9)


def work(path, seed, operations, without=None, clock_offset=0):
    from django.db import DatabaseError, InterfaceError, connection

    import locking
    from tests.stress.history import Recorder
    from tests.stress.workload import Workload

    remove_guard(without)
    shift_clock(clock_offset)
    recorder = Recorder(path)
    workload = Workload(random.Random(seed), recorder)
    for _ in range(operations):
        recorder.note("operation")
        try:
            workload.step()
        except Exception as error:
            trace = "" if isinstance(error, locking.LockError) else traceback.format_exc()
            recorder.note("error", name=type(error).__name__, trace=trace)
            if isinstance(error, DatabaseError | InterfaceError) and not isinstance(
                error, locking.ObjectOutdated
            ):
                connection.close()  # As Django does between requests.
                time.sleep(0.05)


def hold(ttl):
    """Hold a row, say so, and write it once a line arrives."""
    import locking
    from tests.testapp.models import Doc

    doc = Doc.objects.get()
    try:
        with locking.lock(doc, ttl=ttl):
            print("holding", flush=True)
            input()
            doc.title = "Written by a sleeper"
            doc.save()
    except locking.LockError as error:
        print(type(error).__name__)


if __name__ == "__main__":
    django.setup()
    logging.disable()
    from tests.stress import workload

    roles = {"work": work, "hold": hold, "set_up": workload.set_up, "final": workload.final_state}
    result = roles[sys.argv[1]](**json.loads(sys.argv[2]))
    if result:
        print(json.dumps(result))
