"""The admin where a header names the user, and no request has a session."""

import pytest
from django.contrib.auth.models import User
from django.contrib.auth.signals import user_logged_out

import locking
from tests.admin.clients import act, saved, url_of
from tests.testapp.models import Event


def user_from_header(get_response):
    def middleware(request):
        request.user = User.objects.get(pk=request.headers["X-User"])
        return get_response(request)

    return middleware


@pytest.fixture(autouse=True)
def _no_sessions(settings, ann, ben):
    settings.MIDDLEWARE = [
        f"{__name__}.user_from_header",
        "django.contrib.messages.middleware.MessageMiddleware",
    ]
    settings.MESSAGE_STORAGE = "django.contrib.messages.storage.cookie.CookieStorage"
    for browser in (ann, ben):
        browser.defaults["HTTP_X_USER"] = str(browser.user.pk)


def test_a_page_holds_against_other_users_alone(ann, ben, event):
    ann.open(event)
    tab = ann.open(event)
    assert (tab.waiting, tab.state("keep")) == (False, "holding")
    assert ben.open(event).waiting
    saved(tab.save(title="Mine"))
    assert not locking.is_locked(event)


def test_the_other_doors_pass_the_users_own_pages(ann, ben, event):
    ann.open(event)
    for browser, is_published in [(ben, False), (ann, True)]:
        act(browser, "publish", event)
        assert Event.objects.get().public is is_published
    ann.post(url_of(event, "delete"), {"post": "yes"})
    assert not Event.objects.exists()


def test_logging_out(ann, rf):
    user_logged_out.send(User, request=rf.post("/"), user=ann.user)
