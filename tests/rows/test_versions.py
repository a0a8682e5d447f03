"""A version never recurs, whatever the clocks say, and stays within what JavaScript can read."""

import time

import pytest
from django.db import transaction
from django.db.models import QuerySet

from locking import ObjectOutdated
from locking.rows.tables import version_field
from locking.rows.versions import next_version
from tests.guards.doors import upsert
from tests.testapp.models import Doc

pytestmark = pytest.mark.django_db

WRITES = {
    "save": lambda doc: doc.save(),
    "update": lambda doc: Doc.objects.update(count=1),
    "bulk_update": lambda doc: Doc.objects.bulk_update([doc], ["count"]),
    "upsert": lambda doc: upsert([doc]),
    "a part": lambda doc: doc.sections.create(),
    "a raw save": lambda doc: doc.save_base(raw=True),
}


def stored():
    return Doc.objects.get().version


def start_at(version):
    QuerySet(Doc).update(version=version)


@pytest.fixture(params=["running", "frozen"])
def clock(request, monkeypatch):
    if request.param == "frozen":
        monkeypatch.setattr(time, "time", lambda now=time.time(): now)  # noqa: B008


@pytest.mark.parametrize("name", WRITES)
@pytest.mark.parametrize("seconds_ahead", [-60, 60, 10**9])
def test_writes_that_are_rolled_back_each_get_a_version_of_their_own(
    doc, clock, name, seconds_ahead
):
    first = next_version(version_field(Doc)) + seconds_ahead * 10**6
    start_at(first)
    versions = set()
    for _ in range(5):
        with transaction.atomic():
            copy = Doc.objects.get()
            WRITES[name](copy)
            assert copy.version == (first if name == "update" else stored())
            versions.add(stored())
            transaction.set_rollback(True)
    assert len(versions) == 5
    assert min(versions) > first


def test_a_rolled_back_copy_cannot_overwrite_the_next_write(doc):
    start_at(doc.version + 60 * 10**6)
    mine = Doc.objects.get()
    with transaction.atomic():
        mine.save()
        transaction.set_rollback(True)
    Doc.objects.get().save()
    with pytest.raises(ObjectOutdated):
        mine.save()


@pytest.mark.parametrize("name", WRITES)
@pytest.mark.parametrize("room", [2**52, 2**30, 2**20, 6])
def test_versions_rise_and_stay_below_the_limit(doc, name, room):
    start_at(2**53 - room)
    for _ in range(5):
        before = stored()
        WRITES[name](Doc.objects.get())
        assert before < stored() < 2**53


def test_a_version_that_is_ahead_keeps_pace_with_the_clock_instead_of_running_away(doc, clock):
    start_at(doc.version + 3600 * 10**6)
    doc.refresh_from_db()
    doc.save()
    version, reading = doc.version, next_version(version_field(Doc))
    for _ in range(50):
        doc.save()
    assert doc.version - version < next_version(version_field(Doc)) - reading + 2**24
