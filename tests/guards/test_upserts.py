"""``bulk_create(update_conflicts=True)`` guards the rows that the database says it hit."""

import pytest
from django.db import NotSupportedError, connection
from django.db.models import Value
from django.db.models.functions import Lower

from locking import LockBackendError, LockNotAvailable, ObjectOutdated
from locking.guards.locked_rows import LockedRows
from locking.testing import held_by_other
from tests.testapp.models import Account, Doc, Legacy, Page, Seat, Section

pytestmark = pytest.mark.django_db


def upsert(objs, by, update_fields):
    by = by if connection.features.supports_update_conflicts_with_target else None
    return type(objs[0]).objects.bulk_create(
        objs, update_conflicts=True, unique_fields=by, update_fields=update_fields
    )


def test_a_conflict_on_a_unique_column_is_guarded():
    account = Account.objects.create(name="a")
    with held_by_other(account), pytest.raises(LockNotAvailable):
        upsert([Account(name="a", balance=1)], ["name"], ["balance"])
    _, inserted = upsert([Account(name="a", balance=1), Account(name="b")], ["name"], ["balance"])
    inserted.save()
    with pytest.raises(ObjectOutdated):
        account.save()


def test_a_composite_key_is_guarded():
    seat = Seat.objects.create(aisle="A", number=1)
    with held_by_other(seat), pytest.raises(LockNotAvailable):
        upsert([Seat(aisle="A", number=1)], ["aisle", "number"], ["title"])


def test_a_copy_stays_current_and_cannot_set_the_version():
    account = Account.objects.create()
    version = account.version
    upsert([account], ["pk"], ["balance", "version"])
    assert Account.objects.get().version == account.version > version
    with pytest.raises(ValueError, match="other than the version"):
        upsert([account], ["pk"], ["version"])


def test_a_moved_part_needs_both_wholes(doc):
    section, other = doc.sections.create(), Doc.objects.create()
    for whole in (doc, other):
        with held_by_other(whole), pytest.raises(LockNotAvailable):
            upsert([Section(pk=section.pk, doc=other)], ["pk"], ["doc"])


def by_expression():
    return Account.objects.create(name="a"), Account(name=Lower(Value("A"))), "name", "balance"


def by_another_key():
    return Page.objects.create(slug="a", code=1), Page(slug="b", code=Value(1)), "code", "title"


def by_nulls_not_distinct():
    with connection.cursor() as cursor:
        cursor.execute("ALTER TABLE testapp_page ADD UNIQUE NULLS NOT DISTINCT (code)")
    return Page.objects.create(slug="a"), Page(slug="b"), "code", "title"


def by_collation():
    return Page.objects.create(slug="a"), Page(slug="A "), "slug", "title"


@pytest.mark.parametrize(
    "conflict",
    [
        by_expression,
        by_another_key,
        pytest.param(by_nulls_not_distinct, marks=pytest.mark.only_on("postgresql")),
        pytest.param(by_collation, marks=pytest.mark.only_on("mysql")),
    ],
)
def test_a_conflict_that_only_the_database_can_see_is_guarded(conflict):
    stored, offered, unique, field = conflict()
    setattr(offered, field, "7")
    rows, key = type(stored).objects.values_list(field, "version"), offered.pk
    before = rows.get()
    with held_by_other(stored), pytest.raises(LockNotAvailable):
        upsert([offered], [unique], [field])
    assert (rows.get(), offered.pk, offered._state.adding) == (before, key, True)
    upsert([offered], [unique], [field])
    assert str(rows.get()[0]) == "7"
    with pytest.raises(ObjectOutdated):
        stored.save()


def test_a_part_that_is_hit_unforeseen_needs_and_outdates_the_whole_that_it_leaves(doc):
    section, other = doc.sections.create(), Doc.objects.create()

    def move():
        upsert([Section(pk=Value(section.pk), doc_id=other.pk)], ["pk"], ["doc"])

    with held_by_other(doc), pytest.raises(LockNotAvailable):
        move()
    move()
    assert Section.objects.get().doc == other
    for whole in (doc, other):
        with pytest.raises(ObjectOutdated):
            whole.save()


def test_it_gives_up_on_a_row_that_it_hits_but_cannot_find(doc, monkeypatch):
    section = doc.sections.create()
    monkeypatch.setattr(LockedRows, "claim", lambda *args, **kwargs: None)
    with pytest.raises(LockBackendError, match="kept changing"):
        upsert([Section(pk=Value(section.pk), doc=doc)], ["pk"], ["doc"])


def test_new_rows_start_at_an_ordinary_version():
    [row] = upsert([Legacy(pk=1)], ["pk"], ["title"])
    assert row.revision == Legacy.objects.get().revision == 1


def test_neither_of_two_objects_for_one_row_counts_as_current():
    objs = [Account(name="a", balance=balance) for balance in (1, 2)]
    by = ["name"] if connection.features.supports_update_conflicts_with_target else None
    Account.objects.bulk_create(
        objs, 1, update_conflicts=True, unique_fields=by, update_fields=["balance"]
    )
    for obj in objs:
        with pytest.raises(ObjectOutdated):
            obj.save()


def test_a_database_that_cannot_say_what_it_hit_is_refused(monkeypatch):
    monkeypatch.setattr(type(connection.features), "can_return_rows_from_bulk_insert", False)
    with pytest.raises(NotSupportedError, match="cannot say which rows"):
        upsert([Account()], ["name"], ["balance"])
