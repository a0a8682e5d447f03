"""A project with a query cache, set up as docs/neighbours.md says."""

from tests.adoption.settings import *  # noqa: F403
from tests.adoption.settings import INSTALLED_APPS

INSTALLED_APPS = [*INSTALLED_APPS, "cachalot", "tests.adoption.caching"]
ROOT_URLCONF = "tests.adoption.caching.urls"
CACHALOT_UNCACHABLE_APPS = ["locking"]
CACHALOT_UNCACHABLE_TABLES = ["django_migrations", "caching_flyer"]
