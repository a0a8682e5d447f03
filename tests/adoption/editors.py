"""A pytest plugin for the projects in this folder: two editors, and what they do."""

import pytest
from django.contrib.auth.models import User
from django.core.cache import cache

from locking.testing import expire, held_by_other
from tests.admin.clients import Browser, Tab, refused, saved, text_of, url_of


@pytest.fixture(autouse=True)
def _empty_cache(db):
    cache.clear()


@pytest.fixture
def ann(db):
    return Browser(User.objects.create_superuser("ann"))


@pytest.fixture
def ben(db):
    return Browser(User.objects.create_superuser("ben"))


def url(obj, view="change"):
    return url_of(obj, view, "admin")


def stored(row):
    return type(row)._base_manager.get(pk=row.pk)


def edit(browser, address, **changes):
    saved(Tab(browser, address).save(**changes))


def save_an_old_form(ann, ben, row, *, theirs, mine, address=None):
    """Ben saves while Ann's page is open. Her first Save must come back, and her second pass."""
    tab = Tab(ann, address or url(row))
    expire(row)
    edit(ben, tab.url, **theirs)
    refused(tab.save(**mine))
    saved(tab.save())


def try_a_held_row(browser, row, *, address=None, **changes):
    """The page must offer none of these inputs, and one that was open before must be refused."""
    tab = Tab(browser, address or url(row))
    assert changes.keys() <= tab.data.keys()
    expire(row)
    with held_by_other(row):
        assert not changes.keys() & Tab(browser, tab.url).data.keys()
        assert "held by Someone else" in refused(tab.save(**changes))


def names_the_holder(browser, response):
    """On the page itself or, after a redirect or a script's request, on the next one."""
    assert response.status_code < 500
    return "Someone else" in text_of(response) + text_of(browser.get("/admin/"))
