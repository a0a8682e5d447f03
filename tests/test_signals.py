import logging

import pytest
from django.db import transaction

import locking
from locking import LockBackendError, LockNotAvailable, Owner, signals
from locking.testing import held_by_other
from tests.receivers import receiving, roll_back_by_hand, swallow_a_raw_error, swallow_an_orm_error
from tests.testapp.models import Doc, Folder, Tag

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


def raise_a_database_error(**kwargs):
    Tag.objects.create(pk=Tag.objects.create().pk)


async def raise_one_in_a_coroutine(**kwargs):
    await Tag.objects.acreate(pk=(await Tag.objects.acreate()).pk)


@pytest.mark.parametrize("name", signals.__all__)
@pytest.mark.parametrize(
    "receiver",
    [
        raise_a_database_error,
        raise_one_in_a_coroutine,
        swallow_an_orm_error,
        pytest.param(swallow_a_raw_error, marks=pytest.mark.only_on("postgresql")),
    ],
)
def test_a_receiver_harms_neither_the_callers_transaction_nor_the_next_receiver(
    doc, name, receiver, caplog
):
    def take_note(**kwargs):
        Folder.objects.create()

    signal = getattr(signals, name)
    with (
        receiving(signal, receiver, None),
        receiving(signal, take_note, None),
        transaction.atomic(),
    ):
        with locking.lock(doc):
            Doc.objects.update(title="kept")
        with held_by_other(doc):
            with pytest.raises(LockNotAvailable):
                Doc.objects.update(title="refused")
            locking.break_locks(doc)
    assert (Doc.objects.get().title, Tag.objects.count()) == ("kept", 0)
    assert Folder.objects.exists()
    assert f"Error calling {receiver.__name__}" in caplog.text


@pytest.mark.django_db(transaction=True)
def test_a_transaction_that_no_savepoint_could_save_is_an_error(doc, alice):
    with (
        receiving(signals.lease_acquired, roll_back_by_hand, None),
        pytest.raises(LockBackendError, match="lost while a signal's receiver ran"),
        transaction.atomic(),
    ):
        locking.acquire(doc, owner=alice)
