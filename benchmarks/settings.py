"""The demo's settings, on a throwaway database, with the models that are compared."""

import copy
import os
import tempfile
from pathlib import Path

from project.settings import *  # noqa: F403
from project.settings import DATABASES, INSTALLED_APPS

DEBUG = False
LOGGING = {
    "version": 1,
    "disable_existing_loggers": False,
    "loggers": {"locking": {"level": "ERROR"}},
}
INSTALLED_APPS = [*INSTALLED_APPS, "benchmarks"]
ROOT_URLCONF = "benchmarks.urls"
ALLOWED_HOSTS = ["127.0.0.1", "testserver"]

DATABASES["empty"] = copy.deepcopy(DATABASES["default"])
for alias, database in DATABASES.items():
    name = f"bench_leases_{os.getpid()}_{alias}"
    if database["ENGINE"].endswith("sqlite3"):
        name = str(Path(tempfile.gettempdir()) / f"{name}.sqlite3")
    elif database["ENGINE"].endswith("postgresql"):
        database["OPTIONS"]["options"] = "-c synchronous_commit=off"
    database["TEST"] = {"NAME": name, "DEPENDENCIES": []}
if served := os.environ.get("BENCH_DATABASE"):
    DATABASES["default"].update(NAME=served, CONN_MAX_AGE=None)
