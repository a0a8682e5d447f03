"""Nothing is lost, and nothing stays stuck past one TTL."""

import signal
import subprocess
import sys
import time
from contextlib import suppress

import pytest
from django.db import DatabaseError, connection

import locking
from tests.servers import ROOT, process_environment
from tests.stress.runs import FAILURES, FEWER, REFUSALS, Run, finish, spawn
from tests.stress.services import throwaway_postgresql
from tests.stress.workload import TTL
from tests.testapp.models import Doc

pytestmark = pytest.mark.django_db(transaction=True)


def take_after_one_ttl(doc, owner):
    with pytest.raises(locking.LockNotAvailable) as refusal:
        locking.acquire(doc, owner=owner)
    [holder] = refusal.value.holders
    assert (holder.expires_at - holder.acquired_at).total_seconds() == TTL
    time.sleep(TTL)
    return locking.acquire(doc, owner=owner)


def test_a_worker_killed_while_holding(doc, alice):
    with spawn("hold", ttl=TTL) as worker:
        assert worker.stdout.readline() == "holding\n"
        worker.kill()
    take_after_one_ttl(doc, alice)
    assert locking.is_locked(doc, by=alice)


def test_a_worker_paused_past_its_ttl_gets_lock_lost(doc, alice):
    worker = spawn("hold", ttl=TTL)
    assert worker.stdout.readline() == "holding\n"
    worker.send_signal(signal.SIGSTOP)
    try:
        take_after_one_ttl(doc, alice).release()
    finally:
        worker.send_signal(signal.SIGCONT)
        worker.stdin.write("go on\n")
    assert finish(worker) == "LockLost\n"
    assert Doc.objects.get().title == "first"


def test_workers_killed_and_paused_under_load(tmp_path):
    with Run(tmp_path, FEWER) as run:
        run.wait_until_busy()
        killed, paused = run.workers[:2]
        killed.kill()
        paused.send_signal(signal.SIGSTOP)
        time.sleep(TTL + 0.5)
        paused.send_signal(signal.SIGCONT)
        assert run.violations() == {}
    assert killed.returncode == -signal.SIGKILL


@pytest.mark.only_on("postgresql", "mysql")
def test_connections_cut_mid_operation(tmp_path):
    workers = {
        "postgresql": "SELECT pid FROM pg_stat_activity WHERE datname = current_database() "
        "AND backend_type = 'client backend' AND pid <> pg_backend_pid()",
        "mysql": "SELECT id FROM information_schema.processlist "
        "WHERE db = DATABASE() AND id <> CONNECTION_ID()",
    }[connection.vendor]
    cut = "SELECT pg_terminate_backend(%s)" if connection.vendor == "postgresql" else "KILL %s"
    with Run(tmp_path, FEWER) as run, connection.cursor() as cursor:
        run.wait_until_busy()
        while run.is_running():
            cursor.execute(workers)
            for [worker] in cursor.fetchall()[:2]:
                with suppress(DatabaseError):  # It has just gone by itself.
                    cursor.execute(cut, [worker])
            time.sleep(0.3)
        assert run.violations(REFUSALS | FAILURES) == {}
    assert run.saw("error", "LockBackendError")


@pytest.mark.only_on("postgresql")
def test_postgresql_stopped_dead_and_restarted(tmp_path):
    with throwaway_postgresql() as (url, restart):
        environment = {
            **process_environment(),
            "DATABASE_URL": url,
            "TEST_SERVER_DATABASE": "postgres",
        }
        environment["TEST_DURABLE"] = "1"
        migrate = [sys.executable, "manage.py", "migrate", "--run-syncdb", "-v0"]
        subprocess.run(migrate, cwd=ROOT, env=environment, check=True)
        with Run(tmp_path, FEWER, environment) as run:
            run.wait_until_busy()
            restart()
            assert run.violations(REFUSALS | FAILURES) == {}
    assert any(run.saw("error", name) for name in FAILURES)


def test_application_clocks_an_hour_off(tmp_path):
    with Run(tmp_path, FEWER, clock_offsets=(-3600, 0, 3600)) as run:
        assert run.violations() == {}
