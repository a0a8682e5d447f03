from contextlib import contextmanager

from django.urls import path

from tests import urls

MIDDLEWARE = "locking.middleware.LockingMiddleware"

urlpatterns = [*urls.urlpatterns]


@contextmanager
def serving(view):
    urlpatterns.append(path("view/", view))
    try:
        yield "/view/"
    finally:
        urlpatterns.pop()
