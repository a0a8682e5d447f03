"""django-taggit's form field. Its managers are tried in neighbours/cases.py."""

import pytest

from locking.testing import expire
from tests.admin.clients import saved
from tests.adoption.editors import (
    save_an_old_form,
    stored,
    try_a_held_row,
)
from tests.adoption.packages.models import (
    Photo,
)

pytest_plugins = ["tests.adoption.editors"]


@pytest.fixture
def photo():
    photo = Photo.objects.create()
    photo.tags.add("sea", "sky")
    return photo


def test_alone_though_the_row_was_saved_meanwhile(ann, photo):
    tab = ann.open(photo, "admin")
    expire(photo)
    photo.save()
    saved(tab.save(tags="sea, sand"))
    assert sorted(photo.tags.names()) == ["sand", "sea"]


def test_a_held_row(ann, photo):
    try_a_held_row(ann, photo, tags="sand")
    assert sorted(photo.tags.names()) == ["sea", "sky"]


def test_an_old_form(ann, ben, photo):
    save_an_old_form(ann, ben, photo, theirs={"tags": "sand"}, mine={"title": "Mine"})
    assert (stored(photo).title, list(photo.tags.names())) == ("Mine", ["sand"])
