"""A project's own forms, which got the version through ``__all__`` or ``exclude``."""

import pytest
from concurrency import forms as concurrency_forms
from django import forms
from django.db.models import QuerySet

from locking import ObjectOutdated
from locking.testing.forms import form_data
from tests.testapp.models import Event, Legacy, Slide

pytestmark = pytest.mark.django_db

MALFORMED = ["x", "5", "5:forged", "\0", 5, ["5"], {"a": 1}]


@pytest.fixture(params=[(Event, "version"), (Legacy, "revision")], ids=["ours", "its own"])
def kind(request):
    return request.param


@pytest.fixture
def row(kind):
    return kind[0].objects.create(title="first")


@pytest.fixture
def name(kind):
    return kind[1]


def page(form):
    return form_data(f'<form method="post">{form}</form>')


def form_for(row, data=None, **options):
    form_class = forms.modelform_factory(type(row), exclude=["data"], **options)
    return form_class(data, instance=type(row).objects.get(pk=row.pk) if row.pk else row)


def formset_for(row, data=None):
    options = {"exclude": ["data"], "extra": 2, "can_delete": True}
    return forms.modelformset_factory(type(row), **options)(data)


def without(data, name):
    return {key: value for key, value in data.items() if key != name}


class TestAForm:
    @pytest.mark.parametrize("at_zero", [False, True])
    def test_it_saves_once_and_is_then_outdated(self, row, name, at_zero):
        if at_zero:
            QuerySet(type(row)).update(**{name: 0})
        data = {**page(form_for(row)), "title": "second"}
        form = form_for(row, data)
        assert form.changed_data == ["title"]
        form.save()
        with pytest.raises(ObjectOutdated):
            form_for(row, data).save()

    def test_a_missing_version_is_an_error_that_any_template_shows(self, row, name):
        form = form_for(row, without(page(form_for(row)), name))
        assert form.has_error(name, "required")
        assert "load the page again" in form.non_field_errors()[0]

    @pytest.mark.parametrize("version", ["", *MALFORMED], ids=repr)
    def test_a_bad_version_is_an_error_and_stays_one(self, row, name, version):
        form = form_for(row, {**page(form_for(row)), name: version})
        assert list(form.errors) == [name]
        assert "load the page again" in form.errors[name][0]
        assert not form_for(row, page(form)).is_valid()

    @pytest.mark.parametrize("version", [None, "", "x"])
    def test_an_add_form_needs_none(self, kind, name, version):
        data = without(page(form_for(kind[0]())), name) | {"title": "new"}
        saved = form_for(kind[0](), data if version is None else {**data, name: version}).save()
        assert getattr(saved, name) > 0

    @pytest.mark.parametrize("stored", [0, 5])
    def test_a_page_that_django_concurrency_signed_is_accepted(self, row, name, stored):
        QuerySet(type(row)).update(**{name: stored})
        signed = str(concurrency_forms.VersionField().prepare_value(stored))
        data = page(form_for(row))
        form_for(row, {**data, name: signed}).save()
        # And the other way round, while both releases are running.
        assert concurrency_forms.VersionField().clean(data[name]) == stored

    def test_django_concurrencys_form_reports_it_too(self, row, name):
        data = {**page(form_for(row)), name: "x"}
        assert form_for(row, data, form=concurrency_forms.ConcurrentForm).has_error(name)

    def test_a_disabled_version_is_the_stored_one(self, row, name):
        form = form_for(row, without(page(form_for(row)), name))
        form.fields[name].disabled = True
        assert form.is_valid()
        assert page_value(form, name) == page_value(form_for(row), name)

    def test_a_form_with_no_instance(self, row, name):
        form_class = type("Plain", (forms.Form,), forms.fields_for_model(type(row), [name]))
        assert form_class({}).is_valid()
        assert form_class({name: "x"}).has_error(name, "invalid")


def page_value(form, name):
    return str(form[name].value())


class TestAFormSet:
    def test_rows_that_nobody_touched_are_not_written(self, row):
        data = page(formset_for(row))
        row.save()
        formset = formset_for(row, data)
        assert formset.is_valid()
        assert formset.save() == []

    def test_blank_inline_rows_insert_nothing(self):
        event = Event.objects.create()
        slides = forms.inlineformset_factory(Event, Slide, exclude=["cues"], extra=3)
        formset = slides({**page(slides(instance=event)), "slides-1-title": "one"}, instance=event)
        assert formset.is_valid()
        formset.save()
        assert event.slides.get().title == "one"

    @pytest.mark.parametrize("change", [{"form-0-title": "mine"}, {"form-0-DELETE": "on"}])
    def test_a_row_that_is_written_needs_its_version(self, row, name, change):
        data = {**page(formset_for(row)), **change}
        assert not formset_for(row, without(data, f"form-0-{name}")).is_valid()
        row.save()
        formset = formset_for(row, data)
        assert formset.is_valid()
        with pytest.raises(ObjectOutdated):
            formset.save()


@pytest.mark.parametrize("value", [None, "", "5:signed", '"><b>'])
def test_the_input_is_rendered_as_djangos(row, name, value):
    ours, attrs = form_for(row).fields[name].widget, {"id": "a'b", "disabled": True, "x": False}
    assert ours.render("a<b", value, attrs) == forms.HiddenInput().render("a<b", value, attrs)
    assert form_for(row)[name].widget_type == "hidden"
