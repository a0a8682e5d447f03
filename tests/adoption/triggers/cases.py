"""django-pghistory."""

import pytest

import locking
from locking.testing import held_by_other
from tests.adoption.triggers.models import Policy, Rule


@pytest.fixture
def policy(db):
    policy = Policy.objects.create(title="Old")
    policy.title = "New"
    policy.save()
    return policy


def test_saves_are_recorded_and_refusals_are_not(policy):
    with held_by_other(policy), pytest.raises(locking.LockNotAvailable):
        policy.save()
    assert [event.title for event in policy.events.order_by("pgh_id")] == ["Old", "New"]


def test_a_revert_obeys_leases_and_outdates_copies(policy):
    oldest = policy.events.earliest("pgh_id")
    with held_by_other(policy), pytest.raises(locking.LockNotAvailable):
        oldest.revert()
    oldest.revert()
    assert Policy.objects.get().title == "Old"
    with pytest.raises(locking.ObjectOutdated):
        policy.save()


def test_a_save_that_changes_only_the_version_is_recorded_too(policy):
    policy.save()
    assert policy.events.count() == 3


def test_unless_the_version_is_left_out_of_the_condition(db):
    rule = Rule.objects.create(title="Old")
    rule.save()
    rule.title = "New"
    rule.save()
    assert [event.title for event in rule.events.order_by("pgh_id")] == ["Old", "New"]
