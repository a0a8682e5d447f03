import io

import pytest
from django.contrib.auth.models import User
from django.core.management import call_command

from registry.models import Service
from tests.browser.chromium import become, chromium, launched
from tests.testapp.models import Event, Tag

__all__ = ["chromium", "launched"]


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
        become(context, username, url)
        return context.new_page()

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


@pytest.fixture
def event(service, settings, tmp_path):
    settings.MEDIA_ROOT = tmp_path
    User.objects.update(is_superuser=True)
    Tag.objects.bulk_create(Tag(name=name) for name in ("Free", "Indoors"))
    event = Event.objects.create(title="Launch", notes="Doors open at six. We end at nine.")
    event.slides.create(title="Welcome")
    return event


@pytest.fixture(params=["/tests/testapp/event/{}/change/", "/events/{}/"], ids=["admin", "own"])
def form_path(request, event):
    return request.param.format(event.pk)


@pytest.fixture
def editor(log_in, form_path):
    """Demo One, at the event's form in the admin, and then in a project's own view."""
    page = log_in("demo1")
    page.goto(form_path)
    return page


@pytest.fixture
def admin_path(event):
    return f"/tests/testapp/event/{event.pk}/change/"
