"""Inlines inside inlines, built as a library builds them. The adoption tests try a real one."""

import pytest
from django.contrib import admin
from django.urls import path
from django.utils.safestring import mark_safe

from locking.admin import LockingAdminMixin
from locking.testing import expire, held_by_other
from tests.admin.clients import refused, saved
from tests.testapp.models import Doc, Paragraph, Section

pytestmark = [pytest.mark.django_db, pytest.mark.urls(__name__)]

site = admin.AdminSite(name="tests")


class ParagraphInline(admin.TabularInline):
    model, fields, extra = Paragraph, ["text"], 0


class SectionInline(admin.TabularInline):
    model, fields, extra = Section, ["title"], 0


@admin.register(Doc, site=site)
class DocAdmin(LockingAdminMixin, admin.ModelAdmin):
    fields, inlines = ["title"], [SectionInline]

    def _create_formsets(self, request, obj, change):
        [sections], inlines = super()._create_formsets(request, obj, change)
        inline, sections.inner = ParagraphInline(Section, site), []
        for form in sections:
            formset = inline.get_formset(request, form.instance)(
                data=request.POST or None, instance=form.instance, prefix=f"{form.prefix}-p"
            )
            if inline.has_change_permission(request, form.instance):
                sections.inner.append(formset)
        return [sections, *sections.inner], inlines

    def render_change_form(self, request, context, *args, **kwargs):
        inner = "".join(map(str, context["inline_admin_formsets"][0].formset.inner))
        context["adminform"].form["title"].help_text = mark_safe(inner)
        return super().render_change_form(request, context, *args, **kwargs)


urlpatterns = [path("tests/", site.urls)]


@pytest.fixture
def tab(doc, ann):
    for title in "ab":
        doc.sections.create(title=title).paragraphs.create(text=f"{title}1")
    tab = ann.open(doc)
    expire(doc)
    return tab


def text(section, paragraph=0):
    return f"sections-{section}-p-{paragraph}-text"


def stored():
    return sorted(Paragraph.objects.values_list("section__title", "text"))


def test_one_editor_saves_at_once(tab):
    saved(tab.save(**{text(1): "mine"}))
    assert stored() == [("a", "a1"), ("b", "mine")]


def test_a_held_page_closes_them_too(tab, doc, ben):
    assert text(0) in tab.data
    with held_by_other(doc):
        assert text(0) not in ben.open(doc).data


@pytest.mark.parametrize(
    ("theirs", "expected"),
    [
        (lambda: Paragraph.objects.filter(text="a1").update(text="x"), [("a", "x")]),
        (lambda: Paragraph.objects.filter(text="a1").delete(), []),
        (lambda: Section.objects.filter(title="a").delete(), []),
        (
            lambda: Section.objects.get(title="a").paragraphs.create(text="x"),
            [("a", "a1"), ("a", "x")],
        ),
        (
            lambda: Doc.objects.get().sections.create(title="0").paragraphs.create(text="x"),
            [("0", "x"), ("a", "a1")],
        ),
    ],
    ids=["changed", "deleted", "parent deleted", "added", "parent added"],
)
def test_their_work_and_mine_are_both_kept(tab, theirs, expected):
    theirs()
    refused(tab.save(**{text(1): "mine"}))
    saved(tab.save())
    assert stored() == [*expected, ("b", "mine")]


def test_both_changing_one_is_a_conflict(tab):
    Paragraph.objects.filter(text="a1").update(text="theirs")
    assert "Text : which should" in refused(tab.save(**{text(0): "mine"}))
    saved(tab.save(**{f"{text(0)}-lease-choice": "theirs"}))
    assert stored() == [("a", "theirs"), ("b", "b1")]


def test_text_under_a_parent_that_they_deleted_is_handed_back(tab):
    Section.objects.filter(title="a").delete()
    assert "Much typing" in refused(tab.save(**{text(0): "Much typing"}))
    saved(tab.save())
    assert stored() == [("b", "b1")]


def test_a_deleted_parent_that_i_changed_comes_back_with_its_rows(tab):
    Section.objects.filter(title="a").delete()
    refused(tab.save(**{"sections-0-title": "mine"}))
    saved(tab.save())
    assert stored() == [("b", "b1"), ("mine", "a1")]


def test_parents_that_a_script_has_reordered_are_no_change(tab):
    swap = {"sections-0": "sections-1", "sections-1": "sections-0"}
    tab.data = {swap.get(k[:10], k[:10]) + k[10:]: value for k, value in tab.data.items()}
    saved(tab.save(**{text(0): "mine"}))
    assert stored() == [("a", "a1"), ("b", "mine")]


def test_a_row_that_they_changed_and_i_dragged_to_another_parent_is_named(tab):
    dragged = Paragraph.objects.get(text="a1")
    dragged.save()
    tab.data |= {
        **dict.fromkeys(["sections-0-p-TOTAL_FORMS", "sections-0-p-INITIAL_FORMS"], "0"),
        **dict.fromkeys(["sections-1-p-TOTAL_FORMS", "sections-1-p-INITIAL_FORMS"], "2"),
        "sections-1-p-1-id": str(dragged.pk),
    }
    with pytest.MonkeyPatch.context() as patch:  # A library that allows it finds rows anywhere.
        formset = admin.TabularInline.formset
        patch.setattr(formset, "_existing_object", lambda s, pk: s.model.objects.get(pk=pk))
        assert "and you have moved it" in refused(tab.save(**{text(1, 1): "mine"}))
        saved(tab.save())
    assert Paragraph.objects.get(pk=dragged.pk).text == "mine"
