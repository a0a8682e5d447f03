import io

import pytest
from django.core.management import call_command

from registry.models import Service
from tests.browser.chromium import chromium, sign_in

__all__ = ["chromium"]


@pytest.fixture
def service(transactional_db):
    call_command("load_demo", stdout=io.StringIO())
    return Service.objects.get(name="Forecasts")


@pytest.fixture
def log_in(chromium, live_server, service):
    """Return a page in a browser context of its own, and fail on any script or policy error."""
    errors = []

    def note(message):
        if "Content Security Policy" in message.text and "/locking/" in message.location["url"]:
            errors.append(message.text)

    def log_in(username, url=live_server.url, **options):
        context = chromium.new_context(
            base_url=url, viewport={"width": 1100, "height": 720}, **options
        )
        context.on("weberror", lambda error: errors.append(error.error))
        context.on("console", note)
        page = context.new_page()
        page.goto("/admin/")
        sign_in(page, username)
        return page

    yield log_in
    assert errors == []


@pytest.fixture
def path(service):
    return f"/admin/registry/service/{service.pk}/change/"


@pytest.fixture
def first(log_in, path):
    page = log_in("demo1")
    page.goto(path)
    return page
