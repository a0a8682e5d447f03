"""django-reversion."""

import pytest
from reversion.models import Version

import locking
from locking.testing import expire, held_by_other
from tests.admin.clients import Tab, refused, saved
from tests.adoption.editors import (
    edit,
    names_the_holder,
    stored,
    url,
)
from tests.adoption.packages.models import (
    Contract,
)

pytest_plugins = ["tests.adoption.editors"]


@pytest.fixture
def contract(ann):
    rows = {"clauses-TOTAL_FORMS": 1, "clauses-0-title": "Old clause"}
    edit(ann, url(Contract, "add"), title="Old", **rows)
    edit(ann, url(Contract.objects.get()), title="New", **{"clauses-0-title": "New clause"})
    return Contract.objects.get()


@pytest.fixture
def oldest(contract):
    return Version.objects.get_for_object(contract).last()


@pytest.fixture
def revert_url(contract, oldest):
    return f"{url(contract, 'history')}{oldest.pk}/"


def titles():
    return Contract.objects.values_list("title", "clauses__title").get()


def test_a_revert_passes_ones_own_open_tab(ann, contract, revert_url):
    ann.open(contract, "admin")
    edit(ann, revert_url)
    assert titles() == ("Old", "Old clause")


def test_a_deleted_row_is_recovered(ann, contract, oldest):
    contract.delete()
    edit(ann, f"{url(Contract, 'changelist')}recover/{oldest.pk}/")
    assert titles() == ("Old", "Old clause")


def test_a_held_row_is_not_reverted(ann, contract, oldest, revert_url):
    tab = Tab(ann, revert_url)
    expire(contract)
    with held_by_other(contract):
        assert names_the_holder(ann, ann.get(revert_url))
        assert names_the_holder(ann, tab.save())
        with pytest.raises(locking.LockNotAvailable):
            oldest.revision.revert()
    assert titles() == ("New", "New clause")


def test_a_form_from_before_a_revert_is_merged(ann, contract, oldest):
    tab = ann.open(contract, "admin")
    expire(contract)
    oldest.revision.revert()
    refused(tab.save(remark="Mine"))
    saved(tab.save())
    assert (*titles(), stored(contract).remark) == ("Old", "Old clause", "Mine")
