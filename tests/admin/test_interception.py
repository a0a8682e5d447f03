"""Other mixins wrap the same views as ours, keep state on the admin, and hand views on."""

import pickle
import threading

import pytest
from django.contrib import admin
from django.forms import BaseInlineFormSet
from django.urls import path

import locking
from locking.admin import LockingAdminMixin
from locking.admin.interception import wrapping
from locking.testing import held_by_other
from locking.testing.forms import form_data
from tests.admin.clients import refused, saved, text_of, url_of
from tests.connections import TIMEOUT, start
from tests.testapp.models import Doc, Event, Report, Slide, Tag

pytestmark = [pytest.mark.django_db, pytest.mark.urls(__name__)]

site = admin.AdminSite(name="tests")


class KeepsState:
    """As a sortable list does, which decides on its drag handles while the list is built."""

    def get_changelist_instance(self, request):
        self.sortable = True
        return super().get_changelist_instance(request)


@admin.register(Tag, site=site)
class TagAdmin(LockingAdminMixin, KeepsState, admin.ModelAdmin):
    list_display = ["id", "name"]
    list_editable = ["name"]


class OwnArgumentFirst(BaseInlineFormSet):
    def __init__(self, direction="", **kwargs):
        assert direction == ""
        super().__init__(**kwargs)


class SlideInline(admin.TabularInline):
    model, formset, extra = Slide, OwnArgumentFirst, 0


@admin.register(Event, site=site)
class EventAdmin(LockingAdminMixin, admin.ModelAdmin):
    fields = ["title", "notes"]
    inlines = [SlideInline]

    def change_view(self, request, *args, **kwargs):
        """As a revert page does."""
        response = super().change_view(request, *args, **kwargs)
        if response.status_code == 200:
            response.template_name = "testapp/own_change_form.html"
            response.context_data = {**response.context_data, "title": "Revert it"}
            response.render()
        return response


class Delegates:
    """As the admin of a polymorphic parent does."""

    def changeform_view(self, *args, **kwargs):
        return site.get_model_admin(Report).changeform_view(*args, **kwargs)

    def delete_view(self, *args, **kwargs):
        return site.get_model_admin(Report).delete_view(*args, **kwargs)


@admin.register(Doc, site=site)
class DocAdmin(LockingAdminMixin, Delegates, admin.ModelAdmin):
    pass


@admin.register(Report, site=site)
class ReportAdmin(LockingAdminMixin, admin.ModelAdmin):
    fields = ["title", "pages"]


urlpatterns = [path("tests/", site.urls)]


def test_what_another_mixin_sets_on_the_admin_is_all_that_is_left_there(ann):
    model_admin = site.get_model_admin(Tag)
    vars(model_admin).pop("sortable", None)
    before = dict(vars(model_admin))
    tag = Tag.objects.create()
    saved(ann.open_list(Tag).save(**{"form-0-name": "a"}))
    saved(ann.open(tag).save(name="b"))
    assert vars(model_admin) == {**before, "sortable": True}


def test_a_template_that_is_chosen_later_still_gets_our_inputs(event, ann):
    page = ann.get(url_of(event))
    assert "Revert it" in text_of(page)
    assert "testapp/own_change_form.html" in [template.name for template in page.templates]
    saved(ann.post(url_of(event), {**form_data(page.text), "title": "Reverted"}))
    assert Event.objects.get().title == "Reverted"


def test_a_rendered_page_can_be_cached(ann, rf):
    request = rf.get("/")
    request.user, request.session = ann.user, {}
    page = site.get_model_admin(Tag).change_view(request, str(Tag.objects.create().pk)).render()
    assert b"_lease_page" in pickle.loads(pickle.dumps(page)).content


def test_a_formset_gets_its_arguments_as_django_passes_them(event, ann):
    tab = ann.open(event)
    with locking.unguarded():
        event.slides.filter(title="Roadmap").update(title="Theirs")
    refused(tab.save(**{"slides-0-title": "Mine"}))
    saved(tab.save())
    assert list(event.slides.order_by("pk").values_list("title", flat=True)) == ["Mine", "Theirs"]


class TestAnAdminThatDelegates:
    @pytest.fixture
    def doc(self):
        return Doc.objects.get(pk=Report.objects.create(title="first").pk)

    def test_its_form_holds_merges_and_releases(self, doc, ann, ben):
        assert ann.get(url_of(doc)).text.count('id="lease-banner"') == 1
        tab = ann.open(doc)
        assert tab.state("keep") == "holding"
        assert 'name="pages"' not in ben.get(url_of(doc)).text
        with locking.unguarded():
            Report.objects.update(title="theirs")
        refused(tab.save(pages=7))
        saved(tab.save())
        assert Report.objects.values_list("title", "pages").get() == ("theirs", 7)
        assert not locking.is_locked(doc)

    def test_its_delete_page_is_signed_once_and_still_guarded(self, doc, ann):
        url = url_of(doc, "delete")
        page = ann.get(url).text
        assert page.count("_lease_shown") == 1
        with held_by_other(doc):
            assert "is held by" in text_of(ann.post(url, form_data(page), follow=True))
        ann.post(url, form_data(page))
        assert not Doc.objects.exists()


def test_a_method_that_is_put_on_the_instance_cannot_switch_a_guard_off(ann, monkeypatch):
    monkeypatch.setitem(vars(site.get_model_admin(Tag)), "has_change_permission", lambda *a: True)
    with held_by_other(tag := Tag.objects.create()):
        assert 'name="_save"' not in ann.get(url_of(tag)).text


@pytest.mark.django_db(transaction=True)
def test_one_requests_read_only_page_is_not_anothers(ann, ben, monkeypatch):
    held, free = Tag.objects.create(), Tag.objects.create()
    inside, go_on = threading.Event(), threading.Event()

    def pause(self, request, obj=None):
        if obj == held:
            inside.set()
            go_on.wait(TIMEOUT)
        return []

    monkeypatch.setattr(TagAdmin, "get_inlines", pause)
    with held_by_other(held):
        blocked = start(ann.get, url_of(held))
        inside.wait(TIMEOUT)
        editable = ben.get(url_of(free))
        go_on.set()
        assert 'name="_save"' not in blocked.result(TIMEOUT).text
    assert 'name="_save"' in editable.text


def test_a_method_that_is_not_listed_cannot_be_wrapped_in_vain():
    with pytest.raises(ValueError, match="save_model"), wrapping(save_model=print):
        pass
