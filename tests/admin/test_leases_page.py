"""The Leases page: what it lists and names, and breaking there."""

import pytest
from django.contrib.admin.models import LogEntry
from django.core.exceptions import PermissionDenied
from django.db import connection
from django.test.utils import CaptureQueriesContext

import locking
from locking import Owner
from locking.editing import held_records
from locking.models import Lease
from locking.testing import expire
from locking.testing.forms import form_data
from registry.models import Association, Category, Organization
from tests.admin.clients import Browser, act, text_of, url_of
from tests.testapp.models import Doc, Event, Memo, Page, Seat, Tag
from tests.testapp.sites import DocAdmin, EventAdmin, site
from tests.users import make_user

pytestmark = pytest.mark.django_db

URL = "/tests/locking/lease/"


@pytest.fixture(autouse=True)
def _leases(event, alice, bob):
    locking.acquire(event, owner=alice)
    locking.acquire(Tag, owner=bob, shared=True)
    locking.acquire(doc := Doc.objects.create(), owner=Owner(label="Lapsed"))
    expire(doc)


def hold(*targets, label="Carol"):
    locking.acquire(*targets, owner=Owner(label=label))
    return targets[0]


def ask(browser, *labels, **extra):
    return act(browser, "break_selected", *Lease.objects.filter(label__in=labels), **extra)


def confirm(browser, question, url=URL):
    return text_of(browser.post(url, form_data(question.text), follow=True))


def live():
    return sorted(Lease.objects.live().values_list("label", flat=True))


class TestListing:
    @pytest.mark.parametrize(
        ("query", "expected"),
        [
            ("", ["Alice", "Bob"]),
            ("extent=model", ["Bob"]),
            ("model=testapp.event", ["Alice"]),
            ("shared__exact=1", ["Bob"]),
            ("q=ali", ["Alice"]),
        ],
    )
    def test_it_lists_and_filters(self, ann, query, expected):
        text = text_of(ann.get(f"{URL}?{query}"))
        assert [name for name in ("Alice", "Bob", "Lapsed") if name in text] == expected

    def test_it_shows_no_secret(self, boss, alice):
        lease = Lease.objects.get(label="Alice")
        for page in (boss.get(URL), boss.get(f"{URL}{lease.pk}/change/"), ask(boss, "Alice")):
            assert "Alice" in page.text
            assert alice.token not in page.text
            assert lease.owner not in page.text
        assert boss.get(f"{URL}?owner__startswith=a").status_code == 400

    @pytest.mark.parametrize(
        "change", [{"model": "old.thing", "root": "old.thing"}, {"object_pk": "no number"}]
    )
    def test_a_lease_that_no_longer_fits_is_listed_and_can_be_broken(self, boss, change):
        Lease.objects.filter(label="Alice").update(**change)
        [shown, *_] = change.values()
        assert shown in text_of(boss.get(URL))
        assert "1 lease was broken" in confirm(boss, ask(boss, "Alice"))
        assert shown in LogEntry.objects.get().object_repr


class TestNames:
    def test_a_record_is_named_and_linked_on_this_site(self, ann, event):
        page = hold(Page.objects.create(slug="a/b?<i>"))
        html = ann.get(URL).text
        assert f'<a href="{url_of(event)}">Launch</a>' in html
        assert ">Page object (a/b?&lt;i&gt;)</a>" in html
        assert f'href="{url_of(page)}"' in html

    def test_a_child_with_no_admin_leads_to_its_parents(self, ann):
        memo = hold(Memo.objects.create())
        assert url_of(Doc(pk=memo.pk)) in ann.get(URL).text

    def test_with_no_admin_the_permission_decides_and_there_is_no_link(self, ann):
        seat = hold(Seat.objects.create(aisle="A", number=1))
        assert str(seat) in text_of(ann.get(URL))
        assert "/seat/" not in ann.get(URL).text
        assert str(seat) not in text_of(Browser(make_user("Cat", only=["view_lease"])).get(URL))

    @pytest.mark.parametrize("way", ["permission", "queryset", "object", "raising"])
    def test_a_hidden_record_is_named_nowhere(self, monkeypatch, way):
        def refuse(self, request):
            raise PermissionDenied

        hidden = {
            "queryset": ("get_queryset", lambda self, request: Event.objects.none()),
            "object": ("has_view_or_change_permission", lambda self, request, obj=None: not obj),
            "raising": ("get_queryset", refuse),
        }
        if way in hidden:
            monkeypatch.setattr(EventAdmin, *hidden[way])
        cat = Browser(make_user("Cat", only=["break_lease", *["view_event"] * (way in hidden)]))
        listing, question = text_of(cat.get(URL)), ask(cat, "Alice")
        assert "1 lease was broken" in confirm(cat, question)
        recent = text_of(cat.get("/tests/"))
        assert f"Event {Event.objects.get().pk}" in recent
        assert "Launch" not in listing + question.text + recent

    @pytest.mark.django_db(databases=["default", "other"])
    def test_the_same_key_in_another_database_is_not_taken_for_it(self, ann, monkeypatch):
        doc = hold(Doc.objects.create())
        Doc.objects.using("other").create(pk=doc.pk)
        monkeypatch.setattr(DocAdmin, "get_queryset", lambda *args: Doc.objects.using("other"))
        assert url_of(doc) not in ann.get(URL).text

    def test_a_name_is_text(self, boss):
        hold(Category.objects.create(name="<i>unlinked"), label="<i>holder")
        hold(Event.objects.create(title="<i>linked"), label="<i>holder")
        for page in (boss.get(URL), ask(boss, "<i>holder")):
            assert "<i>" not in page.text
            assert all(f"&lt;i&gt;{word}" in page.text for word in ("linked", "unlinked", "holder"))

    def test_more_leases_take_no_more_queries(self, ann):
        hub, counts = Organization.objects.create(name="Hub"), []
        for more in (1, 10):
            for _ in range(more):
                spoke = Organization.objects.create(name="Spoke")
                hold(spoke, Association.objects.create(source=spoke, target=hub, type="uses"))
            with CaptureQueriesContext(connection) as queries:
                text = text_of(ann.get("/admin/locking/lease/"))
            counts.append(len(queries))
        assert text.count("Spoke uses Hub") == 11
        assert counts[0] == counts[1]

    def test_an_admin_with_no_page_gives_no_link(self, ann, monkeypatch):
        ann.get(URL)  # Now the site's URLs are settled.
        monkeypatch.setitem(site._registry, Memo, DocAdmin(Memo, site))
        memo = hold(Memo.objects.create())
        assert f'"field-record">{memo}<' in ann.get(URL).text


class TestBreaking:
    def test_it_needs_the_permission(self, ann, boss):
        assert Browser(make_user("Cat", only=[])).get(URL).status_code == 403
        question = ask(boss, "Alice")
        assert "Break 1 lease?" not in ask(ann, "Alice").text
        confirm(ann, question)
        assert live() == ["Alice", "Bob"]
        confirm(Browser(make_user("Breaker", only=["break_lease"])), question)
        assert live() == ["Bob"]

    def test_it_asks_first_and_writes_the_history(self, boss, event):
        question = ask(boss, "Alice", "Bob")
        for words in ("Break 2 leases?", "Launch Event Alice", "Every row Tag Bob"):
            assert words in text_of(question)
        assert (live(), LogEntry.objects.count()) == (["Alice", "Bob"], 0)
        assert "2 leases were broken." in confirm(boss, question)
        assert live() == []
        assert "Broke the edit lease of Alice." in text_of(boss.get(url_of(event, "history")))
        assert {entry.object_repr for entry in LogEntry.objects.all()} == {"Launch", "All tags"}
        assert "0 leases were broken." in confirm(boss, question)

    def test_a_lease_taken_since_the_question_stays(self, boss, event, alice):
        question = ask(boss, "Alice", "Bob")
        locking.release(event, owner=alice)
        hold(event)
        assert "1 lease was broken. 1 lease was taken after" in confirm(boss, question)
        assert live() == ["Carol"]

    def test_answering_twice_spares_the_one_who_was_next_in_line(self, boss, ann, ben):
        ann.open(doc := Doc.objects.create())
        ben.open(doc).tell("ask")
        question = ask(boss, "Ann")
        for words in ("1 lease was broken.", "0 leases were broken."):
            assert words in confirm(boss, question)
            assert live() == ["Alice", "Ben", "Bob"]

    def test_a_renewal_does_not_save_it(self, boss, event, alice):
        question = ask(boss, "Alice")
        locking.renew(event, owner=alice)
        assert "1 lease was broken." in confirm(boss, question)

    def test_an_answer_that_makes_no_sense_is_asked_again(self, boss):
        assert "Break 1 lease?" in ask(boss, "Alice", _newest_lease="x").text
        assert live() == ["Alice", "Bob"]

    def test_select_all_keeps_to_the_filter_and_cuts_a_long_list(self, boss, monkeypatch):
        monkeypatch.setattr(held_records, "SHOWN_BEFORE_ASKING", 2)
        hold(*(Doc.objects.create() for _ in range(4)))
        url, one = f"{URL}?extent=row", Lease.objects.get(label="Alice").pk
        data = {"action": "break_selected", "index": 0, "select_across": 1, "_selected_action": one}
        question = boss.post(url, data)
        assert "And 3 others." in text_of(question)
        assert "5 leases were broken." in confirm(boss, question, url)
        assert (live(), LogEntry.objects.count()) == (["Bob"], 5)
