"""A project whose models have the bases, managers and admins of other packages."""

from tests.adoption.settings import *  # noqa: F403
from tests.adoption.settings import INSTALLED_APPS

INSTALLED_APPS = [
    *INSTALLED_APPS,
    "adminsortable2",
    "mptt",
    "nested_admin",
    "ordered_model",
    "parler",
    "polymorphic",
    "reversion",
    "safedelete",
    "taggit",
    "treebeard",
    "tests.adoption.packages",
]
ROOT_URLCONF = "tests.adoption.packages.urls"
LANGUAGE_CODE = "en"
PARLER_LANGUAGES = {None: [{"code": "en"}, {"code": "fr"}]}
