import sys
from types import ModuleType

import pytest
from django.urls import path

from tests import urls
from tests.admin.conftest import ann, ben, boss, event  # noqa: F401


@pytest.fixture
def serve(settings, monkeypatch):
    """Put a view at /v/, beside the test project's URLs."""

    def serve(view, route="<pk>/", **options):
        module = ModuleType("served")
        module.urlpatterns = [path(f"v/{route}", view.as_view(**options)), *urls.urlpatterns]
        name = f"served_{id(module)}"
        monkeypatch.setitem(sys.modules, name, module)
        settings.ROOT_URLCONF = name

    return serve
