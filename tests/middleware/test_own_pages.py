"""A request writes past the pages of its own login, and of no other."""

import asyncio

import pytest
from django.contrib.auth import login, logout
from django.http import HttpResponse

import locking
from locking.testing import held_by_other
from tests.admin.clients import Browser, refused, saved
from tests.middleware.urls import MIDDLEWARE
from tests.middleware.views import arename, rename
from tests.testapp.models import Doc

pytestmark = pytest.mark.django_db


def in_a_block(request):
    with locking.lock(Doc.objects.get()):
        return rename(request)


async def in_an_async_block(request):
    async with locking.lock(await Doc.objects.aget()):
        return await arename(request)


def in_a_unit_of_work(request):
    with locking.UnitOfWork() as unit:
        unit.get(Doc).title = "renamed"
    return HttpResponse()


@pytest.mark.parametrize(
    "view", [rename, arename, in_a_block, in_an_async_block, in_a_unit_of_work]
)
def test_only_its_own_login_passes_and_the_page_then_merges(visit, doc, ann, ben, view):
    tab = ann.open(doc)
    for other in (None, ben, Browser(ann.user)):
        assert visit(view, by=other).status_code == 423
    assert visit(view, by=ann).status_code == 200
    assert tab.state() == "holding"
    assert "Taken from their version" in refused(tab.save())
    saved(tab.save())
    assert Doc.objects.get().title == "renamed"


def test_a_lease_of_the_same_user_that_is_no_pages_still_holds(visit, doc, ann):
    with held_by_other(doc, user=ann.user):
        assert visit(rename, by=ann).status_code == 423


def test_an_owner_that_the_view_chooses_speaks_for_itself(visit, doc, ann, alice):
    def writes(request):
        with locking.acting_as(alice):
            return rename(request)

    def acquires(request):
        locking.acquire(doc, owner=alice)

    ann.open(doc)
    assert [visit(view, by=ann).status_code for view in (writes, acquires)] == [423, 423]


def test_the_blocks_of_one_request_still_exclude_one_another(visit, doc, ann):
    async def view(request):
        first = locking.lock(doc)
        await asyncio.create_task(first.__aenter__())
        return await in_an_async_block(request)

    ann.open(doc)
    assert visit(view, by=ann).status_code == 423


def test_it_ends_with_the_request(visit, doc, ann):
    ann.open(doc)
    visit(rename, by=ann)
    with pytest.raises(locking.LockNotAvailable):
        Doc.objects.update(title="later")


@pytest.mark.parametrize(("who", "status"), [("ann", 200), ("ben", 423)])
def test_logging_in_during_the_request(visit, doc, ann, ben, who, status):
    def view(request):
        rename(request)
        login(request, {"ann": ann, "ben": ben}[who].user)
        return rename(request)

    ann.open(doc)
    assert visit(view, by=ann).status_code == status


def test_logging_out_during_the_request(visit, doc, ann):
    def view(request):
        logout(request)
        return rename(request)

    ann.open(doc)
    assert visit(view, by=ann).status_code == 200


def test_its_place_in_the_list_does_not_matter(visit, doc, ann, settings):
    ann.open(doc)
    settings.MIDDLEWARE = [MIDDLEWARE, *settings.MIDDLEWARE[:-1]]
    assert visit(rename, by=ann).status_code == 200
    settings.MIDDLEWARE = [MIDDLEWARE]
    assert visit(rename, by=ann).status_code == 423


class TestQueries:
    def test_a_request_that_writes_nothing_costs_none(self, visit, doc, ann, statements):
        ann.open(doc)
        with statements() as sent:
            response = visit(lambda request: HttpResponse(), by=ann)
        assert (sent, response.get("Vary")) == ([], None)

    @pytest.mark.parametrize("view", [rename, in_a_block])
    def test_nor_does_a_write_that_meets_no_page(self, visit, doc, ann, settings, statements, view):
        visit(view, by=ann)  # The first write looks for the database's functions.
        with statements() as with_it:
            visit(view, by=ann)
        settings.MIDDLEWARE = settings.MIDDLEWARE[:-1]
        with statements() as without_it:
            visit(view, by=ann)
        assert len(with_it) == len(without_it) > 0

    def test_a_write_that_meets_one_reads_the_session_once(self, visit, doc, ann, statements):
        ann.open(doc)
        with statements() as sent:
            visit(in_a_block, by=ann)
        assert sum("django_session" in sql or "auth_user" in sql for sql in sent) == 1
