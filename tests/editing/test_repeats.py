"""Pressing Save twice stores one result."""

import re
import threading
from datetime import timedelta

import pytest
from django.db import connection
from django.test.utils import CaptureQueriesContext
from django.utils import timezone

from locking.models import SavedForm
from locking.testing import held_by_other
from tests.admin.clients import Browser, Tab, refused, saved, text_of, url_of
from tests.connections import TIMEOUT, open_transaction, start, wait_until_blocked
from tests.testapp.models import Event, Slide, Tag
from tests.testapp.sites import EventAdmin


def test_a_change_with_a_new_inline_row(event, ann):
    tab = ann.open(event)
    first, second = (tab.save(b, **{"slides-2-title": "New"}) for b in ("_save", "_continue"))
    assert first.url == second.url
    assert Slide.objects.filter(title="New").count() == 1
    assert "Your changes are saved" in text_of(ann.get(second.url))


def test_an_addition(ann):
    tab = Tab(ann, url_of(Tag, "add"))
    assert {tab.save("_continue", name="a").url for _ in range(2)} == {url_of(Tag.objects.get())}
    saved(tab.save(name="b"))
    saved(Tab(ann, url_of(Tag, "add")).save(name="a"))
    assert Tag.objects.count() == 3


def test_a_copy(event, ann):
    tab = ann.open(event)
    for _ in range(2):
        saved(tab.save("_saveasnew"))
    assert Event.objects.count() == 2


def test_a_copy_that_comes_back_shares_its_drafts_with_the_add_page(event, ann):
    copy, adding = ann.open(event), Tab(ann, url_of(Event, "add"))
    pages = copy.save("_saveasnew", title=""), ann.get(adding.url)
    first, second = (re.search(rb'draft-scope="(\w+)"', page.content)[1] for page in pages)
    assert first == second
    adding.save(**copy.data, _lease_restore="1")
    saved(adding.save(title="Copy"))
    assert Event.objects.get(title="Copy").slides.count() == event.slides.count() == 2


def test_what_was_not_saved_is_no_repeat(ann):
    tab = Tab(ann, url_of(Tag, "add"))
    for _ in range(2):
        assert "required" in text_of(tab.save(name=""))
    with held_by_other(Tag):
        refused(tab.save(name="a"))
    assert not SavedForm.objects.exists()
    saved(tab.save())
    assert Tag.objects.get().name == "a"


@pytest.mark.django_db(transaction=True)
def test_a_repeat_waits_for_a_slow_save(event, ann, monkeypatch, settings):
    settings.LOCKING_BUSY_TIMEOUT = 0.01
    tab, again = ann.open(event), Browser(ann.user)
    again.cookies = ann.cookies
    data = {**tab.data, "slides-2-title": "New", "_save": "1"}
    begun, finish = threading.Event(), threading.Event()
    monkeypatch.setattr(EventAdmin, "log_change", lambda *a: (begun.set(), finish.wait(TIMEOUT)))
    first = start(ann.post, tab.url, data)
    begun.wait(TIMEOUT)
    second = start(again.post, tab.url, data)
    try:
        wait_until_blocked(second)
    finally:
        finish.set()
    saved(first.result(TIMEOUT))
    saved(second.result(TIMEOUT))
    assert Slide.objects.filter(title="New").count() == 1


def add_tag(browser):
    saved(Tab(browser, url_of(Tag, "add")).save(name="a"))


def record_saves(ids, minutes_ago):
    saved_at = timezone.now() - timedelta(minutes=minutes_ago)
    SavedForm.objects.bulk_create(SavedForm(id=pk, saved_at=saved_at) for pk in ids)


def test_old_records_of_saves_go_faster_than_new_ones_come(ann):
    record_saves([1, 2, 3], minutes_ago=61)
    record_saves([4], minutes_ago=59)
    add_tag(ann)
    assert SavedForm.objects.filter(id__in=[1, 2, 3]).count() == 1
    add_tag(ann)
    assert [form.id for form in SavedForm.objects.filter(id__in=[1, 2, 3, 4])] == [4]


def test_a_projects_tests_see_no_hook_and_a_steady_number_of_queries(
    ann, django_capture_on_commit_callbacks
):
    add_tag(ann)  # It fills Django's caches.
    counts = set()
    with django_capture_on_commit_callbacks() as hooks:
        for _ in range(5):
            with CaptureQueriesContext(connection) as queries:
                add_tag(ann)
            counts.add(len(queries))
    assert (hooks, len(counts)) == ([], 1)


@pytest.mark.only_on("postgresql", "mysql")
@pytest.mark.django_db(transaction=True)
def test_removing_old_records_waits_for_no_other_save(ann, ben):
    record_saves([1, 2, 3, 4], minutes_ago=61)
    tab = Tab(ben, url_of(Tag, "add"))
    with open_transaction(lambda: add_tag(ann)):
        saved(start(tab.save, name="b").result(TIMEOUT / 2))
    assert not SavedForm.objects.filter(id__in=[1, 2, 3, 4]).exists()
