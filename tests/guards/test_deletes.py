"""Deletes whose rows change between Django's collecting them and our locking them."""

import pytest
from django.db.models.deletion import Collector

from locking import LockBackendError, ObjectOutdated
from locking.guards import deletes
from tests.testapp.models import Doc, Folder, Report

pytestmark = pytest.mark.django_db


def test_a_collector_with_no_origin_cannot_look_again_and_is_refused(doc):
    collector = Collector("default")
    collector.collect([doc])
    Doc.objects.update(count=1)
    with pytest.raises(ObjectOutdated):
        collector.delete()
    assert Doc.objects.exists()


def test_looking_again_keeps_parents_if_the_first_look_did():
    report = Report.objects.create()
    collector = Collector("default", origin=report)
    collector.collect([report], keep_parents=True)
    assert set(deletes._collect_again(collector).data) == {Report}


def test_it_gives_up_on_rows_that_never_stop_changing(monkeypatch):
    folder = Folder.objects.create()
    folder.docs.create()
    monkeypatch.setattr(deletes.Plan, "changed", lambda plan, write: list(plan.seen))
    with pytest.raises(LockBackendError, match="kept changing"):
        folder.delete()
    assert Doc.objects.exists()
