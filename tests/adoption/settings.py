"""What the projects in this folder share: the demo's settings, without its apps."""

import os

import dj_database_url

from tests.settings import *  # noqa: F403
from tests.settings import DATABASES, INSTALLED_APPS, MIDDLEWARE

INSTALLED_APPS = [app for app in INSTALLED_APPS if app.startswith(("django.", "locking"))]
MIDDLEWARE = [name for name in MIDDLEWARE if name.startswith("django.")]
DATABASES = {"default": DATABASES["default"]}
POSTGRESQL_URL = os.environ.get("POSTGRESQL_URL") or "postgres://root@127.0.0.1/test"


def postgresql():
    """For a project that works on no other database, whichever DATABASE_URL names."""
    return {**dj_database_url.parse(POSTGRESQL_URL), "TEST": {"NAME": f"test_leases_{os.getpid()}"}}
