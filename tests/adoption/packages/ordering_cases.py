"""django-admin-sortable2 and django-ordered-model, with and without an exempt order."""

import pytest
from django.db import transaction

import locking
from locking.testing import held_by_other
from tests.admin.clients import saved
from tests.adoption.editors import (
    names_the_holder,
    save_an_old_form,
    stored,
    url,
)
from tests.adoption.packages.models import (
    Banner,
    Chore,
    Playlist,
    Stage,
)

pytest_plugins = ["tests.adoption.editors"]


def two(model):
    if model in (Stage, Chore):
        return [model.objects.create(title=title) for title in "ab"]
    return [model.objects.create(title=title, position=n) for n, title in enumerate("ab", 1)]


def order(rows):
    return "".join(row.title for row in rows.all())


def swap(browser, first, second):
    if isinstance(first, Stage | Chore):
        return browser.get(url(second, "move-up"))
    data = {"updatedItems": [[first.pk, 2], [second.pk, 1]]}
    address = url(first, "changelist") + "adminsortable2_update/"
    return browser.post(address, data, content_type="application/json")


@pytest.mark.parametrize("model", [Playlist, Banner, Stage, Chore])
def test_alone_with_both_rows_open(ann, model):
    rows = two(model)
    for row in rows:
        ann.open(row, "admin")
    swap(ann, *rows)
    assert order(model.objects) == "ba"


@pytest.mark.parametrize("model", [Playlist, Stage, Chore])
def test_a_held_row_keeps_its_place(ann, model):
    first, second = two(model)
    with held_by_other(first):
        assert names_the_holder(ann, swap(ann, first, second))
    assert order(model.objects) == "ab"


def test_an_exempt_order_changes_under_a_holder_whose_save_keeps_it(ann, ben):
    first, second = two(Banner)
    tab = ben.open(first, "admin")
    swap(ann, first, second)
    saved(tab.save(title="c"))
    assert order(Banner.objects) == "bc"


def test_an_exempt_order_closes_up_past_a_held_row():
    first, second = two(Chore)
    with held_by_other(second):
        first.delete()
    second.save()
    assert stored(second).order == 0


@pytest.mark.parametrize("model", [Stage, Chore])
def test_a_swap_in_code_is_refused_whole_inside_atomic(model):
    first, second = two(model)
    with held_by_other(first), pytest.raises(locking.LockNotAvailable), transaction.atomic():
        second.up()
    assert list(model.objects.values_list("title", "order")) == [("a", 0), ("b", 1)]


def test_an_old_form_keeps_the_new_order_of_inline_rows(ann, ben):
    playlist = Playlist.objects.create(position=1)
    for position, title in enumerate("ab", 1):
        playlist.entries.create(title=title, position=position)
    theirs = {"entries-0-position": 2, "entries-1-position": 1}
    save_an_old_form(ann, ben, playlist, theirs=theirs, mine={"entries-0-title": "c"})
    assert order(playlist.entries) == "bc"
