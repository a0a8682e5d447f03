"""Starts Django's ``runtests.py``, in a process of its own."""

import os
import pickle
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
PLAN_VARIABLE = "DJANGO_SUITE_PLAN"


@dataclass(frozen=True)
class Plan:
    # "stock", "lockable" or "remedied".
    mode: str
    results: Path
    # The ids of the tests to run, or None for all that the labels name.
    only: frozenset[str] | None = None


def run(tree, mode, labels, only=None):
    """Return each test's ``Outcome`` by its id. The log is left beside the tree."""
    plan_file, log, results = (tree.with_name(f"{mode}.{end}") for end in ("plan", "log", "out"))
    results.unlink(missing_ok=True)
    plan_file.write_bytes(pickle.dumps(Plan(mode, results, only)))
    environment = {**os.environ, "PYTHONPATH": str(ROOT), PLAN_VARIABLE: str(plan_file)}
    options = ["--settings=tests.django_suite.settings", "--parallel=1", "--noinput"]
    with log.open("w") as output:
        command = [sys.executable, "runtests.py", *options, *labels]
        subprocess.run(command, cwd=tree, env=environment, stdout=output, stderr=output)
    if not results.exists():
        sys.exit(f"{log.read_text()[-4000:]}\nThe {mode} run did not finish.")
    return pickle.loads(results.read_bytes())


def run_again(tree, mode, tests):
    # With no label, Django would run everything.
    modules = sorted({test.rsplit(".", 2)[0] for test in tests})
    return run(tree, mode, modules, frozenset(tests)) if tests else {}


def current_plan():
    return pickle.loads(Path(os.environ[PLAN_VARIABLE]).read_bytes())
