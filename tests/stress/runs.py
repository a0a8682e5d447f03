"""Starts the workers of a run, and checks what they leave."""

import json
import os
import subprocess
import sys
import time

from tests.servers import ROOT, process_environment
from tests.stress import history, workload

SEED = int(os.environ.get("STRESS_SEED", "1"))
OPERATIONS = int(os.environ.get("STRESS_OPERATIONS", "1200"))
# Runs with faults, and over HTTP, are shorter.
FEWER = max(800, OPERATIONS // 25)
WORKERS = 4

REFUSALS = {"LockNotAvailable", "ObjectOutdated", "LockLost"}
# With a connection cut, Django's own reads fail in their own way.
FAILURES = {"LockBackendError", "OperationalError", "InterfaceError"}


def spawn(role, environment=None, **options):
    command = [sys.executable, "-m", "tests.stress.worker", role, json.dumps(options)]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    return subprocess.Popen(command, cwd=ROOT, env=environment or process_environment(), **pipes)


def finish(process):
    output, _ = process.communicate(timeout=120)
    assert process.returncode == 0
    return output


class Run:
    def __init__(self, folder, operations, environment=None, clock_offsets=(0,), **options):
        self.folder, self.environment = folder, environment
        self.deadline = time.monotonic() + 120 + operations / 20
        finish(spawn("set_up", environment))
        self.workers = [
            spawn(
                "work",
                environment,
                path=str(folder / f"{number}.jsonl"),
                seed=f"{SEED}/{number}",
                operations=operations // WORKERS,
                clock_offset=clock_offsets[number % len(clock_offsets)],
                **options,
            )
            for number in range(WORKERS)
        ]

    def __enter__(self):
        return self

    def __exit__(self, *error):
        for worker in self.workers:
            worker.kill()
            worker.communicate()

    def is_running(self):
        assert time.monotonic() < self.deadline, "The run is stuck."
        return any(worker.poll() is None for worker in self.workers)

    def wait_until_busy(self):
        while (
            self.is_running()
            and sum(p.stat().st_size > 3000 for p in self.folder.glob("*.jsonl")) < WORKERS
        ):
            time.sleep(0.02)

    def violations(self, allowed_errors=REFUSALS):
        while self.is_running():
            time.sleep(0.1)
        assert all(worker.returncode <= 0 for worker in self.workers)
        self.history = history.read(self.folder)
        print("\n" + history.summary(self.history))
        return history.violations(
            self.history,
            **json.loads(finish(spawn("final", self.environment))),
            expected_total=len(workload.ACCOUNTS) * workload.OPENING_BALANCE,
            allowed_errors=allowed_errors,
        )

    def saw(self, kind, name=None):
        return any(e["kind"] == kind and e.get("name") == name for e in self.history)
