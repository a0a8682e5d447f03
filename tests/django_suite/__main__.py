"""Runs Django's ORM tests with their models made lockable, and compares with stock."""

import argparse
import shutil
import sys
import tempfile
from pathlib import Path

from tests.django_suite.apps import APPS
from tests.django_suite.comparing import compare
from tests.django_suite.reporting import report
from tests.django_suite.rewriting import adopt
from tests.django_suite.runs import run, run_again
from tests.django_suite.source import download, unpack_tests


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.django_suite", description=__doc__)
    parser.add_argument("apps", nargs="*", help="Django's test apps, if not all of the ORM's")
    parser.add_argument("-v", "--verbose", action="store_true", help="give names and tracebacks")
    parser.add_argument("--keep", type=Path, metavar="FOLDER", help="for the download and logs")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as temporary:
        folder = (options.keep or Path(temporary)).resolve()
        comparison = run_and_compare(folder, options.apps or APPS)
    report(comparison, verbose=options.verbose)
    return 0 if comparison.is_acceptable else 1


def run_and_compare(folder, apps):
    archive = download(folder)
    stock_tree, lockable_tree = folder / "stock-tests", folder / "lockable-tests"
    for tree in (stock_tree, lockable_tree):
        shutil.rmtree(tree, ignore_errors=True)
        unpack_tests(archive, tree)
    if unknown := [app for app in apps if not (stock_tree / app).is_dir()]:
        sys.exit(f"{archive.name} has no test app called {', '.join(unknown)}.")
    # Every app, since some borrow another's models.
    count = adopt(lockable_tree, {*APPS, *apps})
    print(f"{archive.name}: {count} classes now inherit LockableModel.", flush=True)

    lockable = run(lockable_tree, "lockable", apps)
    # What passes with the package needs no second opinion, which halves the time.
    stock = run_again(stock_tree, "stock", [t for t, o in lockable.items() if not o.passed])
    remedied = run_again(lockable_tree, "remedied", [t for t, o in lockable.items() if o.failures])
    return compare(lockable, stock, remedied)


if __name__ == "__main__":
    sys.exit(main())
