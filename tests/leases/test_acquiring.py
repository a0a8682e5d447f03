"""Acquiring, renewing and releasing row leases, on one connection."""

import math
from datetime import UTC, datetime, timedelta
from decimal import Decimal

import pytest
from django.contrib.auth.models import Group
from django.core import serializers
from django.core.management import call_command
from django.db import transaction

import locking
from locking import LockLost, LockNotAvailable, ObjectDeleted, ObjectOutdated, Owner
from locking.models import Lease
from locking.store.base import Store
from locking.testing import expire
from tests.testapp.models import Account, Doc, Page, Reading, Seat, Tag, Ticket

pytestmark = pytest.mark.django_db


def labels(target):
    return [(holder.label, holder.shared) for holder in locking.holders(target)]


def lifetime(target):
    [holder] = locking.holders(target)
    return (holder.expires_at - holder.acquired_at).total_seconds()


def test_a_holder_tells_who_and_when_but_never_the_token(doc, admin_user):
    owner = Owner(user=admin_user, label="Alice", info={"desk": 4})
    held = locking.acquire(doc, owner=owner, ttl=300)

    [holder] = locking.holders(doc)
    assert (holder.label, holder.user_id, holder.info) == ("Alice", admin_user.pk, {"desk": 4})
    assert holder.shared is False
    assert holder.expires_at == held.expires_at == holder.acquired_at + timedelta(seconds=300)
    assert Lease.objects.get().holder == holder
    assert held.token == owner.token
    assert held.token not in f"{holder!r} {held!r} {owner!r} {list(Lease.objects.values())}"


def test_is_locked_by_anyone_or_by_one_owner(doc, alice, bob):
    assert not locking.is_locked(doc)
    locking.acquire(doc, owner=alice)
    assert locking.is_locked(doc)
    assert locking.is_locked(doc, by=alice)
    assert not locking.is_locked(doc, by=bob)


def test_the_token_alone_is_the_owner(doc, alice):
    token = locking.acquire(doc, owner=alice).token
    with locking.acting_as(Owner(token=f" {token}\n")):
        doc.save()
    assert labels(doc) == [("Alice", False)]  # A save releases nothing.
    with pytest.raises(LockNotAvailable):
        doc.save()


def test_acquiring_again_only_renews(doc, alice):
    locking.acquire(doc, owner=alice, ttl=10)
    [before] = locking.holders(doc)
    held = locking.acquire(doc, owner=Owner(token=alice.token), ttl=500)

    [after] = locking.holders(doc)
    assert (after.label, after.acquired_at) == ("Alice", before.acquired_at)
    assert after.expires_at == held.expires_at > before.expires_at + timedelta(seconds=480)
    held.release()
    assert not Lease.objects.exists()


def test_an_expired_lease_stands_in_nobodys_way(doc, alice, bob):
    locking.acquire(doc, owner=alice)
    expire(doc)
    assert labels(doc) == []
    locking.acquire(doc, owner=bob)
    assert labels(doc) == [("Bob", False)]
    expire(doc)
    doc.save()
    assert not Lease.objects.exists()


def test_renewing_keeps_the_lifetime_unless_given_another(doc, alice):
    held = locking.acquire(doc, owner=alice, ttl=300)
    held.renew()
    assert 300 <= lifetime(doc) < 330
    held.renew(ttl=timedelta(hours=1))
    assert held.expires_at == locking.holders(doc)[0].expires_at
    assert locking.renew(doc, owner=alice) == locking.holders(doc)[0].expires_at
    assert 3600 <= lifetime(doc) < 3630


def test_renewing_is_one_statement(doc, alice, statements):
    held = locking.acquire(doc, owner=alice)
    with statements() as sent:
        held.renew()
        locking.renew(doc, owner=alice)
    assert len(sent) == 2


@pytest.mark.parametrize(
    ("lose", "reason", "reason_without_the_lock"),
    [(expire, "expired", "expired"), (locking.break_locks, "broken", None)],
)
def test_renewing_a_lost_lease_raises(doc, alice, lose, reason, reason_without_the_lock):
    held = locking.acquire(doc, owner=alice)
    lose(doc)
    with pytest.raises(LockLost) as lost:
        held.renew()
    assert lost.value.reason == reason
    with pytest.raises(LockLost) as lost:
        locking.renew(doc, owner=alice)
    assert lost.value.reason == reason_without_the_lock
    assert not locking.is_locked(doc)


def test_renewing_several_is_all_or_none(doc, alice):
    other = Doc.objects.create()
    held = locking.acquire(doc, other, owner=alice, ttl=100)
    soonest = locking.renew(doc, other, owner=alice, ttl=200)
    assert soonest == min(lease.expires_at for lease in Lease.objects.all())
    locking.break_locks(other)
    with pytest.raises(LockLost):
        held.renew(ttl=1000)
    with pytest.raises(LockLost):
        locking.renew(doc, other, owner=alice, ttl=1000)
    assert lifetime(doc) < 300


def test_anothers_lease_can_be_neither_renewed_nor_released(doc, alice, bob):
    stale = locking.acquire(doc, owner=bob)
    expire(doc)
    locking.acquire(doc, owner=alice)
    with pytest.raises(LockLost):
        stale.renew()
    with pytest.raises(LockLost):
        locking.renew(doc, owner=bob)
    stale.release()
    locking.release(doc, owner=bob)
    locking.release_all(bob)
    assert labels(doc) == [("Alice", False)]


def test_releasing_twice_does_nothing(doc, alice):
    held = locking.acquire(doc, owner=alice)
    held.release()
    locking.acquire(doc, owner=alice)
    held.release()
    assert locking.is_locked(doc)
    with pytest.raises(LockLost):
        held.renew()


def test_release_all(doc, alice, bob):
    tag = Tag.objects.create()
    locking.acquire(doc, Account, owner=alice)
    locking.acquire(tag, owner=alice, shared=True)
    locking.acquire(tag, owner=bob, shared=True)
    locking.release_all(alice)
    assert [lease.label for lease in Lease.objects.all()] == ["Bob"]


def test_a_lease_can_be_released_through_the_instance_that_deleted_its_row(doc, alice):
    locking.acquire(doc, owner=alice)
    with locking.acting_as(alice):
        doc.delete()
    locking.release(doc, owner=alice)
    assert not Lease.objects.exists()


def test_break_locks_removes_everyones_but_the_breakers(doc, alice, bob):
    for owner in (alice, bob, Owner()):
        locking.acquire(doc, owner=owner, shared=True)
    assert locking.break_locks(doc, by=alice) == 2
    assert labels(doc) == [("Alice", True)]
    assert locking.break_locks(doc) == 1
    assert locking.break_locks(doc) == 0


def test_no_targets_means_no_effect(doc, alice, bob, statements):
    locking.acquire(doc, owner=bob)
    with statements() as sent:
        with locking.lock(wait=1) as held:
            held.renew()
        locking.acquire(owner=alice).release()
        assert locking.renew(owner=bob) is None
        locking.release(owner=bob)
        assert locking.break_locks() == 0
    assert sent == []


class TestShared:
    def test_they_coexist_and_stop_writes_and_exclusive_leases(self, doc, alice, bob):
        locking.acquire(doc, owner=alice, shared=True)
        locking.acquire(doc, owner=bob, shared=True)
        assert sorted(labels(doc)) == [("Alice", True), ("Bob", True)]
        with pytest.raises(LockNotAvailable) as refusal:
            locking.acquire(doc, owner=alice)
        assert [holder.label for holder in refusal.value.holders] == ["Bob"]
        with locking.acting_as(alice), pytest.raises(LockNotAvailable):
            doc.save()

    def test_an_exclusive_lease_stops_them(self, doc, alice, bob):
        locking.acquire(doc, owner=alice)
        with pytest.raises(LockNotAvailable):
            locking.acquire(doc, owner=bob, shared=True)

    def test_a_sole_holder_may_write_and_upgrade(self, doc, alice):
        shared = locking.acquire(doc, owner=alice, shared=True)
        with locking.acting_as(alice):
            doc.save()
        locking.acquire(doc, owner=alice)
        assert labels(doc) == [("Alice", False)]
        shared.release()
        assert labels(doc) == []


class TestSeveralTargets:
    def test_a_failed_call_takes_nothing_and_undoes_its_upgrades(self, alice, bob):
        upgraded, free, taken = (Doc.objects.create() for _ in range(3))
        locking.acquire(upgraded, owner=alice, shared=True)
        locking.acquire(taken, owner=bob)
        with pytest.raises(LockNotAvailable) as refusal:
            locking.acquire(upgraded, free, taken, owner=alice)
        assert refusal.value.target is taken
        assert (labels(upgraded), labels(free)) == ([("Alice", True)], [])

    def test_a_row_named_twice_is_held_once(self, doc, alice):
        locking.acquire(doc, Doc.objects.get(), Doc.objects.all(), owner=alice)
        assert Lease.objects.count() == 1

    def test_statements_do_not_grow_with_the_rows(self, alice, statements):
        accounts = Account.objects.bulk_create(Account() for _ in range(1000))
        accounts = list(Account.objects.all())
        with statements() as for_two:
            locking.acquire(*accounts[:2], owner=alice).release()
        with statements() as for_all:
            held = locking.acquire(*accounts, owner=alice)
            assert Lease.objects.count() == 1000
            held.release()
        assert len(for_all) == len(for_two) + 1

    def test_the_limit_is_ten_thousand_rows(self, alice, statements):
        Account.objects.bulk_create(Account() for _ in range(10_001))
        accounts = list(Account.objects.all())
        with statements() as sent, pytest.raises(ValueError, match=r"10,000 rows.*model-wide"):
            locking.acquire(*accounts, owner=alice)
        assert sent == []
        with pytest.raises(ValueError, match=r"10,000 rows.*model-wide"):
            locking.acquire(Account.objects.all(), owner=alice)
        with locking.lock(*accounts[1:]) as held:
            held.renew()
            accounts[1].save()
            assert Lease.objects.count() == 10_000
        assert not Lease.objects.exists()


class TestOutdated:
    @pytest.fixture
    def stale(self, doc):
        Doc.objects.update(title="theirs")
        doc.count = 5
        return doc

    def test_raise_leaves_no_lease(self, stale, alice, django_assert_num_queries):
        with pytest.raises(ObjectOutdated) as outdated:
            locking.acquire(stale, owner=alice)
        assert not locking.is_locked(stale)
        with django_assert_num_queries(0):
            assert outdated.value.current.title == "theirs"
            assert outdated.value.differences == {"title": ("first", "theirs"), "count": (5, 0)}

    def test_reload_refreshes_the_instance(self, stale):
        fresh = Doc.objects.create()
        with locking.lock(stale, fresh, on_outdated="reload") as held:
            assert (stale.title, stale.count, held.outdated) == ("theirs", 0, [stale])
            stale.save()

    def test_ignore_leaves_it_stale(self, stale):
        with locking.lock(stale, on_outdated="ignore") as held:
            assert (stale.title, held.outdated) == ("first", [stale])
            with pytest.raises(ObjectOutdated):
                stale.save()

    @pytest.mark.parametrize("on_outdated", ["raise", "reload", "ignore"])
    @pytest.mark.parametrize("physically", [True, False])
    def test_a_deleted_row_is_refused_in_every_mode(self, doc, alice, on_outdated, physically):
        Doc.objects.all().delete() if physically else Doc.objects.update(trashed=True)
        with pytest.raises(ObjectDeleted) as deleted:
            locking.acquire(doc, owner=alice, on_outdated=on_outdated)
        assert deleted.value.target is doc
        assert not Lease.objects.exists()


KEYS = {
    "uuid": (Ticket, {}, {}),
    "text": (Page, {"slug": "a/b:%s'\"é 🙂"}, {"slug": "a/b"}),
    "empty text": (Page, {"slug": ""}, {"slug": "x"}),
    "long text": (Page, {"slug": "x" * 199 + "a"}, {"slug": "x" * 199 + "b"}),
    "composite": (Seat, {"aisle": "A1", "number": 1}, {"aisle": "A", "number": "11"}),
    "time and decimal": (
        Reading,
        {"taken_at": datetime.fromisoformat("2026-01-01T02:00+02:00"), "depth": Decimal("10")},
        {"taken_at": datetime(2026, 1, 1, tzinfo=UTC), "depth": Decimal("1.0")},
    ),
    "unversioned": (Group, {"name": "a"}, {"name": "b"}),
}


@pytest.mark.parametrize("kind", KEYS)
def test_any_primary_key_works(kind, alice, bob):
    model, key, neighbours_key = KEYS[kind]
    row, neighbour = model.objects.create(**key), model.objects.create(**neighbours_key)
    locking.acquire(row, owner=alice)
    locking.acquire(neighbour, owner=bob)
    with pytest.raises(LockNotAvailable):
        locking.acquire(model.objects.get(pk=row.pk), owner=bob)
    with pytest.raises(LockNotAvailable) as refusal:
        locking.acquire(model.objects.all(), owner=bob)
    assert refusal.value.target == model.objects.get(pk=row.pk)
    locking.release(row, owner=alice)
    assert labels(model) == [("Bob", False)]


@pytest.mark.only_on("mysql")
def test_a_key_in_another_case_is_the_same_row_where_the_collation_says_so(alice):
    page = Page.objects.create(slug="home")
    locking.acquire(page, owner=alice)
    shouting = Page(slug="HOME", version=page.version, title="new")
    with pytest.raises(LockNotAvailable):
        shouting.save()
    with locking.acting_as(alice):
        shouting.save()
    assert Page.objects.get().title == "new"


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"ttl": 0}, ValueError, "ttl must be more than 0"),
        ({"ttl": -1}, ValueError, "ttl must be more than 0"),
        ({"ttl": timedelta(0)}, ValueError, "ttl must be more than 0"),
        ({"ttl": math.nan}, ValueError, "ttl must be a finite number"),
        ({"ttl": 10**400}, ValueError, "ttl must be a finite number"),
        ({"ttl": 86_401}, ValueError, "at most 86400 seconds .LOCKING_MAX_TTL"),
        ({"ttl": "5"}, TypeError, "ttl must be a number of seconds or a timedelta"),
        ({"ttl": True}, TypeError, "ttl must be a number"),
        ({"wait": -1}, ValueError, "wait must be 0 seconds or more"),
        ({"wait": math.inf}, ValueError, "wait must be a finite"),
        ({"on_outdated": "retry"}, ValueError, "on_outdated must be one of"),
        ({"owner": "a-token"}, TypeError, "Expected a locking.Owner, not str"),
        ({"expect": 7}, TypeError, "expect takes strings"),
        ({"expect": {Tag: "x"}}, ValueError, "not among the targets"),
    ],
)
def test_bad_options_are_named(doc, alice, options, error, message):
    with pytest.raises(error, match=message):
        locking.acquire(doc, **{"owner": alice, **options})
    assert not Lease.objects.exists()


@pytest.mark.parametrize(
    ("target", "error", "message"),
    [
        (lambda: Doc(), ValueError, "testapp.Doc is unsaved"),
        (lambda: Ticket(), ValueError, "testapp.Ticket is unsaved"),
        (lambda: [Doc.objects.create()], TypeError, r"not list. Unpack it with \*"),
        (lambda: None, TypeError, "not NoneType"),
        (lambda: int, ValueError, "No installed model"),
        (lambda: Doc.objects.select_related("title"), ValueError, "not a relation"),
    ],
)
def test_bad_targets_are_named(alice, target, error, message):
    with pytest.raises(error, match=message):
        locking.acquire(target(), owner=alice)


def test_a_release_that_was_rolled_back_can_be_repeated(doc, alice):
    held = locking.acquire(doc, owner=alice)
    with transaction.atomic():
        held.release()
        transaction.set_rollback(True)
    held.release()
    assert not locking.is_locked(doc)


def test_a_block_leaves_the_lifetime_of_a_lease_that_it_found(doc, alice):
    held = locking.acquire(doc, owner=alice, ttl=10)
    with locking.lock(doc, owner=alice, ttl=5000) as inner:
        inner.renew()
        assert lifetime(doc) >= 5000
    held.renew()
    assert lifetime(doc) < 100


def test_an_own_lease_that_goes_while_it_is_being_renewed_is_granted_anew(doc, alice, monkeypatch):
    locking.acquire(doc, owner=alice)
    answers, extend = [(0, 0)], Store.extend
    monkeypatch.setattr(
        Store, "extend", lambda *a, **k: answers.pop() if answers else extend(*a, **k)
    )
    assert locking.acquire(doc, owner=alice).expires_at == locking.holders(doc)[0].expires_at


def test_a_lease_can_be_printed_and_serialized(doc, alice):
    locking.acquire(doc, Tag, owner=alice)
    assert sorted(map(str, Lease.objects.all())) == [f"testapp.doc {doc.pk}", "testapp.tag"]
    dump = serializers.serialize("xml", Lease.objects.all())  # JSON would drop microseconds.
    expiries = [each.object.expires_at for each in serializers.deserialize("xml", dump)]
    assert expiries == [lease.expires_at for lease in Lease.objects.all()]


def test_a_lease_outlives_a_change_of_its_key_type_or_its_user_model(doc, alice):
    locking.acquire(doc, owner=alice)
    Lease.objects.update(user_id="not-a-number", object_pk="nor-this")
    assert locking.holders(doc)[0].user_id == "not-a-number"
    call_command("clear_stale_locks", verbosity=0)
    assert not Lease.objects.exists()


@pytest.mark.only_on("sqlite")
def test_renewing_on_a_sqlite_that_has_no_returning(doc, alice, monkeypatch):
    monkeypatch.setattr("sqlite3.sqlite_version_info", (3, 34))
    held = locking.acquire(doc, owner=alice)
    held.renew(ttl=500)
    assert (held.expires_at, lifetime(doc) >= 500) == (locking.holders(doc)[0].expires_at, True)
