"""A model that has its own use for the name "version"."""

import pytest
from django.contrib import admin
from django.db import models
from django.forms import modelform_factory
from django.test.utils import isolate_apps
from django.urls import include, path
from rest_framework import routers, viewsets

import locking
from locking import checks
from locking.admin import LockingAdminMixin
from locking.drf import LockingViewSetMixin
from locking.fields import VersionField
from locking.models import LockableModel, LockablePart
from locking.rows.tables import table_of
from locking.testing import expire, held_by_other
from locking.testing.forms import form_data
from tests.admin.clients import Browser, refused, saved
from tests.drf.clients import Api, problem
from tests.testapp.api import serializer_for
from tests.testapp.models import Firmware
from tests.users import make_user

site = admin.AdminSite(name="taken")
site.register(Firmware, type("FirmwareAdmin", (LockingAdminMixin, admin.ModelAdmin), {}))
router = routers.SimpleRouter()
SHOWN = {"both": "__all__", "own": ["name", "version"], "neither": ["name"]}
for prefix, fields in SHOWN.items():
    options = {"queryset": Firmware.objects, "serializer_class": serializer_for(Firmware, fields)}
    router.register(
        prefix, type("Views", (LockingViewSetMixin, viewsets.ModelViewSet), options), prefix
    )
urlpatterns = [path("taken/", site.urls), path("", include(router.urls))]

pytestmark = pytest.mark.urls(__name__)


def define(name, *bases, abstract=False, **attributes):
    meta = type("Meta", (), {"app_label": "testapp", "abstract": abstract})
    return type(name, bases, {"__module__": __name__, "Meta": meta, **attributes})


def numbered(base=models.Model):
    return define("Numbered", base, abstract=True, version=models.TextField())


def part(**attributes):
    whole = models.ForeignKey(define("Whole", LockableModel), models.CASCADE)
    return define("Part", LockablePart, lock_parent="whole", whole=whole, **attributes)


def child():
    return define(
        "Child", define("Parent", LockableModel, version=None), version=models.TextField()
    )


def versioned():
    target = define("Target", LockableModel, version=None)
    assert (
        define("Version", models.Model, of=models.ForeignKey(target, models.CASCADE)).check() == []
    )
    return target


SHAPES = {
    "a field": lambda: define("A", LockableModel, version=models.TextField()),
    "a property": lambda: define("A", LockableModel, version=property(str)),
    "an earlier base": lambda: define("A", numbered(), LockableModel),
    "a lockable base": lambda: define("A", numbered(LockableModel)),
    "a part": lambda: part(version=None),
    "a child": child,
    "a reverse query name": versioned,
}


@pytest.mark.parametrize("shape", SHAPES)
@isolate_apps("tests.testapp")
def test_the_inherited_field_takes_another_name(shape):
    model = SHAPES[shape]()
    assert table_of(model).version.name == "lock_version"
    assert table_of(model).version.deconstruct()[1] == "locking.fields.VersionField"
    assert table_of(model).version.editable == (shape != "a part")
    assert [*model.check(), *checks.check_model(model)] == []


@isolate_apps("tests.testapp")
def test_a_model_that_has_a_version_column_keeps_it_and_gains_none():
    own = define("Own", LockableModel, version=models.TextField(), revision=VersionField())
    hiding = define("Hiding", LockableModel, numbered())
    for model, name in ((part(), "version"), (own, "revision"), (hiding, "version")):
        assert table_of(model).version.name == name
        assert not hasattr(model, "lock_version")
    assert [message.id for message in checks.check_model(hiding)] == ["locking.W006"]


@pytest.fixture
def firmware(db):
    return Firmware.objects.create(name="Router", version="1.0")


def test_the_orm(firmware):
    older = Firmware.objects.only("name").get()
    with held_by_other(firmware), pytest.raises(locking.LockNotAvailable):
        Firmware.objects.update(version="held")
    firmware.version = "1.1"
    firmware.save(update_fields=["version"])
    with pytest.raises(locking.ObjectOutdated):
        older.save()
    Firmware.objects.update_or_create(name="Router", defaults={"version": "1.2"})
    assert Firmware.objects.get().version == "1.2"
    assert Firmware(7, "Switch", "2.0").version == "2.0"


def test_a_form_of_ones_own(firmware):
    form = modelform_factory(Firmware, fields="__all__")
    page = form_data(f'<form method="post">{form(instance=firmware)}</form>')
    form({**page, "version": "1.1"}, instance=Firmware.objects.get()).save()
    with pytest.raises(locking.ObjectOutdated):
        form({**page, "name": "Old"}, instance=Firmware.objects.get()).save()
    assert Firmware.objects.values_list("name", "version").get() == ("Router", "1.1")


def test_the_admin_merges_it_and_hands_it_back(firmware):
    ann, ben = Browser(make_user("Ann")), Browser(make_user("Ben"))
    tab = ann.open(firmware, "taken")
    assert "lock_version" not in tab.data
    expire(firmware)
    saved(ben.open(firmware, "taken").save(version="1.1"))
    refused(tab.save(name="Gateway"))
    saved(tab.save("_continue"))
    assert Firmware.objects.values_list("name", "version").get() == ("Gateway", "1.1")
    tab = ann.open(firmware, "taken")
    with locking.unguarded():
        Firmware.objects.all().delete()
    assert "version 2.0-beta" in refused(tab.save(version="2.0-beta"))


@pytest.mark.parametrize("prefix", SHOWN)
def test_the_api_takes_no_value_of_it_for_a_precondition(firmware, prefix):
    api, url = Api(make_user("Ann")), f"/{prefix}/{firmware.pk}/"
    bare = api.patch(url, {"version": "2"})
    assert problem(bare) == (428, "precondition_required")
    assert "or lock_version in the body" in bare.data["detail"]
    body = {"version": "1.1", "lock_version": firmware.lock_version}
    assert api.patch(url, body).status_code == 200
    assert problem(api.patch(url, body)) == (409, "outdated")
    assert Firmware.objects.get().version == ("1.0" if prefix == "neither" else "1.1")
    assert api.call("patch", url, {"version": "1.2"}, if_match=api.etag(url)).status_code == 200


def test_a_batch(firmware):
    item = {"op": "update", "id": firmware.pk, "version": firmware.lock_version}
    response = Api(make_user("Ann")).post(
        "/both/-/batch/", {"items": [{**item, "data": {"version": "1.1"}}]}
    )
    assert response.status_code == 200, response.data
    assert Firmware.objects.get().version == "1.1"
