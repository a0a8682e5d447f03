"""The changelist, deletes, actions, adding, and the Leases page."""

import django
import pytest
from django.contrib.admin import options
from django.db import connection
from django.test.utils import CaptureQueriesContext

import locking
from locking.models import Lease
from locking.testing import admin_form_data, expire, held_by_other, post_admin_form
from locking.testing.forms import form_data
from tests.admin.clients import Browser, Tab, act, refused, saved, text_of, url_of
from tests.testapp.models import Doc, Event, Guest, Report, Slide, Tag
from tests.testapp.sites import publish
from tests.users import make_user

pytestmark = pytest.mark.django_db


def confirm(browser, url, page):
    return browser.post(url, form_data(page.content.decode()), follow=True)


@pytest.mark.parametrize(("model", "name"), [(Event, "title"), (Tag, "name")])
class TestListEditable:
    @pytest.fixture(autouse=True)
    def _rows(self, ann, model, name):
        self.older, self.newer = (model.objects.create(**{name: text}) for text in ("old", "new"))
        self.tab = ann.open_list(model)
        self.stored = lambda: list(model.objects.order_by("-pk").values_list(name, flat=True))
        self.both = {f"form-0-{name}": "mine 0", f"form-1-{name}": "mine 1"}

    def test_a_held_row_refuses_all_and_is_named(self):
        with held_by_other(self.older):
            assert "“old” is held by Someone else" in refused(self.tab.save(**self.both))
        assert self.stored() == ["new", "old"]
        saved(self.tab.save())
        assert self.stored() == ["mine 0", "mine 1"]

    def test_a_row_that_i_left_alone_may_be_held_and_keeps_their_change(self, model, name):
        model.objects.filter(pk=self.older.pk).update(**{name: "theirs"})
        with held_by_other(self.older):
            saved(self.tab.save(**{f"form-0-{name}": "mine"}))
        assert self.stored() == ["mine", "theirs"]

    def test_a_conflict_is_a_choice(self, model, name):
        model.objects.filter(pk=self.older.pk).update(**{name: "theirs"})
        model.objects.create()  # Shifts the list under the form.
        response = self.tab.save(**self.both)
        assert "mine 1 Theirs theirs" in refused(response)
        assert list(response.context["cl"].result_list) == [self.newer, self.older]
        saved(self.tab.save(**{f"form-1-{name}-lease-choice": "theirs"}))
        assert self.stored() == ["", "mine 0", "theirs"]

    def test_a_deleted_row_hands_back_the_text(self, model):
        model.objects.filter(pk=self.newer.pk).delete()
        assert "mine 0" in refused(self.tab.save(**self.both))
        saved(self.tab.save())
        assert self.stored() == ["mine 1"]

    def test_missing_hidden_inputs(self):
        assert "are missing" in refused(self.tab.save(**self.both, _lease_shown=""))
        assert self.stored() == ["new", "old"]


@pytest.mark.parametrize("model", [Event, Tag])
@pytest.mark.parametrize("door", ["page", "action"])
class TestDeleting:
    @pytest.fixture(autouse=True)
    def _row(self, ann, model, door):
        self.row = model.objects.create()
        self.url = url_of(self.row, "delete" if door == "page" else "changelist")
        self.ask = lambda: (
            ann.get(self.url, follow=True)
            if door == "page"
            else act(ann, "delete_selected", self.row)
        )

    def test_a_holder_is_named(self, ann, ben, model):
        question = self.ask()
        ben.open(self.row)
        text = text_of(confirm(ann, self.url, question))
        assert "held by Ben" in text
        assert "uccessfully" not in text
        assert model.objects.exists()

    def test_a_change_since_the_question_was_asked_refuses(self, ann, model):
        question = self.ask()
        model.objects.update(**{"title" if model is Event else "name": "theirs"})
        assert "changed by someone else" in text_of(confirm(ann, self.url, question))
        assert "uccessfully" in text_of(confirm(ann, self.url, self.ask()))
        assert not model.objects.exists()

    def test_my_own_page_does_not_block_me(self, ann, model, door):
        ann.open(self.row)
        confirm(ann, self.url, self.ask())
        assert not model.objects.exists()
        assert door == "action" or not Lease.objects.exists()


def test_the_delete_page_says_at_once_who_holds_the_row(event, ann, ben):
    ben.open(event)
    assert "held by Ben" in text_of(ann.get(url_of(event, "delete"), follow=True))


def test_a_cascade_into_a_held_row_of_any_model_is_refused(event, ann, ben):
    ben.open(event.guests.get())
    page = ann.post(url_of(event, "delete"), {"post": "yes"}, follow=True)
    assert "Guest “Guest A” is held by Ben" in text_of(page)
    assert (Slide.objects.count(), Guest.objects.count()) == (2, 1)


class TestActions:
    def test_one_is_undone_whole_with_its_messages(self, event, ann):
        with held_by_other(last := Event.objects.create(title="Last")):
            text = text_of(act(ann, "publish", event, last))
        assert "Event “Last” is held by Someone else" in text
        assert "Published" not in text
        assert not Event.objects.filter(public=True).exists()
        assert "Published Last." in text_of(act(ann, "publish", event, last))

    @pytest.mark.parametrize("across", [0, 1])
    def test_on_an_unversioned_model_only_one_that_views_passes_a_lease(self, ann, across):
        free, held = Tag.objects.create(name="a"), Tag.objects.create(name="b")
        with held_by_other(held):
            chosen = free if across else held
            assert "is held by" in text_of(act(ann, "rename", chosen, select_across=across))
            assert act(ann, "export", held).content == b"b"
            act(ann, "rename", free)
        assert sorted(Tag.objects.values_list("name", flat=True)) == ["b", "renamed"]

    def test_the_change_forms_action_input_saves_nothing(self, event, ann, monkeypatch):
        if django.VERSION >= (6, 1):
            monkeypatch.setattr(publish, "locations", list(options.ActionLocation))
        tab = ann.open(event)
        data = {**tab.data, "title": "Mine", "CHANGE_FORM-action": "publish"}
        ann.post(tab.url, data)
        assert Event.objects.values_list("title", "public").get() == (
            "Launch",
            django.VERSION >= (6, 1),
        )


@pytest.mark.parametrize(("model", "name"), [(Event, "title"), (Tag, "name")])
def test_adding_under_a_model_wide_lease(ann, model, name):
    tab = Tab(ann, url_of(model, "add"))
    with held_by_other(model, label="The import"):
        assert "held by The import" in text_of(ann.get(tab.url))
        assert "held by The import" in refused(tab.save(**{name: "Mine"}))
    assert not model.objects.exists()
    saved(tab.save())
    assert getattr(model.objects.get(), name) == "Mine"


def test_save_as_new_under_a_model_wide_lease(event, ann):
    tab = ann.open(event)
    expire(event)
    with held_by_other(Event):
        assert "All events are held" in refused(tab.save("_saveasnew", title="Copy"))
    saved(tab.save("_saveasnew"))
    assert Event.objects.get(title="Copy").slides.count() == 2


def test_adding_needs_its_permission(event):
    viewer = Browser(make_user("Viewer", only=["view_event"]))
    assert viewer.post(url_of(Event, "add")).status_code == 403
    with pytest.raises(AssertionError, match="answered 403"):
        admin_form_data(viewer, url_of(Event, "add"))


@pytest.mark.parametrize("model", [Doc, Slide, Tag])
def test_the_changelist_marks_held_rows_at_a_constant_number_of_queries(ann, model):
    def add_rows(count):
        for number in range(count):
            row = (
                Event.objects.create().slides.create() if model is Slide else model.objects.create()
            )
            locking.acquire(row, owner=locking.Owner(label=f"Holder {number}"))
            (Report if model is Doc else Tag).objects.create()

    counts = []
    for count in (2, 20):
        add_rows(count)
        with held_by_other(Report, label="Reporter"), CaptureQueriesContext(connection) as queries:
            text = text_of(ann.get(url_of(model, "changelist")))
        counts.append(len(queries))
    assert counts[0] == counts[1]
    assert text.count("Holder ") == 22
    assert text.count("Reporter") == (22 if model is Doc else 0)


def test_post_admin_form(event, ann):
    saved(post_admin_form(ann, url_of(event), title="Mine"))
    assert Event.objects.values_list("title", "notes").get() == ("Mine", "Doors open at six.")
