"""A project with a theme, imports, history, tags, django-concurrency and its own user model."""

from project.settings import *  # noqa: F403
from project.settings import DATABASES, INSTALLED_APPS
from tests.settings import PASSWORD_HASHERS  # noqa: F401

INSTALLED_APPS = [
    "unfold",
    *(app for app in INSTALLED_APPS if app not in {"project", "registry"}),
    "concurrency",
    "import_export",
    "simple_history",
    "taggit",
    "tests.adoption.neighbours",
]
AUTH_USER_MODEL = "neighbours.Member"
ROOT_URLCONF = "tests.adoption.neighbours.urls"
DATABASES = {"default": DATABASES["default"]}
