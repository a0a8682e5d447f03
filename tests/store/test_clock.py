"""Expiry follows the database's clock in UTC, whatever any time zone or other clock says."""

import time
from datetime import UTC, datetime, timedelta

import pytest
from django.db import connection

import locking
from locking.models import Lease
from locking.testing import expire
from tests.connections import elsewhere

pytestmark = pytest.mark.django_db(transaction=True)

SERVER_ZONES = {
    "postgresql": "SET TIME ZONE 'Pacific/Kiritimati'",
    "mysql": "SET time_zone = '+12:00'",
    "sqlite": "SELECT 1",  # It has only the zone of the process, which TIME_ZONE sets.
}


@pytest.mark.parametrize("use_tz", [True, False])
@pytest.mark.parametrize("zone", ["America/Los_Angeles", "Asia/Kathmandu"])
def test_time_zones_shift_nothing(doc, alice, bob, settings, use_tz, zone):
    settings.USE_TZ, settings.TIME_ZONE = use_tz, zone

    def on_a_server_in_another_zone(function):
        with connection.cursor() as cursor:
            cursor.execute(SERVER_ZONES[connection.vendor])
        return function()

    held = elsewhere(
        on_a_server_in_another_zone, lambda: locking.acquire(doc, owner=alice, ttl=600)
    )
    assert abs(held.expires_at - datetime.now(UTC) - timedelta(seconds=600)).total_seconds() < 60
    assert Lease.objects.live().get().expires_at == held.expires_at
    assert locking.is_locked(doc)
    expire(doc)
    assert Lease.objects.expired().exists()
    elsewhere(on_a_server_in_another_zone, lambda: locking.acquire(doc, owner=bob))


def test_the_applications_clock_does_not_count(doc, alice, bob, monkeypatch):
    locking.acquire(doc, owner=alice, ttl=60)
    an_hour_on = time.time() + 3600
    monkeypatch.setattr(time, "time", lambda: an_hour_on)
    monkeypatch.setattr(time, "time_ns", lambda: int(an_hour_on * 1e9))
    with pytest.raises(locking.LockNotAvailable):
        locking.acquire(doc, owner=bob)
