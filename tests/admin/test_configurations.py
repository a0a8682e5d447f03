"""Ordinary things that projects do to a ModelAdmin keep working, and stay guarded."""

from datetime import date
from functools import partial
from itertools import count

import pytest
from django import forms
from django.contrib import admin
from django.contrib.messages.storage.cookie import CookieStorage
from django.db import IntegrityError, transaction
from django.db.models.signals import post_save
from django.http import HttpResponse

import locking
from locking.admin.added_views import guard_view
from locking.editing import wording
from locking.forms.conflicts import readable
from locking.forms.fingerprints import as_submitted, fingerprint
from locking.testing import held_by_other
from locking.testing.forms import form_data
from registry.models import Association
from tests.admin.clients import Browser, act, refused, saved, text_of, url_of
from tests.connections import open_transaction
from tests.receivers import receiving
from tests.store.test_databases import ReadsFromReplica
from tests.testapp.models import Event, Slide, Tag
from tests.testapp.sites import EventAdmin, SlideInline, TagAdmin, site
from tests.users import make_user

pytestmark = pytest.mark.django_db


def theirs(**values):
    with locking.unguarded():
        Event.objects.update(**values)


def by_new(form):
    return type("RequestForm", (form,), {"__new__": lambda cls, *args, **kw: form(*args, **kw)})


@pytest.mark.parametrize("wrap", [by_new, partial])
def test_a_get_form_that_returns_a_factory(ann, monkeypatch, wrap):
    def get_form(self, *args, **kwargs):
        return wrap(admin.ModelAdmin.get_form(self, *args, **kwargs))

    monkeypatch.setattr(TagAdmin, "fields", ["name"])
    monkeypatch.setattr(TagAdmin, "get_form", get_form)
    tab = ann.open(tag := Tag.objects.create(name="a"))
    Tag.objects.update(name="theirs")
    refused(tab.save(name="mine"))
    locking.break_locks(tag)
    with held_by_other(tag):
        refused(tab.save())
    assert Tag.objects.get().name == "theirs"
    saved(tab.save(**{"name-lease-choice": "mine"}))


def test_the_blocked_page_builds_the_projects_form_and_keeps_its_secrets(event, ann, monkeypatch):
    class Form(forms.ModelForm):
        def __init__(self, *args, **kwargs):
            super().__init__(*args, **kwargs)
            self.fields["notes"].widget = forms.PasswordInput()

    monkeypatch.setattr(EventAdmin, "form", Form)
    with held_by_other(event):
        page = ann.get(url_of(event))
    assert "Notes: ••••••" in text_of(page)
    assert b"Doors open" not in page.content


def test_an_initial_value_that_differs_on_every_load(event, ann, monkeypatch):
    loads = count()

    class Form(forms.ModelForm):
        def __init__(self, *args, **kwargs):
            super().__init__(*args, **kwargs)
            self.initial["notes"] = f"Load {next(loads)}"

    monkeypatch.setattr(EventAdmin, "form", Form)
    saved(ann.open(event).save(title="Mine"))


def test_a_date_chosen_from_three_lists():
    field = forms.DateField(widget=forms.SelectDateWidget)
    stored = fingerprint(field, as_submitted(field, date(2030, 1, 2)))
    assert stored == fingerprint(field, "2030-01-02") != fingerprint(field, "2030-01-03")


@pytest.mark.parametrize(
    ("owner", "method", "closed", "status"),
    [
        (EventAdmin, "get_readonly_fields", lambda s, r, obj=None: ["notes"] * obj.views, 200),
        (SlideInline, "has_change_permission", lambda s, r, obj=None: not (obj and obj.views), 200),
        (EventAdmin, "has_change_permission", lambda s, r, obj=None: not (obj and obj.views), 403),
    ],
    ids=["a field", "an inline", "the row"],
)
def test_text_for_what_has_become_read_only_comes_back(
    event, ann, monkeypatch, owner, method, closed, status
):
    monkeypatch.setattr(owner, method, closed)
    tab = ann.open(event)
    theirs(views=1)
    page = tab.save(notes="My notes", **{"slides-0-title": "My slide"})
    assert page.status_code == status
    assert "notes My notes" in text_of(page)
    assert "slides-0-title My slide" in text_of(page)
    if status == 200:
        saved(tab.save())


@pytest.mark.parametrize("opts_out", [False, True])
def test_an_action_that_swallows_a_database_error(ann, monkeypatch, transactional_db, opts_out):
    def sloppy(model_admin, request, queryset):
        queryset.update(name="done")
        with pytest.raises(IntegrityError):
            Tag.objects.create(pk=tag.pk)
        model_admin.message_user(request, "All done.")

    monkeypatch.setattr(
        TagAdmin, "actions", [transaction.non_atomic_requests(sloppy) if opts_out else sloppy]
    )
    with held_by_other(tag := Tag.objects.create()):
        assert "is held by" in text_of(act(ann, "sloppy", tag))
    text = text_of(act(ann, "sloppy", tag))
    assert ("All done." in text, "could not be done" in text) == (opts_out, not opts_out)
    assert Tag.objects.get().name == ("done" if opts_out else "")


@pytest.mark.parametrize("argument", ["pk", "id", "object_id"])
def test_a_projects_own_view_of_one_object(ann, rf, argument):
    view = guard_view(site.get_model_admin(Tag), lambda request, **kwargs: HttpResponse())
    request = rf.post("/")
    request.user, request.session, request._messages = ann.user, {}, CookieStorage(request)
    with held_by_other(tag := Tag.objects.create()):
        assert view(request, **{argument: tag.pk}).status_code == 302
    assert view(request, **{argument: tag.pk}).status_code == 200


@pytest.mark.django_db(transaction=True, databases="__all__")
def test_a_save_reads_its_rows_from_where_it_writes(event, ann, settings, statements):
    tab, listing = ann.open(event), ann.open_list(Event)
    settings.DATABASE_ROUTERS = [ReadsFromReplica()]
    with statements("replica") as sent:
        saved(tab.save(notes="Mine", **{"guests-0-name": "My guest"}))
        saved(listing.save(**{"form-0-title": "Mine"}))
    assert [
        sql for sql in sent if 'testapp_event"' in sql.replace("`", '"') and "title" in sql
    ] == []


class TestWhatDjangoRefuses:
    def test_an_unknown_to_field(self, event, ann):
        for view in ("change", "delete"):
            assert ann.get(url_of(event, view) + "?_to_field=title").status_code == 400
        assert not locking.is_locked(event)

    def test_a_row_that_is_not_there(self, ann):
        gone = Event(pk=10**6)
        for view in ("change", "delete"):
            assert "doesn’t exist" in text_of(ann.get(url_of(gone, view), follow=True))
        assert ann.post(url_of(gone), {"_cancel": "1"}).status_code == 302

    def test_a_post_by_a_viewer(self, event):
        viewer = Browser(make_user("Viewer", only=["view_event"]))
        assert viewer.post(url_of(event), {"title": "x"}).status_code == 403

    @pytest.mark.parametrize("forged", [{"slides-INITIAL_FORMS": "9"}, {"slides-0-id": "1000000"}])
    def test_forged_inline_rows(self, event, ann, forged):
        assert ann.open(event).save(title="Mine", **forged).status_code == 200
        assert Event.objects.get().title == "Launch"


class TestARowThatChangesAsItIsFetched:
    @pytest.fixture
    def after_the_fetch(self, monkeypatch):
        def arrange(change):
            pending = [change]

            def get_object(model_admin, *args):
                obj = admin.ModelAdmin.get_object(model_admin, *args)
                with locking.unguarded():
                    pending and pending.pop()()
                return obj

            monkeypatch.setattr(EventAdmin, "get_object", get_object)

        return arrange

    def test_opening_shows_the_newer_values(self, event, ann, after_the_fetch):
        after_the_fetch(lambda: Event.objects.update(title="Newer"))
        assert ann.open(event).data["title"] == "Newer"

    @pytest.mark.parametrize("door", ["open", "save", "take", "delete"])
    def test_a_deletion_is_no_server_error(self, event, ann, after_the_fetch, door):
        tab = ann.open(event)
        after_the_fetch(Event.objects.all().delete)
        if door == "open":
            assert "doesn’t exist" in text_of(ann.get(tab.url, follow=True))
        elif door == "save":
            assert "has been deleted" in refused(tab.save(title="Mine"))
        elif door == "take":
            assert tab.state("take") == "deleted"
        else:
            page = ann.post(url_of(event, "delete"), {"post": "yes"}, follow=True)
            assert "“Launch” has been deleted" in text_of(page)


@pytest.mark.django_db(transaction=True)
def test_a_row_in_an_open_transaction_opens_read_only(event, ann, short_patience):
    ann.open(event).save("_cancel")
    with open_transaction(event.save):
        assert "is being changed at this moment" in text_of(ann.get(url_of(event)))


def test_a_failing_database_is_a_503_to_the_script_and_does_not_stop_a_logout(
    event, ann, monkeypatch
):
    def fail(*args, **kwargs):
        raise locking.LockBackendError("down")

    tab = ann.open(event)
    monkeypatch.setattr("locking.store.base.Store.run", fail)
    assert tab.tell("keep").status_code == 503
    assert ann.post("/tests/logout/").status_code == 200
    assert "_auth_user_id" not in ann.session


def test_a_view_that_names_no_object_reports_a_refusal(event, ann, rf):
    view = guard_view(site.get_model_admin(Event), lambda request: Event.objects.update(views=1))
    request = rf.post("/")
    request.user, request.session, request._messages = ann.user, {}, CookieStorage(request)
    with held_by_other(event):
        assert view(request).url == url_of(event, "changelist")


def test_each_kind_of_value_and_refusal_has_words():
    tags = forms.ModelChoiceField(Tag.objects.all())
    assert readable(forms.CharField(widget=forms.PasswordInput), "secret") == "••••••"
    assert readable(forms.BooleanField(), True) == "Yes"
    assert readable(forms.ChoiceField(choices=[("t", "Talk")]), "t") == "Talk"
    assert readable(tags, "not a key") == "not a key"
    assert fingerprint(forms.IntegerField(), "x") != fingerprint(forms.IntegerField(), "y")
    assert "lease ran out" in wording.explain(locking.LockLost())
    assert (
        wording.explain(locking.ObjectDeleted(Association(pk=7)), bool)
        == "Association 7 has been deleted."
    )


def test_save_model_alone_does_not_let_an_old_copy_through(event):
    Event.objects.update(title="Newer")
    with pytest.raises(locking.ObjectOutdated):
        EventAdmin(Event, site).save_model(None, event, None, True)
    assert Event.objects.get().title == "Newer"


def test_the_form_reader_posts_several_values_under_one_name():
    boxes = "".join(f'<input type="checkbox" name="tag" value="{n}" checked>' for n in "123")
    assert form_data(f'<form method="post">{boxes}</form>') == {"tag": ["1", "2", "3"]}


@pytest.mark.parametrize("refreshes", [True, False])
def test_a_receiver_may_update_the_row_just_saved(event, ann, refreshes):
    def stamp(instance, **kwargs):
        Event.objects.filter(pk=instance.pk).update(notes="Stamped")
        if refreshes:
            instance.refresh_from_db()

    def total(instance, **kwargs):
        instance.event.views = instance.minutes
        instance.event.save(update_fields=["views"])

    tab = ann.open(event)
    with receiving(post_save, stamp, Event), receiving(post_save, total, Slide):
        response = tab.save(title="Mine", **{"slides-0-minutes": "7", "slides-1-minutes": "8"})
    saved(response)
    assert Event.objects.values_list("title", "notes", "views").get() == ("Mine", "Stamped", 8)


def test_a_copy_that_another_step_of_the_request_has_outdated_is_named_as_such(event, ann):
    def total(instance, **kwargs):
        Event.objects.update(notes="Stamped")
        instance.event.save()

    tab = ann.open(event)
    with receiving(post_save, total, Slide):
        response = tab.save(title="Mine", **{"slides-0-minutes": "7"})
    assert "by another step of this request" in refused(response)
    assert Event.objects.values_list("title", "notes").get() == ("Launch", "Doors open at six.")
