import pytest

from tests.admin.clients import Browser
from tests.testapp.models import Event
from tests.users import make_user


@pytest.fixture
def ann(db):
    return Browser(make_user("Ann"))


@pytest.fixture
def ben(db):
    return Browser(make_user("Ben"))


@pytest.fixture
def boss(db):
    return Browser(make_user("Boss", without=()))


@pytest.fixture
def event(db):
    event = Event.objects.create(title="Launch", notes="Doors open at six.")
    event.slides.create(title="Welcome")
    event.slides.create(title="Roadmap")
    event.guests.create(name="Guest A")
    return event
