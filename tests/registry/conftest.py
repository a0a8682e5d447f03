import pytest

from registry.models import Organization, Service, Status


@pytest.fixture
def organization(db):
    return Organization.objects.create(name="Weather Office", status=Status.APPROVED)


@pytest.fixture
def service(organization):
    return Service.objects.create(name="Forecasts", organization=organization)
