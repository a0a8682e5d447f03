"""django-parler, with a translation table of its making and with one that is a part."""

import pytest
from django.forms import modelform_factory
from parler.forms import TranslatableModelForm

import locking
from locking.testing import held_by_other
from locking.testing.forms import form_data
from tests.admin.clients import saved
from tests.adoption.editors import (
    edit,
    names_the_holder,
    save_an_old_form,
    try_a_held_row,
    url,
)
from tests.adoption.packages.models import (
    Guide,
    GuideTranslation,
    Product,
)

pytest_plugins = ["tests.adoption.editors"]


@pytest.fixture(params=[Product, Guide])
def row(request):
    return request.param.objects.language("en").create(title="Bread")


def texts(row):
    return list(row.translations.order_by("language_code").values_list("title", "remark"))


def delete_french(browser, row):
    return browser.post(url(row) + "delete-translation/fr/", {"post": "yes"})


def test_alone(ann, row):
    for title in ("Pain", "Baguette"):
        edit(ann, url(row) + "?language=fr", title=title)
    read = type(row).objects.language("en").get()
    for read.title in ("Loaf", "Roll"):
        read.save()
    assert texts(row) == [("Roll", ""), ("Baguette", "")]
    saved(delete_french(ann, row))
    assert texts(row) == [("Roll", "")]


def test_a_held_row(ann, row):
    row.create_translation("fr", title="Pain")
    try_a_held_row(ann, row, title="Loaf")
    row.title = "Loaf"
    with held_by_other(row):
        assert names_the_holder(ann, delete_french(ann, row))
        with pytest.raises(locking.LockNotAvailable):
            row.save()
    assert texts(row) == [("Bread", ""), ("Pain", "")]


def test_a_translation_that_is_a_part_is_guarded_on_its_own():
    guide = Guide.objects.language("en").create(title="Bread")
    older = guide.translations.get()
    with held_by_other(guide), pytest.raises(locking.LockNotAvailable):
        guide.create_translation("fr", title="Pain")
    GuideTranslation.objects.update(title="Loaf")
    with pytest.raises(locking.ObjectOutdated):
        older.save()


def test_one_of_parlers_making_is_not():
    product = Product.objects.language("en").create(title="Bread")
    with held_by_other(product):
        product.create_translation("fr", title="Pain")


def test_the_admin_shows_no_version(ann, row):
    assert "version" not in ann.get(url(row)).content.decode()


def test_an_old_form(ann, ben, row):
    save_an_old_form(ann, ben, row, theirs={"title": "Loaf"}, mine={"remark": "Mine"})
    assert texts(row) == [("Loaf", "Mine")]


def test_a_refused_save_leaves_nothing_in_the_cache(ann, row):
    try_a_held_row(ann, row, title="Loaf")
    assert type(row).objects.language("en").get().title == "Bread"


@pytest.mark.parametrize("language", ["en", "fr"])
def test_a_form_of_ones_own(row, language):
    form_class = modelform_factory(type(row), TranslatableModelForm, fields="__all__")

    def form(data=None):
        return form_class(data, instance=type(row).objects.language(language).get())

    page = form_data(f'<form method="post">{form()}</form>')
    form({**page, "title": "Theirs"}).save()
    with pytest.raises(locking.ObjectOutdated):
        form({**page, "remark": "Mine"}).save()
    assert ("Theirs", "") in texts(row)
