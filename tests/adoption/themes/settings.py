"""A project under the admin theme that THEME names."""

import os

from tests.adoption.settings import *  # noqa: F403
from tests.adoption.settings import INSTALLED_APPS

THEME = os.environ["THEME"]
INSTALLED_APPS = [THEME, *INSTALLED_APPS, "tests.adoption.themes"]
ROOT_URLCONF = "tests.adoption.themes.urls"
