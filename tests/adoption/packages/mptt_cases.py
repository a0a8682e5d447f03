"""django-mptt."""

import pytest
from django.db import transaction

import locking
from locking.testing import held_by_other
from tests.adoption.editors import (
    edit,
    names_the_holder,
    save_an_old_form,
    stored,
    url,
)
from tests.adoption.packages.models import (
    Genre,
)

pytest_plugins = ["tests.adoption.editors"]


@pytest.fixture
def genres():
    music = Genre.objects.create(title="Music")
    for title in ("Folk", "Jazz"):
        Genre.objects.create(title=title, parent=music)
    return list(Genre.objects.all())


def shape():
    return list(Genre.objects.values_list("title", "parent", "lft", "rght", "level"))


def drag(browser, node, target):
    data = {"cmd": "move_node", "cut_item": node.pk, "pasted_on": target.pk}
    return browser.post(url(Genre, "changelist"), {**data, "position": "last-child"})


def test_alone(ann, genres):
    music, folk, jazz = genres
    jazz.move_to(folk)
    jazz.save()
    ann.open(jazz, "admin")
    drag(ann, jazz, music)
    assert stored(jazz).parent == music
    edit(ann, url(folk), parent=jazz.pk)
    Genre.objects.rebuild()
    assert [row[2:] for row in shape()] == [(1, 6, 0), (2, 5, 1), (3, 4, 2)]


def test_the_tree_grows_round_held_nodes(ann, genres):
    music, folk, jazz = genres
    with held_by_other(music, jazz):
        edit(ann, url(Genre, "add"), title="Shanties", parent=folk.pk)
    jazz.save()
    assert stored(jazz).lft == 6


def test_a_held_node_stays_where_it_is(ann, genres):
    _, folk, jazz = genres
    before = shape()
    with held_by_other(jazz):
        assert names_the_holder(ann, drag(ann, jazz, folk))
        with pytest.raises(locking.LockNotAvailable), transaction.atomic():
            stored(jazz).move_to(stored(folk))
        with pytest.raises(locking.LockNotAvailable):
            jazz.delete()
        jazz.parent = folk
        with pytest.raises(locking.LockNotAvailable):
            jazz.save()
    assert shape() == before


def test_an_old_form_does_not_undo_a_move(ann, ben, genres):
    _, folk, jazz = genres
    save_an_old_form(ann, ben, jazz, theirs={"parent": folk.pk}, mine={"title": "Swing"})
    assert shape()[2] == ("Swing", folk.pk, 3, 4, 2)
