"""A million stored leases, and many open editors."""

import http.client
import os
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from urllib.parse import urlencode

from django.db import connection

import locking
from benchmarks.models import Lockable
from benchmarks.operations import OWNER, admin_client
from benchmarks.timing import medians, report
from locking import conf
from locking.rows.tables import table_of
from locking.store import store_for
from locking.store.records import Grant, Subject
from locking.testing import admin_form_data
from tests.servers import free_port, wait_for_port

MILLION = 1_000_000
# The same at every size: deleting touches an index page for each owner.
OWNERS = 100

IN_VIEW = 4  # The seconds between a visible holder's requests: see keeper.js.


def store_expired_leases(count, using="default"):
    store, table = store_for(using), table_of(Lockable)
    each = count // OWNERS
    for start in range(0, count, each):
        grant = Grant(f"{start:032x}", start, False, "Gone", str(start), "{}", "", "", 1, 1, 2)
        subjects = [
            Subject.on_row(table.row(MILLION + n), Lockable) for n in range(start, start + each)
        ]
        with store.transaction():
            store.insert({subject.exclusive_id: subject for subject in subjects}, grant)
    if connection.vendor != "sqlite":
        store.execute(f"ANALYZE {'TABLE ' * (connection.vendor == 'mysql')}locking_lease")


def row_operations(using):
    free, held = Lockable.objects.using(using).order_by("pk")[:2]
    lease = locking.acquire(held, owner=OWNER, ttl=3600)
    return {
        "acquire + release": lambda: locking.acquire(free, owner=OWNER).release(),
        "renew": lease.renew,
        "save": free.save,
        "holders": lambda: locking.holders(held),
    }


def crowded():
    """Two databases, so that the full one and the empty one can take turns."""
    store_expired_leases(MILLION)
    full, empty = row_operations("default"), row_operations("empty")
    for name in full:
        times = medians(1000, full=full[name], empty=empty[name])
        report(f"{name}, 1,000,000 other leases / none", times["full"], times["empty"], 1.3)
    locking.release_all(OWNER)
    clear()
    store_expired_leases(MILLION // 10)
    clear()


def clear():
    """In a process of its own, whose peak memory is then the command's alone."""
    code = (
        "import time, django; django.setup(); from django.core.management import call_command;"
        "began = time.perf_counter(); call_command('clear_stale_locks');"
        "peak = [l.split()[1] for l in open('/proc/self/status') if l.startswith('VmHWM')][0];"
        "print(f'  in {time.perf_counter() - began:.1f} s, peak memory {int(peak) // 1024} MiB')"
    )
    subprocess.run([sys.executable, "-c", code], env=environment(), check=True)


def environment():
    return {**os.environ, "BENCH_DATABASE": str(connection.settings_dict["NAME"])}


def heartbeats(editors=8, seconds=10):
    client, port = admin_client(), free_port()
    bodies = []
    for row in Lockable.objects.all()[:editors]:
        form = admin_form_data(client, f"/admin/benchmarks/lockable/{row.pk}/change/")
        names = ("csrfmiddlewaretoken", "_lease_page")
        bodies.append(urlencode({"action": "keep", **{name: form[name] for name in names}}))
    headers = {
        "Cookie": "; ".join(f"{name}={morsel.value}" for name, morsel in client.cookies.items()),
        "Content-Type": "application/x-www-form-urlencoded",
        "Accept": "application/json",
    }

    def beat(body, duration):
        count, deadline = 0, time.monotonic() + duration
        while time.monotonic() < deadline:
            line = http.client.HTTPConnection("127.0.0.1", port, timeout=30)
            line.request("POST", "/admin/benchmarks/lockable/lease/", body, headers)
            assert b'"holding"' in line.getresponse().read()
            line.close()
            count += 1
        return count

    command = ["-m", "gunicorn", "project.wsgi", "-b", f"127.0.0.1:{port}", "-w", "3"]
    server = subprocess.Popen([sys.executable, *command, "--log-level", "error"], env=environment())
    try:
        wait_for_port(port, server)
        with ThreadPoolExecutor(editors) as pool:
            sum(pool.map(beat, bodies, [2] * editors))  # To warm the workers up.
            rate = sum(pool.map(beat, bodies, [seconds] * editors)) / seconds
    finally:
        server.terminate()
        server.wait()
    served = rate * conf.heartbeat()
    print(f"heartbeats through gunicorn: {rate:,.0f} a second")
    print(f"open editors: {served:,.0f} in hidden tabs, or {rate * IN_VIEW:,.0f} in view")
    locking.break_locks(Lockable)
