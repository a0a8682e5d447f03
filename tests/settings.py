"""The demo's settings, with the test app and a second database.

Each run has databases of its own, so that several can share a server.
"""

import copy
import json
import os
import sys
import tempfile
from pathlib import Path

from project.settings import *  # noqa: F403
from project.settings import DATABASES, INSTALLED_APPS, MIDDLEWARE

INSTALLED_APPS = [*INSTALLED_APPS, "tests.testapp"]
PASSWORD_HASHERS = ["django.contrib.auth.hashers.MD5PasswordHasher"]

DATABASES["other"] = copy.deepcopy(DATABASES["default"])
for alias, database in DATABASES.items():
    name = f"test_leases_{os.getpid()}_{alias}"
    if database["ENGINE"].endswith("sqlite3"):
        # A file, because connections to a database in memory do not lock as real ones do.
        name = str(Path(tempfile.gettempdir()) / f"{name}.sqlite3")
    elif database["ENGINE"].endswith("postgresql") and "TEST_DURABLE" not in os.environ:
        database["OPTIONS"]["options"] = "-c synchronous_commit=off"
    database["TEST"] = {"NAME": name, "DEPENDENCIES": []}
DATABASES["replica"] = {**copy.deepcopy(DATABASES["default"]), "TEST": {"MIRROR": "default"}}

ROOT_URLCONF = "tests.urls"
MIDDLEWARE = [*MIDDLEWARE, "tests.servers.strict_csp"]

# A server that a test starts is told the test's database, and any settings that it changed.
globals().update(json.loads(os.environ.get("TEST_SERVER_SETTINGS", "{}")))
if name := os.environ.get("TEST_SERVER_DATABASE"):
    DATABASES["default"].update(NAME=name, CONN_MAX_AGE=60 if "gunicorn" in sys.modules else 0)
