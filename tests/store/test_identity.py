"""One row is one target, through any model on its table and in any spelling of its key."""

import pytest
from django.db import connection
from django.test.utils import isolate_apps

import locking
from locking import LockNotAvailable, ObjectOutdated
from locking.models import Lease, LockableModel
from locking.rows.keys import as_spelled
from locking.rows.tables import row_of
from locking.store import store_for
from locking.store.coverage import live_leases_by_row
from locking.testing import held_by_other
from tests.testapp.models import Account, Caption, Footnote, Ledger, Page, Tag, Topic

pytestmark = pytest.mark.django_db

lenient = pytest.mark.only_on("mysql")  # Whose default collation ignores case.


@pytest.mark.parametrize(("one", "other"), [(Account, Ledger), (Ledger, Account)])
class TestTwoModelsOnOneTable:
    @pytest.mark.parametrize("whole_model", [False, True])
    def test_they_obey_each_others_leases(self, one, other, whole_model, alice):
        row, twin = one.objects.create(), other.objects.get()
        with held_by_other(one if whole_model else row):
            for attempt in (
                twin.save,
                other.objects.all().delete,
                lambda: locking.acquire(twin, owner=alice),
                lambda: locking.acquire(other, owner=alice),
                *([other.objects.create] if whole_model else []),
            ):
                with pytest.raises(LockNotAvailable):
                    attempt()
            assert list(live_leases_by_row(store_for("default"), [row_of(twin)])) == [row_of(twin)]
            assert locking.break_locks(other) == 1

    def test_they_outdate_each_others_copies(self, one, other):
        row = one.objects.create()
        other.objects.get().save()
        with pytest.raises(ObjectOutdated):
            row.save()

    def test_the_managed_one_names_the_table(self, one, other, alice):
        locking.acquire(one.objects.create(), owner=alice)
        assert Lease.objects.get().root == "testapp.account"
        locking.release(other.objects.get(), owner=alice)
        assert not Lease.objects.exists()


def respelled(page):
    copy = Page.objects.get(pk=page.pk)
    copy.slug = page.slug.upper()
    return copy


@pytest.fixture
def page():
    return Page.objects.create(slug="fr", code=5)


@lenient
class TestTwoSpellings:
    def test_leases(self, page, alice):
        locking.acquire(page, owner=alice)
        other = respelled(page)
        assert locking.is_locked(other, by=alice)
        assert locking.renew(other, owner=alice)
        locking.release(other, owner=alice)
        assert not locking.is_locked(page)
        locking.acquire(page, other, owner=alice)
        assert locking.break_locks(other) == 1

    def test_one_whole_is_joined_and_followed_in_both(self, page):
        other = respelled(page)
        Caption.objects.bulk_create([Caption(page=page), Caption(page=other)])
        Caption.objects.update(page_id="Fr")
        with held_by_other(page), pytest.raises(LockNotAvailable):
            Caption.objects.first().save()
        other.refresh_from_db(fields=["version"])
        other.caption_set.create()
        assert other.version == Page.objects.get().version

    def test_of_two_copies_in_a_bulk_update_only_the_written_one_stays_current(self, page):
        other = respelled(page)
        Page.objects.bulk_update([page, other], ["title"])
        assert page.version == Page.objects.get().version != other.version

    def test_an_outdated_copy_among_others_is_not_taken_for_deleted(self, page, alice):
        stale = [respelled(page), Page.objects.create(slug="de")]
        Page.objects.update(title="theirs")
        locking.acquire(*stale, owner=alice, on_outdated="reload")
        assert [copy.title for copy in stale] == ["theirs", "theirs"]

    def test_a_revision_counts_links_in_both(self):
        topic, tag = Topic.objects.create(name="fr"), Tag.objects.create()
        before = locking.revision(topic)
        Topic.tags.through.objects.create(topic_id="FR", tag=tag)
        assert locking.revision(topic) != before


def test_a_whole_that_is_named_by_another_type_of_value_is_found(page):
    with held_by_other(page), pytest.raises(LockNotAvailable):
        Footnote.objects.create(page_id="5")


@pytest.mark.parametrize(
    ("keys", "found", "most_reads"),
    [("ab", "ab", 1), ("xyz", "", 1), ("axyz", "a", 2), ("aAB", "aAB", 4), ("ABx", "AB", 5)],
)
def test_spellings_are_matched_in_few_reads(keys, found, most_reads):
    reads = []

    def read(some):
        reads.append(some)
        return {key.lower(): key.lower() for key in some if key in "abAB"}

    assert as_spelled(list(keys), read) == {key: key.lower() for key in found}
    assert len(reads) <= most_reads


@pytest.mark.only_on("postgresql", "mysql")
@pytest.mark.django_db(transaction=True)
@isolate_apps("tests.testapp")
def test_a_model_on_an_updatable_view(alice):
    class View(LockableModel):
        class Meta:
            app_label, managed, db_table = "testapp", False, "account_view"

    Account.objects.create()
    with connection.cursor() as cursor:
        cursor.execute("CREATE VIEW account_view AS SELECT id, version FROM testapp_account")
        try:
            row, stale = View.objects.get(), View.objects.get()
            with locking.lock(row):
                row.save()
            with pytest.raises(ObjectOutdated):
                stale.save()
        finally:
            cursor.execute("DROP VIEW account_view")
