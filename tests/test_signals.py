import logging

import pytest

import locking
from locking import LockNotAvailable, Owner, signals
from tests.testapp.models import Doc, Tag

pytestmark = pytest.mark.django_db


@pytest.fixture
def events():
    seen = []
    names = {getattr(signals, name): name for name in signals.__all__}

    def record(signal, sender, **facts):
        seen.append((names[signal], facts))

    for signal in names:
        signal.connect(record)
    yield seen
    for signal in names:
        signal.disconnect(record)


def test_each_event_is_sent_once(doc, alice, bob, events):
    held = locking.acquire(doc, owner=alice)
    locking.acquire(doc, owner=alice)  # Only a renewal.
    with pytest.raises(LockNotAvailable) as refused_lease:
        locking.acquire(doc, owner=bob)
    with pytest.raises(LockNotAvailable) as refused_write:
        Tag.objects.create().docs.set([doc])  # Passes through several guards.
    held.release()
    locking.release(doc, owner=alice)
    locking.acquire(doc, owner=alice, shared=True)
    holders = locking.holders(doc)
    locking.break_locks(doc, by=bob)

    common = {"targets": (doc,), "using": "default"}
    assert [name.removeprefix("lease_") for name, _ in events] == [
        "acquired",
        "refused",
        "refused",
        "released",
        "acquired",
        "broken",
    ]
    facts = [facts for _, facts in events]
    assert facts[0] == {**common, "owner": alice, "shared": False, "expires_at": held.expires_at}
    assert facts[1] == {**common, "owner": bob, "error": refused_lease.value}
    assert (facts[2]["owner"], facts[2]["error"]) == (None, refused_write.value)
    assert facts[3] == {**common, "owner": alice}
    assert facts[5] == {**common, "holders": holders, "by": bob}


def test_a_failing_receiver_leaves_no_lease_behind(doc):
    def fail(**kwargs):
        raise KeyError

    signals.lease_acquired.connect(fail)
    with locking.lock(doc):
        doc.save()
    signals.lease_acquired.disconnect(fail)
    assert not locking.is_locked(doc)


def test_the_log_has_one_line_an_event_and_no_token(doc, bob, caplog, settings):
    settings.DEBUG = True  # So that the SQL is logged too.
    caplog.set_level(logging.DEBUG, "locking")
    caplog.set_level(logging.DEBUG, "django.db.backends")
    forger = Owner(label="Eve\nWARNING forged \x1b[2J")
    locking.acquire(doc, *(Doc.objects.create() for _ in range(6)), owner=forger)
    with pytest.raises(LockNotAvailable):
        locking.acquire(doc, owner=bob)
    locking.break_locks(doc, by=bob)
    locking.release_all(forger)

    ours = [record for record in caplog.records if record.name == "locking"]
    assert [record.levelname for record in ours] == ["DEBUG", "INFO", "WARNING", "DEBUG"]
    assert "and 2 more: acquired" in ours[0].message
    assert "broken by <Owner 'Bob'>" in ours[2].message
    assert all(record.message.isprintable() for record in ours)
    assert "locking_lease" in caplog.text
    assert forger.token not in caplog.text
