"""A refused save hands back everything that was typed, merged, and one more Save completes it."""

from datetime import UTC, datetime
from decimal import Decimal

import pytest
from django.contrib.auth.models import Group, Permission, User
from django.db import OperationalError

import locking
from locking.testing import held_by_other
from tests.admin.clients import Browser, Tab, refused, saved, text_of, url_of
from tests.testapp.models import Doc, Event, Guest, Page, Slide, Tag
from tests.testapp.sites import EventAdmin
from tests.users import make_user

pytestmark = pytest.mark.django_db

TYPED = {
    "title": "Mine",
    "slides-0-title": "My welcome",
    "slides-2-title": "My new slide",
    "guests-0-name": "My guest",
}


def meanwhile(rows, **values):
    """Somebody else writes, as they could once our lease had lapsed."""
    locking.break_locks(Event, Doc, Group, User, Page)
    rows.update(**values) if values else rows.delete()


def stored():
    models = (Event, Slide, Guest, Event.tags.through)
    return [list(model.objects.order_by("pk").values()) for model in models]


def slides():
    return list(Slide.objects.order_by("pk").values_list("title", "minutes"))


@pytest.fixture
def tab(event, ann):
    return ann.open(event)


def test_a_held_save_writes_nothing_and_comes_back_whole(event, tab):
    tag, before = Tag.objects.create(), stored()
    locking.break_locks(event)
    with held_by_other(event):
        assert "held by Someone else" in refused(tab.save(**TYPED, tags=tag.pk))
    assert stored() == before
    assert tab.data.items() >= TYPED.items()
    saved(tab.save())
    assert (Event.objects.get().tags.get(), Guest.objects.get().name) == (tag, "My guest")
    assert slides() == [("My welcome", 1), ("Roadmap", 1), ("My new slide", 1)]


def test_a_database_failure_halfway_writes_nothing(tab, monkeypatch):
    def fail(*args, **kwargs):
        raise OperationalError("deadlock")

    before = stored()
    with monkeypatch.context() as patch:
        patch.setattr(
            EventAdmin,
            "response_change",
            lambda s, r, o: s.message_user(r, "successfully") or fail(),
        )
        assert "could not complete" in refused(tab.save(**TYPED))
    assert stored() == before
    saved(tab.save())


def test_fields_are_merged_three_ways(tab):
    meanwhile(Event.objects, kind="w", notes="Their notes", public=True)
    before = stored()
    text = refused(tab.save(title="Mine", notes="My notes"))

    assert stored() == before
    assert "Taken from their version: Public : No Yes Kind : Talk Workshop" in text
    assert "Notes : which should be kept? Mine My notes Theirs Their notes" in text
    assert (tab.data["title"], tab.data["kind"], tab.data["public"]) == ("Mine", "w", "on")
    saved(tab.save(**{"notes-lease-choice": "mine"}))
    assert Event.objects.values_list("title", "notes", "kind", "public").get() == (
        "Mine",
        "My notes",
        "w",
        True,
    )


VALUES = {
    "title": ({"title": "Mine"}, "Theirs", "Mine Theirs Theirs"),
    "price": ({"price": "1.5"}, Decimal("2.50"), "1.5 Theirs 2.50"),
    "data": ({"data": '{"a": 1}'}, {"a": 2}, "a : which should be kept? Mine 1 Theirs 2"),
    "starts_at": (
        {"starts_at_0": "2030-01-01", "starts_at_1": "10:00"},
        datetime(2031, 2, 2, 11, tzinfo=UTC),
        "2030-01-01 10:00 Theirs 2031-02-02 11:00:00",
    ),
}


@pytest.mark.parametrize("name", VALUES)
def test_choosing_theirs(tab, name):
    mine, theirs, shown = VALUES[name]
    meanwhile(Event.objects, **{name: theirs})
    assert shown in refused(tab.save(**mine))
    # A validation error on the way must not undo the choice.
    assert "required" in text_of(
        tab.save(**{f"{name}-lease-choice": "theirs", "slides-0-title": ""})
    )
    saved(tab.save(**{"slides-0-title": "Welcome"}))
    assert getattr(Event.objects.get(), name) == theirs


def test_a_choice_is_asked_again_if_they_change_it_again(tab):
    meanwhile(Event.objects, title="Second")
    refused(tab.save(title="Mine"))
    meanwhile(Event.objects, title="Third")
    assert "Theirs Third" in refused(tab.save())


def test_a_column_that_is_not_on_the_form_is_no_conflict(tab):
    meanwhile(Event.objects, views=7)
    saved(tab.save(title="Mine"))
    assert Event.objects.values_list("title", "views").get() == ("Mine", 7)


def test_the_same_change_on_both_sides_is_no_conflict(tab):
    meanwhile(Event.objects, title="Same")
    saved(tab.save(title="Same"))


@pytest.mark.parametrize("language", ["en", "de", "fr"])
def test_respelling_is_no_change_of_mine(event, ann, settings, language):
    settings.LANGUAGE_CODE, settings.TIME_ZONE = language, "Asia/Kathmandu"
    settings.USE_THOUSAND_SEPARATOR = True
    awkward = {
        "title": " two\nlines ",
        "notes": "\nUnix\nMac\rWindows\r\n ",
        "starts_at": datetime(2030, 6, 1, 23, 30, 15, 123456, tzinfo=UTC),
        "price": Decimal("1234.50"),
        "data": {"z": "é", "a": [1.0, None]},
    }
    meanwhile(Event.objects, **awkward)
    tab = ann.open(event)
    theirs = {"title": "t", "notes": "n", "starts_at": None, "price": 1, "data": {"b": 1}}
    meanwhile(Event.objects, **theirs)
    review = tab.save().context["locking"]["review"]
    assert (len(review.taken), review.conflicts) == (5, [])
    saved(tab.save())
    assert Event.objects.values(*theirs).get() == theirs


def test_respelling_is_no_change_of_theirs(event, ann):
    moment = datetime(2030, 6, 1, 23, 30, 15, 123456, tzinfo=UTC)
    meanwhile(Event.objects, notes="a\nb", starts_at=moment)
    tab = ann.open(event)
    meanwhile(Event.objects, notes="a\r\nb", starts_at=moment.replace(microsecond=0))
    saved(tab.save(notes="Mine"))


class TestInlines:
    def test_their_fields_are_merged(self, tab):
        meanwhile(Slide.objects, minutes=5)
        meanwhile(Slide.objects.filter(title="Roadmap"), title="Their roadmap")
        text = refused(tab.save(**{"slides-0-title": "My welcome", "slides-1-title": "My roadmap"}))
        assert "Slide “Their roadmap”: Title : which should" in text
        saved(tab.save(**{"slides-1-title-lease-choice": "theirs"}))
        assert slides() == [("My welcome", 5), ("Their roadmap", 5)]

    def test_a_row_that_is_no_part_is_merged_though_the_parent_is_unchanged(self, tab):
        Guest.objects.update(name="Their guest")
        refused(tab.save(title="Mine"))
        saved(tab.save())
        assert Guest.objects.get().name == "Their guest"

    def test_a_row_that_they_added_appears_beside_mine(self, event, tab):
        locking.break_locks(event)
        event.slides.create(title="Theirs", minutes=9)
        assert "Slide “Theirs” was added" in refused(tab.save(**{"slides-2-title": "Mine"}))
        assert (tab.data["slides-2-title"], tab.data["slides-3-title"]) == ("Theirs", "Mine")
        saved(tab.save())
        assert slides()[2:] == [("Theirs", 9), ("Mine", 1)]

    def test_a_row_that_they_deleted_goes(self, tab):
        meanwhile(Slide.objects.filter(title="Welcome"))
        assert "A slide was deleted: Title: Welcome" in refused(tab.save(**{"slides-1-minutes": 3}))
        saved(tab.save())
        assert slides() == [("Roadmap", 3)]

    def test_a_row_that_they_deleted_and_i_changed_comes_back_as_new(self, tab):
        meanwhile(Slide.objects.filter(title="Welcome"))
        assert "Saving adds yours" in refused(tab.save(**{"slides-0-minutes": 3}))
        saved(tab.save())
        assert slides() == [("Roadmap", 1), ("Welcome", 3)]

    def test_deleting_a_row_that_they_changed_is_pointed_out(self, tab):
        meanwhile(Slide.objects.filter(title="Welcome"), minutes=4)
        assert "ticked for deletion" in refused(tab.save(**{"slides-0-DELETE": "on"}))
        saved(tab.save())
        assert slides() == [("Roadmap", 1)]

    def test_deleting_a_row_that_they_deleted_is_no_conflict(self, tab):
        meanwhile(Slide.objects.filter(title="Welcome"))
        saved(tab.save(**{"slides-0-DELETE": "on"}))

    def test_going_back_to_the_first_value_is_saved(self, tab):
        meanwhile(Slide.objects, cues=["theirs"])
        refused(tab.save())
        saved(tab.save(**{"slides-0-cues": "[]"}))
        assert [slide.cues for slide in Slide.objects.order_by("pk")] == [[], ["theirs"]]

    def test_a_row_that_is_held_elsewhere_blocks_only_a_change_to_it(self, event, tab, ben):
        ben.open(event.guests.get())
        before = stored()
        assert "Guest “Guest A” is held by Ben" in refused(tab.save(**TYPED))
        assert stored() == before
        saved(tab.save(**{"guests-0-name": "Guest A"}))

    def test_a_row_that_changes_after_the_merge_is_still_not_overwritten(self, tab, monkeypatch):
        edits = iter(["Their guest"])
        monkeypatch.setattr(
            Guest, "clean", lambda self: [Guest.objects.update(name=n) for n in edits]
        )
        assert "was changed by someone else" in refused(tab.save(**TYPED))

    def test_a_part_on_its_own_page_holds_its_whole(self, event, ann, ben):
        ann.open(event.slides.first())
        assert ben.open(event).state() == "held"

    def test_a_broken_management_form_is_djangos_to_report(self, tab):
        assert "ManagementForm" in text_of(tab.save(**{"slides-TOTAL_FORMS": "x"}))
        assert slides() == [("Welcome", 1), ("Roadmap", 1)]


class TestDeleted:
    def test_the_form_comes_back_to_be_saved_as_new(self, event, tab):
        meanwhile(Event.objects.all())
        response = tab.save(**TYPED)
        assert "has been deleted" in refused(response)
        assert not Event.objects.exists()
        tab.url = response.context["form_url"]
        saved(tab.save())
        assert Event.objects.exclude(pk=event.pk).get().title == "Mine"
        assert [title for title, _ in slides()] == ["My welcome", "Roadmap", "My new slide"]

    def test_who_may_not_add_gets_the_text(self, event):
        tab = Browser(make_user("Cat", only=["change_event"])).open(event)
        meanwhile(Event.objects.all())
        assert "notes My <b>notes" in refused(tab.save(notes="My <b>notes"))

    def test_a_logical_deletion_counts(self, doc, ann):
        tab = ann.open(doc)
        meanwhile(Doc.objects, trashed=True)
        assert "has been deleted" in refused(tab.save(title="Mine"))
        saved(ann.open(doc).save(title="Knowingly"))


@pytest.mark.parametrize("name", ["_lease_page", "_lease_shown"])
@pytest.mark.parametrize("fault", ["are missing", "have been altered", "belong to another"])
def test_untrusted_hidden_inputs_are_refused_with_the_cause(event, ann, name, fault):
    tab, other = ann.open(event), ann.open(Event.objects.create(title="Other"))
    value = {"are missing": "", "have been altered": "x" + tab.data[name]}.get(
        fault, other.data[name]
    )
    cause = "have been altered" if (name, value) == ("_lease_shown", other.data[name]) else fault
    before = stored()
    text = refused(tab.save(**{name: value}, **TYPED))
    assert f"hidden lease fields {cause}" in text
    assert "Mine Theirs Launch" in text
    assert stored() == before
    saved(tab.save(**{f"{each}-lease-choice": "mine" for each in TYPED}))
    assert Event.objects.get(pk=event.pk).title == "Mine"


class TestAnyProject:
    def test_overrides_a_custom_form_and_a_template_of_its_own(self, event, ann, ben):
        tab = ann.open(event, "odd")
        blocked = ben.get(url_of(event, site="odd"))
        assert "The project's own words" in text_of(blocked)
        assert b'name="_save"' not in blocked.content
        assert ben.open(event, "tests").state() == "held"
        meanwhile(Event.objects, notes="Theirs")
        meanwhile(Slide.objects.filter(title="Welcome"))
        tag = Tag.objects.create()
        refused(tab.save(**{"title": "Mine", "Event_tags-0-tag": tag.pk}))
        saved(tab.save())
        assert Event.objects.values_list("title", "notes", "tags").get() == (
            "Mine",
            "Theirs",
            tag.pk,
        )

    @pytest.mark.parametrize("slug", ["a/b_c?d#e%20 é", "lease", "add", "0"])
    def test_awkward_keys(self, ann, ben, slug):
        page = Page.objects.create(slug=slug)
        tab = ann.open(page)
        assert (tab.state("keep"), ben.open(page).state()) == ("holding", "held")
        saved(tab.save(title="Mine"))
        assert not locking.is_locked(page)

    def test_a_changed_key_makes_a_new_row_and_overwrites_none(self, ann):
        Page.objects.create(slug="taken", title="Theirs")
        tab = ann.open(Page.objects.create(slug="mine"))
        assert "already exists" in text_of(tab.save(slug="taken", title="Mine"))
        saved(tab.save(slug="fresh"))
        assert dict(Page.objects.values_list("slug", "title"))["taken"] == "Theirs"

    def test_groups(self, ann, ben):
        group, permission = Group.objects.create(name="Staff"), Permission.objects.first()
        tab = ann.open(group)
        assert ben.open(group).state() == "held"
        group.permissions.add(permission)
        refused(tab.save(name="Mine"))
        saved(tab.save())
        assert Group.objects.values_list("name", "permissions").get() == ("Mine", permission.pk)

    def test_users_and_their_password_page(self, ann, ben):
        user = User.objects.create_user("cat", password="old")
        tab = ann.open(user)
        passwords = dict.fromkeys(["password1", "password2"], "new-Secret-1")
        page = ben.post(url_of(user, "password"), passwords, follow=True)
        assert "held by Ann" in text_of(page)
        assert User.objects.get(pk=user.pk).check_password("old")
        ann.post(url_of(user, "password"), passwords)
        saved(tab.save(first_name="Cat"))
        assert User.objects.get(first_name="Cat").check_password("new-Secret-1")

    def test_a_popup_obeys_and_releases(self, event, ann, ben):
        address = url_of(event) + "?_popup=1&_to_field=id"
        popup = Tab(ann, address)
        assert "held by Ann" in text_of(ben.get(address))
        assert b"popup_response" in popup.save(title="Mine").content
        assert not locking.is_locked(event)
