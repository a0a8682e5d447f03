import pytest
from django.core.cache import cache
from rest_framework.routers import SimpleRouter
from rest_framework.viewsets import ModelViewSet

from locking.drf import LockingViewSetMixin
from tests.drf.clients import Api
from tests.testapp.api import serializer_for
from tests.testapp.models import Doc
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


@pytest.fixture
def serve(settings):
    """Return a function that serves a viewset with these attributes, and only that, at /rows/."""

    def serve(model=Doc, fields=("id", "version", "title"), **attributes):
        defaults = {
            "queryset": model.objects.order_by("pk"),
            "serializer_class": serializer_for(model, fields),
        }
        view = type("Rows", (LockingViewSetMixin, ModelViewSet), {**defaults, **attributes})
        router = SimpleRouter()
        router.register("rows", view, "row")
        settings.ROOT_URLCONF = type("Urls", (), {"urlpatterns": router.urls})
        return view

    cache.clear()
    yield serve
    cache.clear()


@pytest.fixture
def at(doc):
    return f"/rows/{doc.pk}/"
