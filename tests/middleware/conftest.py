"""Each test writes its own view, and it is served through WSGI's handler and through ASGI's."""

import pytest
from asgiref.sync import async_to_sync
from django.test import AsyncClient, Client

from tests.admin.conftest import ann, ben  # noqa: F401
from tests.middleware import urls


@pytest.fixture(autouse=True)
def _installed(settings):
    # Without the tests' own, which is synchronous, and would make the whole chain so.
    djangos = [name for name in settings.MIDDLEWARE if name.startswith("django.")]
    settings.MIDDLEWARE = [*djangos, urls.MIDDLEWARE]
    settings.ROOT_URLCONF = urls.__name__


@pytest.fixture(params=["wsgi", "asgi"])
def visit(request):
    """Return a function that sends one request to a view, with a browser's cookies if given."""

    def visit(view, data=None, *, by=None, method="post", **options):
        client = AsyncClient() if request.param == "asgi" else Client()
        if by:
            client.cookies = by.cookies
        send = getattr(client, method)

        async def asend(*args, **kwargs):
            return await send(*args, **kwargs)

        with urls.serving(view) as url:
            return (async_to_sync(asend) if request.param == "asgi" else send)(url, data, **options)

    return visit
