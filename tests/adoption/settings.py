"""What the projects in this folder share: the demo's settings, without its apps."""

from tests.settings import *  # noqa: F403
from tests.settings import DATABASES, INSTALLED_APPS, MIDDLEWARE

INSTALLED_APPS = [app for app in INSTALLED_APPS if app.startswith(("django.", "locking"))]
MIDDLEWARE = [name for name in MIDDLEWARE if name.startswith("django.")]
DATABASES = {"default": DATABASES["default"]}
