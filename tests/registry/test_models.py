import pytest
from django.core.exceptions import ValidationError

import locking
from locking import LockNotAvailable, ObjectDeleted, ObjectOutdated
from locking.models import Lease
from locking.testing import held_by_other
from registry.models import Association, Organization, RegistryObject, Service, Slot, Status
from registry.operations import deprecate_with_services

pytestmark = pytest.mark.django_db

MOVES = {
    ("submitted", "approve"): "approved",
    ("approved", "deprecate"): "deprecated",
    ("deprecated", "undeprecate"): "approved",
    ("deprecated", "withdraw"): "withdrawn",
}


def statuses():
    return dict(RegistryObject.objects.values_list("name", "status"))


@pytest.mark.parametrize("status", Status.values)
@pytest.mark.parametrize("move", ["approve", "deprecate", "undeprecate", "withdraw"])
def test_the_life_cycle(status, move):
    organization = Organization.objects.create(name="a", status=status)
    if (status, move) in MOVES:
        getattr(organization, move)()
    else:
        with pytest.raises(ValidationError, match=f"is {status}"):
            getattr(organization, move)()
    assert statuses()["a"] == organization.status == MOVES.get((status, move), status)


def test_withdrawn_counts_as_deleted(organization):
    stale = Organization.objects.get()
    organization.deprecate()
    organization.withdraw()
    with pytest.raises(ObjectDeleted):
        stale.deprecate()
    assert stale.status == Status.APPROVED


@pytest.mark.parametrize("through", [Service, RegistryObject])
def test_a_service_needs_its_organization_approved(service, organization, through):
    organization.deprecate()
    with pytest.raises(ValidationError, match="unless “Weather Office” is approved"):
        through.objects.get(pk=service.pk).approve()
    organization.undeprecate()
    with held_by_other(organization, shared=True):
        through.objects.get(pk=service.pk).approve()
    assert (statuses()["Forecasts"], Lease.objects.count()) == ("approved", 0)


def test_locking_services_stops_the_parent_instance_and_leaves_organizations_free(service):
    with held_by_other(Service):
        with pytest.raises(LockNotAvailable):
            RegistryObject.objects.get(pk=service.pk).save()
        with pytest.raises(LockNotAvailable):
            service.slots.create(name="a")
        service.organization.save()
        service.organization.slots.create(name="a")


def test_slots_and_bindings_are_parts(service):
    for add in (lambda: service.slots.create(name="a"), service.bindings.create):
        older = Service.objects.get()
        add()
        service.save()
        with pytest.raises(ObjectOutdated):
            older.save()


def test_validation(service):
    for invalid in (
        Slot(registry_object=service, name="a", values={"a": 1}),
        Slot(registry_object=service, name="a", values=["a\0"]),
        Association(source=service, target=service, type="uses"),
    ):
        with pytest.raises(ValidationError):
            invalid.full_clean()


class TestDeprecateWithServices:
    @pytest.fixture(autouse=True)
    def _services(self, service, organization):
        for name in ("A", "B"):
            Service.objects.create(name=name, organization=organization, status=Status.APPROVED)

    def test_it_moves_the_approved_ones(self, organization):
        assert [service.name for service in deprecate_with_services(organization)] == ["A", "B"]
        assert statuses() == {
            **dict.fromkeys(["A", "B", "Weather Office"], "deprecated"),
            "Forecasts": "submitted",
        }
        assert not Lease.objects.exists()

    def test_one_held_service_stops_all(self, organization):
        before = statuses()
        with held_by_other(Service.objects.get(name="B")), pytest.raises(LockNotAvailable):
            deprecate_with_services(organization)
        assert (statuses(), organization.status) == (before, Status.APPROVED)
        assert not locking.is_locked(RegistryObject)
