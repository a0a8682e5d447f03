"""Positional arguments mean what they meant before the base class changed."""

import pytest
from django.db import models
from django.test.utils import isolate_apps

from locking.models import LockableModel
from tests.testapp.models import Account, AnnualReport


def family(base):
    def define(name, /, *bases, meta=(), **attributes):
        options = type("Meta", (), {"app_label": "testapp", **dict(meta)})
        return type(name, bases, {"__module__": __name__, "Meta": options, **attributes})

    class Noting:
        def __init__(self, *args, **kwargs):
            super().__init__(*args, **kwargs)
            self.noted = True

    def init(self, *args, **kwargs):
        super(room, self).__init__(*args, **kwargs)
        self.own_init = True

    with isolate_apps("tests.testapp"):
        named = define("Named", models.Model, meta={"abstract": True}, name=models.TextField())
        shelf = define("Shelf", named, base, note=models.TextField())
        fridge = define("Fridge", shelf, degrees=models.IntegerField())
        room = define("Room", base, floor=models.IntegerField(), __init__=init)
        other = define("Other", models.Model, key=models.AutoField(primary_key=True))
        return {
            "plain": shelf,
            "ordered": define(
                "Jar",
                base,
                meta={"order_with_respect_to": "shelf"},
                shelf=models.ForeignKey(shelf, models.CASCADE),
            ),
            "child": fridge,
            "sibling": define("Rack", shelf, Noting, rows=models.IntegerField()),
            "grandchild": define("Freezer", fridge, stars=models.IntegerField()),
            "proxy": define("Cooler", fridge, meta={"proxy": True}),
            "two parents": define("Cellar", room, other, depth=models.IntegerField()),
        }


STOCK, LOCKABLE = family(models.Model), family(LockableModel)


def values(instance):
    return {name: value for name, value in vars(instance).items() if name != "_state"}


@pytest.mark.parametrize("shape", STOCK)
def test_any_number_of_arguments(shape):
    for count in range(len(STOCK[shape]._meta.concrete_fields) + 1):
        args = range(1, count + 1)
        assert values(LOCKABLE[shape](*args)) == {**values(STOCK[shape](*args)), "version": 0}
        assert LOCKABLE[shape](*args, version=77).version == 77


def test_a_child_is_still_read_whole_or_in_part(db):
    stored = AnnualReport.objects.create(title="first", pages=3, year=2020)
    for rows in (AnnualReport.objects.all(), AnnualReport.objects.only("year")):
        read = rows.get()
        assert (read.version, read.pages, read.year) == (stored.version, 3, 2020)


def test_the_version_comes_last_in_a_tuple(db):
    account = Account.objects.create(name="cash", balance=5)
    assert Account.objects.values_list().get() == (account.pk, "cash", 5, account.version)
