"""Fields whose values are stored elsewhere, so that the row's revision says nothing of them."""

from datetime import timedelta
from itertools import count

import pytest
from django import forms
from django.db.models import QuerySet
from django.utils import timezone

from tests.admin.clients import refused, saved
from tests.testapp.models import Event, Quote, Topic
from tests.testapp.sites import EventAdmin

pytestmark = pytest.mark.django_db


class Words(forms.TextInput):
    def format_value(self, value):
        return value if isinstance(value, str) else ",".join(topic.name for topic in value)


class Topics(forms.CharField):
    """As a field of tags does, it starts from a list of objects, and parses only text."""

    widget = Words

    def clean(self, value):
        return super().clean(value).split(",")


class Form(forms.ModelForm):
    motto, topics = forms.CharField(), Topics()

    def __init__(self, *args, **kwargs):
        super().__init__(*args, **kwargs)
        self.initial["topics"] = list(Topic.objects.order_by("name"))
        if not self.is_bound:
            self.initial["motto"] = Quote.objects.get().text

    def save(self, commit=True):
        Quote.objects.update(text=self.cleaned_data["motto"])
        Topic.objects.all().delete()
        Topic.objects.bulk_create(Topic(name=name) for name in self.cleaned_data["topics"])
        return super().save(commit)


def use(monkeypatch, form, *fields):
    monkeypatch.setattr(EventAdmin, "form", form)
    monkeypatch.setattr(EventAdmin, "get_fieldsets", lambda *_: [(None, {"fields": fields})])


@pytest.fixture
def tab(event, ann, monkeypatch):
    Quote.objects.create(text="old")
    Topic.objects.create(name="red")
    use(monkeypatch, Form, "title", "motto", "topics")
    return ann.open(event)


def stored():
    return Quote.objects.get().text, sorted(Topic.objects.values_list("name", flat=True))


def test_one_editor_saves_at_once(tab):
    saved(tab.save(motto="mine", topics="red,blue"))
    assert stored() == ("mine", ["blue", "red"])


def test_what_nobody_else_touched_is_no_conflict_in_a_newer_revision(tab):
    QuerySet(Event).update(version=1)
    saved(tab.save(topics="blue"))
    assert stored() == ("old", ["blue"])


@pytest.mark.parametrize("changes_again", [False, True])
def test_their_change_survives_an_old_form(tab, changes_again):
    Quote.objects.update(text="theirs")
    Topic.objects.create(name="blue")
    text = refused(tab.save(title="Mine"))
    assert "Taken from their version: Motto : old theirs Topics :" in text
    if changes_again:
        Topic.objects.create(name="green")
    saved(tab.save())
    assert stored() == ("theirs", ["blue", *["green"] * changes_again, "red"])
    assert Event.objects.get().title == "Mine"


def test_both_changing_it_is_a_conflict_each_time(tab):
    for theirs in ("theirs", "theirs again"):
        Quote.objects.update(text=theirs)
        assert "Motto : which should" in refused(tab.save(motto="mine"))
    saved(tab.save(**{"motto-lease-choice": "theirs"}))
    assert stored()[0] == "theirs again"


def test_a_column_that_raw_sql_changed_is_seen_too(event, ann):
    tab = ann.open(event)
    QuerySet(Event).update(notes="Raw")
    refused(tab.save(title="Mine"))
    saved(tab.save())
    assert Event.objects.values_list("title", "notes").get() == ("Mine", "Raw")


@pytest.mark.parametrize("typed", [{}, {"stamp": "2030-01-01 10:00"}])
@pytest.mark.parametrize("called", [False, True])
def test_the_time_as_an_initial_value_is_no_change(event, ann, monkeypatch, typed, called):
    ticks = count()

    def now():
        return timezone.now() + timedelta(hours=later, microseconds=next(ticks))

    class Stamped(forms.ModelForm):
        stamp = forms.DateTimeField()

        def __init__(self, *args, **kwargs):
            super().__init__(*args, **kwargs)
            self.initial["stamp"] = now() if called else now

    use(monkeypatch, Stamped, "title", "stamp")
    later = 0
    tab = ann.open(event)
    later = 1
    saved(tab.save(**typed))
