"""django-cachalot. It keeps only what was committed, so these tests commit."""

import time
from contextlib import contextmanager

import pytest
from django.core.cache import cache

import locking
from locking.models import Lease
from locking.testing import expire, held_by_other
from tests.admin.clients import refused
from tests.adoption.caching.models import Flyer, Notice
from tests.adoption.editors import edit, save_an_old_form, stored, try_a_held_row, url

pytest_plugins = ["tests.adoption.editors"]
pytestmark = pytest.mark.django_db(transaction=True)


@contextmanager
def unseen_by_the_cache():
    """As if another process, with a cache of its own, had run the block."""
    before = cache._cache.copy(), cache._expire_info.copy()
    yield
    cache.clear()
    cache._cache.update(before[0])
    cache._expire_info.update(before[1])


def change_unseen(row):
    with unseen_by_the_cache():
        type(row).objects.update(title="Theirs")


def title_in_the_database(row):
    cache.clear()
    return stored(row).title


@pytest.mark.parametrize("model", [Notice, Flyer])
def test_alone_held_and_with_an_old_form(ann, ben, model):
    row = model.objects.create()
    edit(ann, url(row), title="First")
    try_a_held_row(ann, row, title="Mine")
    save_an_old_form(ann, ben, row, theirs={"title": "Theirs"}, mine={"remark": "Mine"})
    assert model.objects.values_list("title", "remark").get() == ("Theirs", "Mine")


def test_the_list_of_leases_follows_the_clock():
    locking.acquire(Notice.objects.create(), owner=locking.Owner(), ttl=1)
    assert Lease.objects.live().count() == 1
    time.sleep(1.1)
    assert Lease.objects.live().count() == 0


def test_a_cache_that_is_behind_lets_no_save_through():
    notice = Notice.objects.create()
    with unseen_by_the_cache():
        lease = locking.acquire(notice, owner=locking.Owner())
    with pytest.raises(locking.LockNotAvailable):
        notice.save()
    lease.release()
    stored(notice)  # Fills the cache.
    change_unseen(notice)
    cached = stored(notice)
    assert cached.title == ""
    with pytest.raises(locking.ObjectOutdated):
        cached.save()


@pytest.mark.parametrize("model", [Notice, Flyer])
def test_nor_a_form(ann, model):
    row = model.objects.create()
    tab = ann.open(row, "admin")
    expire(row)
    locking.revision(stored(row))  # Fills the cache.
    change_unseen(row)
    refused(tab.save(remark="Mine"))
    assert title_in_the_database(row) == "Theirs"


@pytest.mark.parametrize("model", [Notice, Flyer])
def test_nor_a_request(ann, model):
    row = model.objects.create()
    address = f"/{model._meta.model_name}/{row.pk}/"
    headers = {"If-Match": ann.get(address)["ETag"]}
    change_unseen(row)
    response = ann.patch(address, {"remark": "Mine"}, "application/json", headers=headers)
    assert response.status_code == 412
    assert title_in_the_database(row) == "Theirs"


def test_nor_an_update_of_a_held_row():
    row = Notice.objects.create()
    Notice.objects.filter(title="Theirs").update(remark="x")
    change_unseen(row)
    with held_by_other(row), pytest.raises(locking.LockNotAvailable):
        Notice.objects.filter(title="Theirs").update(remark="x")
