import pytest

from tests.drf.clients import Api
from tests.users import make_user


@pytest.fixture
def ann(db):
    return Api(make_user("Ann"))


@pytest.fixture
def ben(db):
    return Api(make_user("Ben"))


@pytest.fixture
def boss(db):
    return Api(make_user("Boss", without=()))


@pytest.fixture
def url(doc):
    return f"/t/docs/{doc.pk}/"
