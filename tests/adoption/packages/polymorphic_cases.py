"""django-polymorphic. The parent's admin hands each page on to the child's."""

import pytest

import locking
from locking.testing import held_by_other
from tests.admin.clients import Tab, saved
from tests.adoption.editors import (
    edit,
    save_an_old_form,
    try_a_held_row,
    url,
)
from tests.adoption.packages.models import (
    Lorry,
    Vehicle,
)

pytest_plugins = ["tests.adoption.editors"]


@pytest.fixture
def lorry():
    return Lorry.objects.create(load="Sand")


@pytest.fixture
def address(lorry):
    return url(Vehicle(pk=lorry.pk))


def test_alone(ann, lorry, address):
    edit(ann, address, load="Gravel")
    read = Vehicle.objects.get()
    assert read.load == "Gravel"
    read.save()
    saved(Tab(ann, address.replace("/change/", "/delete/")).save())
    assert not Vehicle.objects.exists()


def test_a_held_row(ann, lorry, address):
    try_a_held_row(ann, lorry, address=address, load="Gravel")
    with held_by_other(lorry), pytest.raises(locking.LockNotAvailable):
        Vehicle.objects.update(title="Through the parent")


def test_an_old_form(ann, ben, lorry, address):
    changes = {"theirs": {"load": "Gravel"}, "mine": {"title": "Mine"}}
    save_an_old_form(ann, ben, lorry, address=address, **changes)
    assert Lorry.objects.values_list("title", "load").get() == ("Mine", "Gravel")
