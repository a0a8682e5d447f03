"""django-model-utils and django-safedelete."""

import pytest

import locking
from locking.testing import expire, held_by_other
from tests.admin.clients import Tab, refused, saved
from tests.adoption.editors import (
    stored,
    try_a_held_row,
    url,
)
from tests.adoption.packages.models import (
    Album,
    Ticket,
    Track,
)

pytest_plugins = ["tests.adoption.editors"]


both = pytest.mark.parametrize("model", [Ticket, Album])


def test_a_tracker_sees_no_change_of_ours():
    ticket = Ticket.objects.create(title="Old")
    ticket.title = "New"
    assert ticket.tracker.changed() == {"title": "Old"}
    ticket.save(update_fields=["title"])
    assert ticket.tracker.changed() == {}
    assert stored(ticket).modified > ticket.created


@both
def test_alone(ann, model):
    first, second, third = (model.objects.create() for _ in range(3))
    first.delete()
    model.objects.filter(pk=second.pk).delete()
    saved(Tab(ann, url(third, "delete")).save())
    assert (model.objects.count(), model.all_objects.count()) == (0, 3)


@both
def test_a_held_row(ann, model):
    row = model.objects.create()
    try_a_held_row(ann, row, title="Mine")
    with held_by_other(row):
        for doomed in (row, model.objects.all()):
            with pytest.raises(locking.LockNotAvailable):
                doomed.delete()
    assert model.objects.exists()


@both
def test_an_old_form_or_copy_does_not_bring_a_row_back(ann, model):
    row = model.objects.create()
    tab = ann.open(row, "admin")
    expire(row)
    stored(row).delete()
    assert "has been deleted" in refused(tab.save(title="Mine"))
    with pytest.raises(locking.ObjectDeleted):
        row.save()
    assert not model.objects.exists()


def test_a_soft_cascade_is_all_or_nothing_and_can_be_undone(ann):
    album = Album.objects.create()
    track = album.track_set.create()
    for held in (album, track):
        with held_by_other(held), pytest.raises(locking.LockNotAvailable):
            album.delete()
        assert (Album.objects.count(), Track.objects.count()) == (1, 1)
    album.delete()
    assert not Track.objects.exists()
    album.undelete()
    assert Track.objects.exists()


def test_the_undelete_action(ann):
    album = Album.objects.create()
    album.delete()
    data = {"action": "undelete_selected", "_selected_action": album.pk, "post": "yes"}
    ann.post(url(Album, "changelist"), data)
    assert Album.objects.exists()
