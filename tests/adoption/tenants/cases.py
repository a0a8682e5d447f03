"""Two tenants, north and south, each with a memo whose key is 1."""

import pytest
from django.core.management import call_command
from django.db import connection
from django_tenants.utils import schema_context

import locking
from locking.models import Lease
from locking.testing import held_by_other
from tests.adoption.editors import edit, save_an_old_form, try_a_held_row, url
from tests.adoption.tenants.customers.models import Customer
from tests.adoption.tenants.models import Memo

pytest_plugins = ["tests.adoption.editors"]


@pytest.fixture(scope="session")
def django_db_setup(django_db_setup, django_db_blocker):
    with django_db_blocker.unblock():
        for name in ("north", "south"):
            customer = Customer(schema_name=name)
            customer.save(verbosity=0)
            customer.domains.create(domain=f"{name}.test")
            with schema_context(name):
                Memo.objects.create(pk=1)


@pytest.fixture
def memo(ann, ben):
    for browser in (ann, ben):
        browser.defaults["HTTP_HOST"] = "north.test"
    connection.set_schema("north")
    return Memo.objects.get()


def test_the_checks_pass():
    call_command("check", fail_level="WARNING")


def test_alone(ann, memo):
    edit(ann, url(memo), title="Mine")
    assert Memo.objects.get().title == "Mine"


def test_a_held_row(ann, memo):
    try_a_held_row(ann, memo, title="Mine")


def test_an_old_form(ann, ben, memo):
    save_an_old_form(ann, ben, memo, theirs={"title": "Theirs"}, mine={"remark": "Mine"})
    assert Memo.objects.values_list("title", "remark").get() == ("Theirs", "Mine")


@pytest.mark.parametrize("whole_model", [False, True])
def test_another_tenant_neither_obeys_nor_sees_nor_clears_a_lease(memo, whole_model):
    with held_by_other(Memo if whole_model else memo):
        with schema_context("south"):
            assert not Lease.objects.live().exists()
            with locking.lock(namesake := Memo.objects.get()):
                namesake.save()
            call_command("clear_stale_locks")
        with pytest.raises(locking.LockNotAvailable):
            memo.save()
