"""A project whose history is written by PostgreSQL triggers."""

from tests.adoption.settings import *  # noqa: F403
from tests.adoption.settings import INSTALLED_APPS, postgresql

INSTALLED_APPS = [*INSTALLED_APPS, "pghistory", "pgtrigger", "tests.adoption.triggers"]
DATABASES = {"default": postgresql()}
ROOT_URLCONF = None
# The tests run no migrations, which would install them.
PGTRIGGER_INSTALL_ON_MIGRATE = PGHISTORY_INSTALL_CONTEXT_FUNC_ON_MIGRATE = True
