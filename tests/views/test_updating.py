"""A project's own UpdateView, written in the ways that projects write theirs."""

import pytest
from django.contrib.admin.models import LogEntry
from django.core.exceptions import ImproperlyConfigured
from django.db import transaction
from django.forms import modelform_factory
from django.http import HttpResponse, JsonResponse
from django.shortcuts import redirect, render
from django.template import RequestContext, Template
from django.views.generic import CreateView, FormView, UpdateView

import locking
from locking.testing import held_by_other
from locking.views import LockingUpdateMixin
from tests.admin.clients import refused, saved, text_of
from tests.forms.test_merging import meanwhile
from tests.testapp.models import Event, Page, Slide, Tag
from tests.views.pages import SLIDES, Options, OwnTab, Plain, holders, stored

pytestmark = pytest.mark.django_db


def test_it_holds_against_the_admin_and_lets_go_on_save(serve, event, ann, ben):
    serve(Plain)
    tab = OwnTab(ann, event.pk)
    assert (tab.state("keep"), ben.open(event).state()) == ("holding", "held")
    assert "required" in text_of(tab.save(title=""))
    assert holders(event) == ["Ann"]
    assert tab.save(title="Mine").url == "/done/"
    assert (holders(event), stored()[0]) == ([], "Mine")


def test_its_pages_are_not_cached_and_our_forms_stand_outside_its_own(serve, event, ann):
    serve(Plain)
    response = ann.get(f"/v/{event.pk}/")
    assert "no-store" in response["Cache-Control"]
    assert b"</form>" in response.content.partition(b'<form id="lease-cancel"')[0]
    assert response.content.rstrip().endswith(b"</body></html>")


def test_cancel(serve, event, ann):
    serve(Plain)
    assert OwnTab(ann, event.pk).save("_cancel", title="Mine").url == "/done/"
    assert (holders(event), stored()[0]) == ([], "Launch")


def test_a_blocked_visitor_gets_the_form_disabled_and_can_ask(serve, event, ann, ben):
    serve(Plain, formset_classes=SLIDES)
    holder, tab = ann.open(event), OwnTab(ben, event.pk)
    assert not {"title", "slides-0-title"} & tab.data.keys()
    assert tab.save().url == tab.url
    tab.tell("ask")
    assert holder.state() == "wanted"
    holder.tell("release")
    assert tab.state() == "yours"
    assert OwnTab(ben, event.pk).data["title"] == "Launch"


@pytest.mark.parametrize("lock_on", ["edit", "save"])
def test_lock_on(serve, event, ann, lock_on):
    serve(Plain, lock_on=lock_on)
    tab = OwnTab(ann, event.pk)
    assert holders(event) == []
    with held_by_other(event):
        assert "held by Someone else" in refused(tab.save(title="Mine"))
    saved(tab.save())
    assert (holders(event), stored()[0]) == ([], "Mine")


def test_a_form_that_saves_a_part_and_then_its_whole(serve, event, ann):
    class Form(modelform_factory(Event, fields=["title"])):
        def save(self):
            Slide.objects.get_or_create(event_id=self.instance.pk, title="Custom")[0].save()
            return super().save()

    serve(Plain, form_class=Form, fields=None)
    saved(OwnTab(ann, event.pk).save(title="Mine"))
    assert stored()[0] == "Mine"


def test_a_view_of_no_model(rf):
    class View(LockingUpdateMixin, FormView):
        pass

    with pytest.raises(ImproperlyConfigured, match="View edits no model instance"):
        View.as_view()(rf.get("/"))


def test_a_misspelt_lock_on(serve, event, ann):
    serve(Plain, lock_on="opened")
    with pytest.raises(ImproperlyConfigured, match="'opened'"):
        OwnTab(ann, event.pk)


class SkipsSuper(Plain):
    def post(self, request, *args, **kwargs):
        self.object = self.get_object()
        form = self.get_form()
        if not form.is_valid():
            return render(request, self.template_name, self.get_context_data(form=form))
        form.save()
        return redirect("/done/")


class KeepsItsObject(Plain):
    def dispatch(self, request, *args, **kwargs):
        self.kept = super().get_object()
        return super().dispatch(request, *args, **kwargs)

    def get_object(self):
        return self.kept


class SavesLater(Plain):
    @transaction.atomic
    def post(self, *args, **kwargs):
        try:
            return super().post(*args, **kwargs)
        except Exception:
            return HttpResponse(status=500)

    def form_valid(self, form):
        self.get_context_data()
        form.save(commit=False).save()
        return redirect("/done/")


class SavesItsFormset(Plain):
    def form_valid(self, form):
        slides = self.get_context_data()["slides"]
        form.save()
        assert slides.is_valid()
        for slide in slides.save(commit=False):
            slide.save()
        return redirect("/done/")


@pytest.mark.parametrize("view", [Plain, SkipsSuper, KeepsItsObject, SavesLater, SavesItsFormset])
def test_the_form_and_its_formsets_are_merged(serve, event, ann, view):
    serve(view, formset_classes=SLIDES)
    tab = OwnTab(ann, event.pk)
    meanwhile(Event.objects, notes="Doors open at six. Bring a coat.")
    event.slides.create(title="Theirs")
    with held_by_other(event):
        refused(tab.save(title="Mine", notes="Doors open at five.", **{"slides-2-title": "My new"}))
    assert tab.data["slides-2-title"] == "Theirs"
    assert "required" in text_of(tab.save(**{"slides-0-title": ""}))
    assert stored()[0] == "Launch"
    saved(tab.save(**{"slides-0-title": "Hello"}))
    assert stored() == ("Mine", "Doors open at five. Bring a coat.")
    assert [s.title for s in Slide.objects.order_by("pk")] == [
        "Hello",
        "Roadmap",
        "Theirs",
        "My new",
    ]
    assert holders(event) == []


def test_a_form_that_was_applied_before_a_refusal_does_not_become_the_base(serve, event, ann):
    refusals = [locking.LockNotAvailable(event)]

    class View(KeepsItsObject):
        def form_valid(self, form):
            if refusals:
                raise refusals.pop()
            return super().form_valid(form)

    serve(View)
    tab = OwnTab(ann, event.pk)
    refused(tab.save(title="Mine"))
    saved(tab.save())
    assert stored()[0] == "Mine"


def test_a_view_that_shows_the_form_again_after_saving(serve, event, ann):
    class View(Plain):
        def form_valid(self, form):
            form.save()
            return self.render_to_response(self.get_context_data(form=form))

    serve(View)
    tab = OwnTab(ann, event.pk)
    for title in ("One", "Two", "One"):
        assert "Not saved" not in text_of(tab.save(title=title))
        assert (stored()[0], holders(event)) == (title, ["Ann"])


@pytest.mark.parametrize("base", [UpdateView, CreateView])
def test_a_preview_stores_nothing_and_is_no_save(serve, event, ann, base):
    class View(Options, LockingUpdateMixin, base):
        formset_classes = SLIDES

        def form_valid(self, form):
            record = form.save(commit=False)
            if "_preview" in self.request.POST:
                return HttpResponse(record.title)
            record.save()
            return redirect("/done/")

    key = event.pk if base is UpdateView else ""
    serve(View, "<pk>/" if key else "")
    tab = OwnTab(ann, key)
    typed = {"title": "Mine", "slides-0-title": "Mine", "_lease_draft": "0" * 16}
    preview = ann.post(tab.url, {**tab.data, **typed, "_preview": ""})
    assert (preview.content, Slide.objects.filter(title="Mine").count()) == (b"Mine", 0)
    assert not any(name.startswith("lease_saved") for name in preview.cookies)
    saved(ann.post(tab.url, {**tab.data, **typed}))
    assert Slide.objects.get(title="Mine").event.title == "Mine"


def test_a_preview_on_another_page_does_not_make_the_save_a_repeat(serve, event, ann):
    class View(Plain):
        def form_valid(self, form):
            is_preview = "_preview" in self.request.POST or self.request.GET
            return redirect("/preview/") if is_preview else super().form_valid(form)

    serve(View)
    tab = OwnTab(ann, event.pk)
    data = {**tab.data, "title": "Mine"}
    assert ann.post(tab.url, {**data, "_preview": ""}).url == "/preview/"
    assert ann.post(f"{tab.url}?preview=1", data).url == "/preview/"
    assert (ann.post(tab.url, data).url, stored()[0]) == ("/done/", "Mine")


def test_a_second_form_of_the_page_is_the_views_own_affair(serve, event, ann):
    class View(Plain):
        def post(self, request, pk):
            self.object = self.get_object()
            form = modelform_factory(Tag, fields=["name"])
            self.get_form(lambda instance, **kwargs: form(**kwargs)).save()
            self.object.save()
            return redirect("/done/")

    serve(View)
    saved(ann.post(OwnTab(ann, event.pk).url, {"name": "New"}))
    assert Tag.objects.filter(name="New").exists()


def test_a_script_that_gets_only_the_errors_learns_that_nothing_was_saved(serve, event, ann):
    class View(Plain):
        def form_invalid(self, form):
            return JsonResponse(form.errors)

    serve(View, lock_on="save")
    tab = OwnTab(ann, event.pk)
    meanwhile(Event.objects, title="Theirs")
    response = ann.post(tab.url, tab.data, headers={"Sec-Fetch-Dest": "empty"})
    assert response.json() == {"__all__": ["Not saved yet"]}


def test_a_merged_form_is_saved_by_the_button_that_was_pressed(serve, event, ann):
    serve(Plain, lock_on="save")
    tab = OwnTab(ann, event.pk)
    meanwhile(Event.objects, title="Theirs")
    response = ann.post(tab.url, {**tab.data, "then": "publish", "_lease_button": "then"})
    assert b'id="lease-save" name="then" value="publish"' in response.content


def test_a_model_with_no_version(serve, ann):
    serve(Plain, model=Tag, fields=["name"])
    tab = OwnTab(ann, Tag.objects.create(name="a").pk)
    Tag.objects.update(name="theirs")
    assert "Mine mine Theirs theirs" in refused(tab.save(name="mine"))


def test_a_deleted_record_gives_the_text_back(serve, event, ann):
    serve(Plain)
    tab = OwnTab(ann, event.pk)
    meanwhile(Event.objects.all())
    assert tab.state() == "deleted"
    response = tab.save(notes="An hour of work")
    assert (response.status_code, "An hour of work" in text_of(response)) == (404, True)


def test_a_record_whose_slug_they_changed_is_still_found(serve, ann):
    serve(Plain, "<slug>/", model=Page, fields=["code", "title"], slug_field="code")
    Page.objects.create(slug="p", code=1, title="Old")
    tab = OwnTab(ann, 1)
    meanwhile(Page.objects, code=2)
    refused(tab.save(title="Mine"))
    saved(tab.save())
    assert Page.objects.values_list("code", "title").get() == (2, "Mine")


def test_another_use_of_post_is_left_alone_and_passes_the_own_page(serve, event, ann):
    class View(Plain):
        def post(self, request, pk):
            return HttpResponse(Event.objects.filter(pk=pk).update(public=True))

    serve(View)
    assert ann.post(OwnTab(ann, event.pk).url).content == b"1"


def test_a_form_that_cannot_be_merged_is_not_saved(serve, event, ann):
    class View(Plain):
        def post(self, request, pk):
            form = modelform_factory(Event, fields=["notes"])
            form(request.POST, instance=self.get_object()).save()

    serve(View)
    with pytest.raises(ImproperlyConfigured, match="get_form"):
        OwnTab(ann, event.pk).tell("look")
    assert stored()[1] == "Doors open at six."


def test_a_template_without_the_tag_holds_nothing_and_says_why_it_cannot_save(serve, event, ann):
    serve(Plain, template_name="admin/404.html")
    ann.get(url := f"/v/{event.pk}/")
    assert holders(event) == []
    with pytest.raises(ImproperlyConfigured, match="needs {% lease %}"):
        ann.post(url, {"title": "Mine"})


def test_the_tag_shows_nothing_in_another_view(rf):
    template = Template("{% load locking %}{% lease %}")
    assert template.render(RequestContext(rf.get("/"))).strip() == ""


def test_a_create_view_saves_once_with_its_formsets(serve, ann):
    class View(Options, LockingUpdateMixin, CreateView):
        formset_classes = SLIDES

    serve(View, "")
    tab = OwnTab(ann)
    assert tab.state() == "free"
    with held_by_other(Event):
        assert "All events are held" in refused(tab.save(title="New", **{"slides-0-title": "One"}))
    for _ in range(2):
        saved(tab.save())
    assert Event.objects.get().slides.get().title == "One"


def test_a_create_view_that_shows_a_form_again_can_add_the_same_twice(serve, ann):
    class View(Options, LockingUpdateMixin, CreateView):
        def form_valid(self, form):
            form.save()
            return self.render_to_response(self.get_context_data(form=form))

    serve(View, "")
    tab = OwnTab(ann)
    for _ in range(2):
        tab.save(title="Weekly")
    assert Event.objects.count() == 2


def test_a_takeover_reaches_the_admins_history(serve, event, ann, boss):
    serve(Plain)
    ann.open(event)
    OwnTab(boss, event.pk).tell("take_over")
    entry = LogEntry.objects.get()
    assert (entry.user, entry.change_message) == (boss.user, "Took over the edit lease from Ann.")
