"""The demo's settings, with the test app and a second database.

Each run has databases of its own, so that several can share a server.
"""

import copy
import os
import tempfile
from pathlib import Path

from project.settings import *  # noqa: F403
from project.settings import DATABASES, INSTALLED_APPS

INSTALLED_APPS = [*INSTALLED_APPS, "tests.testapp"]
PASSWORD_HASHERS = ["django.contrib.auth.hashers.MD5PasswordHasher"]

DATABASES["other"] = copy.deepcopy(DATABASES["default"])
for alias, database in DATABASES.items():
    name = f"test_leases_{os.getpid()}_{alias}"
    if database["ENGINE"].endswith("sqlite3"):
        # A file, because connections to a database in memory do not lock as real ones do.
        name = str(Path(tempfile.gettempdir()) / f"{name}.sqlite3")
    elif database["ENGINE"].endswith("postgresql"):
        database["OPTIONS"]["options"] = "-c synchronous_commit=off"
    database["TEST"] = {"NAME": name, "DEPENDENCIES": []}
DATABASES["replica"] = {**copy.deepcopy(DATABASES["default"]), "TEST": {"MIRROR": "default"}}
