"""The registry's rules, at each door and under races."""

import json

import pytest
from django.core import serializers
from django.core.exceptions import ValidationError

import locking
from locking.models import Lease
from locking.testing import held_by_other
from registry.models import (
    Association,
    Category,
    Organization,
    RegistryObject,
    Service,
    ServiceBinding,
    Slot,
    Status,
)
from registry.operations import deprecate_with_services
from tests.admin.clients import Browser, Tab, saved, text_of, url_of
from tests.connections import TIMEOUT, open_transaction, row_locks, start, wait_until_blocked
from tests.drf.clients import Api, problem
from tests.users import make_user

pytestmark = pytest.mark.django_db

MODELS = [Category, RegistryObject, Organization, Service, ServiceBinding, Slot, Association]


class World:
    """A deprecated organization and its deprecated service, "gone" once they are withdrawn."""

    def __init__(self):
        self.good = Organization.objects.create(name="Good", status=Status.APPROVED)
        self.unvetted = Organization.objects.create(name="Unvetted")
        self.live = Service.objects.create(name="Live", organization=self.good, status="approved")
        self.draft = Service.objects.create(name="Draft", organization=self.good)
        self.free_slot = self.live.slots.create(name="free")
        self.office = Organization.objects.create(name="Gone", status=Status.DEPRECATED)
        self.gone = Service.objects.create(
            name="Gone", organization=self.office, status="deprecated"
        )
        self.slot = self.gone.slots.create(name="a")
        self.binding = self.gone.bindings.create(access_uri="https://example.org/")
        self.used, self.unused = (Category.objects.create(name=name) for name in "ab")
        self.gone.categories.add(self.used)
        self.link = Association.objects.create(source=self.live, target=self.gone, type="uses")

    def withdraw(self):
        for obj in (self.office, self.gone):
            fresh(obj).withdraw()
        return self


def fresh(obj):
    return type(obj).objects.get(pk=obj.pk)


def change(obj, **values):
    obj = fresh(obj)
    for name, value in values.items():
        setattr(obj, name, value)
    obj.save()


def in_a_unit(obj):
    with locking.UnitOfWork(style=locking.Style.EXPLICIT) as work:
        work.lock(obj)
        obj.name = "x"


def overwrite(obj, **options):
    with locking.overwriting():
        obj.save(**options)


def dump():
    return serializers.serialize("json", [row for model in MODELS for row in model.objects.all()])


@pytest.fixture
def world(db):
    return World().withdraw()


EDITS = {
    "field": lambda w: change(w.office, name="x"),
    "parent class": lambda w: change(RegistryObject(pk=w.gone.pk), name="x"),
    "revival": lambda w: change(w.office, status=Status.APPROVED),
    "unit of work": lambda w: in_a_unit(fresh(w.office)),
    "overwriting": lambda w: overwrite(w.office),
    "built by hand": lambda w: overwrite(Organization(id=w.office.pk), force_update=True),
    "new slot": lambda w: Slot.objects.create(registry_object_id=w.gone.pk, name="b"),
    "slot": lambda w: change(w.slot, name="x"),
    "slot in": lambda w: change(w.free_slot, registry_object_id=w.gone.pk),
    "slot out": lambda w: change(w.slot, registry_object_id=w.live.pk),
    "slot deleted": lambda w: fresh(w.slot).delete(),
    "new binding": lambda w: ServiceBinding.objects.create(service_id=w.gone.pk),
    "bindings deleted": lambda w: ServiceBinding.objects.all().delete(),
    "category added": lambda w: fresh(w.gone).categories.add(w.unused),
    "category removed": lambda w: fresh(w.gone).categories.remove(w.used),
    "categories cleared": lambda w: fresh(w.gone).categories.clear(),
    "added to category": lambda w: w.unused.registry_objects.add(w.gone.pk),
    "category cleared": lambda w: w.used.registry_objects.clear(),
}
REFERENCES = {
    "new service": lambda w: Service.objects.create(name="x", organization_id=w.office.pk),
    "moved service": lambda w: change(w.draft, organization_id=str(w.office.pk)),
    "link to": lambda w: w.draft.associations_out.create(target_id=w.gone.pk, type="uses"),
    "link from": lambda w: w.draft.associations_in.create(source_id=w.gone.pk, type="uses"),
    "link retyped": lambda w: change(w.link, type="extends"),
}
REFUSED = {**EDITS, **REFERENCES}


class TestInPython:
    @pytest.mark.parametrize("name", REFUSED)
    def test_a_withdrawn_object_takes_no_edits_and_no_references(self, world, name):
        before = dump()
        with pytest.raises(ValidationError, match="“Gone” is withdrawn"):
            REFUSED[name](world)
        assert (dump(), Lease.objects.count()) == (before, 0)

    def test_what_referred_to_it_can_stay_and_leave_and_it_can_be_deleted(self, db):
        world = World()
        change(world.draft, organization=world.office)
        world.withdraw()
        change(world.draft, name="Renamed")
        change(world.draft, organization=world.unvetted)
        change(world.link, target_id=str(world.gone.pk))
        for obj in (world.link, world.used, world.gone, world.office):
            fresh(obj).delete()
        assert not RegistryObject.objects.filter(name="Gone").exists()
        assert Slot.objects.get() == world.free_slot

    @pytest.mark.parametrize(
        "write",
        [
            lambda w: change(w.live, organization=w.unvetted),
            lambda w: change(w.draft, organization=w.unvetted, status=Status.APPROVED),
            lambda w: w.unvetted.services.create(name="x", status=Status.APPROVED),
        ],
    )
    def test_an_approved_service_enters_only_an_approved_organization(self, world, write):
        with pytest.raises(ValidationError, match="“Unvetted”") as refusal:
            write(world)
        assert refusal.value.code == "organization_not_approved"
        world.unvetted.approve()
        write(world)
        assert world.unvetted.services.get().status == Status.APPROVED

    def test_only_what_is_saved_is_judged(self, world):
        world.live.organization = world.unvetted
        world.live.save(update_fields=["name"])
        world.live.status = Status.SUBMITTED
        with pytest.raises(ValidationError, match="must be approved"):
            world.live.save(update_fields=["organization_id"])

    def test_an_edit_that_adds_no_reference_needs_no_other_row(self, world):
        world.good.deprecate()
        with held_by_other(world.good, fresh(world.gone)):
            change(world.live, name="Renamed")
            change(world.link)
        assert fresh(world.live).name == "Renamed"

    def test_a_dump_can_be_loaded(self, world):
        before = dump()
        for model in (Association, Service, Organization, Category):
            model.objects.all().delete()
        for row in serializers.deserialize("json", before):
            row.save()
        assert list(fresh(world.gone).categories.all()) == [world.used]
        assert len(json.loads(dump())) == len(json.loads(before))


class TestInTheApi:
    @pytest.mark.parametrize(
        "call",
        [
            lambda w: ("patch", f"organizations/{w.office.pk}", {"name": "x"}),
            lambda w: ("patch", f"services/{w.gone.pk}", {"categories": []}),
            lambda w: ("post", "services", {"name": "x", "organization": w.office.pk}),
            lambda w: ("patch", f"services/{w.live.pk}", {"organization": w.unvetted.pk}),
            lambda w: ("post", "slots", {"name": "x", "registry_object": w.gone.pk}),
            lambda w: ("delete", f"bindings/{w.binding.pk}", None),
            lambda w: ("patch", f"associations/{w.link.pk}", {"source": w.draft.pk}),
        ],
    )
    def test_a_broken_rule_is_a_400(self, world, call):
        before, (method, path, data) = dump(), call(world)
        response = Api(make_user("Ben")).call(method, f"/api/{path}/", data, if_match="*")
        assert response.status_code == 400
        assert any(words in response.text for words in ("is withdrawn", "must be approved"))
        assert dump() == before

    def test_in_a_batch_it_fails_its_item(self, world):
        before = dump()
        items = [
            {"op": "update", "id": s.pk, "version": s.version, "data": {"name": "x"}}
            for s in map(fresh, (world.live, world.gone))
        ]
        response = Api(make_user("Ben")).post("/api/services/-/batch/", {"items": items})
        assert problem(response) == (400, "batch_failed")
        assert [error["index"] for error in response.json()["errors"]] == [1]
        assert dump() == before

    def test_a_held_organization_takes_services_only_from_its_holder(self, world):
        api, data = Api(make_user("Ben")), {"name": "x", "organization": world.good.pk}
        token = api.lock(f"/api/organizations/{world.good.pk}/")
        assert api.post("/api/services/", data).status_code == 423
        assert api.call("post", "/api/services/", data, lock_token=token).status_code == 201
        assert locking.is_locked(world.good)


class TestInTheAdmin:
    @pytest.fixture
    def ann(self):
        return Browser(make_user("Ann"))

    def test_a_withdrawn_object_is_read_only_and_takes_no_lease(self, world, ann):
        page = ann.get(url_of(world.gone, site="admin"))
        assert "View service" in text_of(page)
        assert 'name="slots-0-name"' not in page.text
        assert not Lease.objects.exists()

    def test_a_page_from_before_gets_its_text_back(self, db, ann):
        world = World()
        tab = ann.open(world.gone, "admin")
        locking.break_locks(world.gone)
        world.withdraw()
        assert "Much typing" in tab.save(description="Much typing").text
        assert fresh(world.gone).description == ""

    def test_a_broken_rule_is_a_form_error(self, world, ann):
        before = dump()
        link = {
            "associations_out-TOTAL_FORMS": 1,
            "associations_out-0-type": "uses",
            "associations_out-0-target": world.gone.pk,
        }
        adding, listing = (
            url_of(Service, "add", "admin"),
            url_of(Association, "changelist", "admin"),
        )
        for response, words in [
            (Tab(ann, adding).save(name="x", organization=world.office.pk), "is withdrawn"),
            (Tab(ann, adding).save(name="x", organization=world.good.pk, **link), "is withdrawn"),
            (
                ann.open(world.live, "admin").save(organization=world.unvetted.pk),
                "must be approved",
            ),
            (Tab(ann, listing).save(**{"form-0-type": "extends"}), "is withdrawn"),
        ]:
            assert (response.status_code, words in text_of(response)) == (200, True)
        assert dump() == before

    def test_a_page_can_link_the_row_that_it_holds(self, world, ann):
        link = {"TOTAL_FORMS": 1, "0-type": "uses", "0-target": world.live.pk}
        tab = ann.open(world.draft, "admin")
        saved(tab.save(**{f"associations_out-{name}": value for name, value in link.items()}))
        assert (world.draft.associations_out.count(), Lease.objects.count()) == (1, 0)

    def test_a_colleagues_page_on_the_organization_delays_a_service_and_ones_own_does_not(
        self, world, ann
    ):
        theirs = Browser(make_user("Ben")).open(world.good, "admin")
        tab = Tab(ann, url_of(Service, "add", "admin"))
        assert "held by Ben" in text_of(tab.save(name="Radar", organization=world.good.pk))
        theirs.save("_cancel")
        ann.open(world.good, "admin")
        saved(tab.save())
        assert world.good.services.filter(name="Radar").exists()


@pytest.mark.django_db(transaction=True)
@pytest.mark.usefixtures("long_patience")
class TestRaces:
    """One side's transaction stays open until the other is seen to wait for it."""

    def race(self, first, second):
        with open_transaction(first):
            future = start(second)
            wait_until_blocked(future)
        return future

    @pytest.mark.parametrize(
        "name",
        [
            *("overwriting", "new slot", "slot deleted", "added to category", "category cleared"),
            *("new service", "moved service", "link to"),
        ],
    )
    def test_a_write_that_waited_for_the_withdrawal_is_refused(self, name):
        world = World()
        with pytest.raises(ValidationError, match="is withdrawn"):
            self.race(world.withdraw, lambda: REFUSED[name](world)).result(TIMEOUT)

    def test_a_move_that_waited_for_the_deprecation_is_refused(self):
        world = World()
        world.unvetted.approve()
        move = self.race(
            world.unvetted.deprecate, lambda: change(world.live, organization=world.unvetted)
        )
        with pytest.raises(ValidationError, match="must be approved"):
            move.result(TIMEOUT)

    @pytest.mark.parametrize("name", ["new service", "link to"])
    def test_a_withdrawal_waits_for_a_reference_that_was_checked(self, name):
        world = World()
        self.race(lambda: REFERENCES[name](world), world.withdraw).result(TIMEOUT)
        assert RegistryObject.objects.filter(status=Status.WITHDRAWN).count() == 2

    def test_the_organization_cannot_go_between_an_approvals_check_and_its_commit(self):
        world = World()
        deprecation = self.race(world.draft.approve, lambda: deprecate_with_services(world.good))
        assert deprecation.result(TIMEOUT) == [world.draft, world.live]

    def test_an_approval_that_waited_for_the_deprecation_is_refused(self):
        world = World()
        approval = self.race(lambda: deprecate_with_services(world.good), world.draft.approve)
        with pytest.raises(ValidationError, match="cannot be approved"):
            approval.result(TIMEOUT)

    @row_locks
    def test_services_of_one_organization_do_not_wait_for_each_other(self, settings):
        world, settings.LOCKING_BUSY_TIMEOUT = World(), 0.2
        with open_transaction(world.draft.approve):
            Service.objects.create(name="x", organization=world.good, status=Status.APPROVED)
        assert world.good.services.filter(status=Status.APPROVED).count() == 3
