from functools import partial

import pytest
from django.core.exceptions import FieldDoesNotExist
from django.db import connection, models
from django.db.models import F
from django.db.models.signals import post_init

import locking
from locking import LockNotAvailable, ObjectOutdated
from locking.rows import batches
from locking.testing import held_by_other
from tests.receivers import receiving
from tests.testapp.models import Account, Doc, Folder, Legacy, Remark, Report, Seat, Section

pytestmark = pytest.mark.django_db


def test_updating_100_000_rows_builds_no_instances_and_grows_by_batches(statements):
    models.QuerySet(Account).bulk_create(Account(version=1) for _ in range(100_000))
    built = []
    with receiving(post_init, lambda **kwargs: built.append(1), Account), statements() as sent:
        assert Account.objects.update(balance=F("balance") + 1) == 100_000
    assert not built
    # Ten batches: lock, read leases, update. In a transaction, MariaDB also looks first.
    assert len(sent) <= 5 + 10 * (4 if connection.vendor == "mysql" else 3)
    assert Account.objects.filter(balance=1, version__gt=1).count() == 100_000


@pytest.mark.parametrize(
    "write",
    [
        lambda: Account.objects.all().delete(),
        lambda: Section.objects.update(title="x"),
        lambda: Section.objects.all().delete(),
        lambda: Doc.objects.all().delete(),
    ],
    ids=["delete", "update parts", "delete parts", "cascade"],
)
def test_statements_do_not_grow_with_the_rows(write, statements):
    counts = []
    for size in (2, 40):
        Doc.objects.all().delete()
        Account.objects.bulk_create(Account() for _ in range(size))
        for _ in range(size):
            Doc.objects.create().sections.create()
        with statements() as sent:
            write()
        counts.append(len(sent))
    assert counts[0] == counts[1]


def test_one_held_row_refuses_all_and_is_named():
    accounts = [Account.objects.create() for _ in range(3)]
    with held_by_other(accounts[1]):
        for write in (lambda: Account.objects.update(balance=1), Account.objects.all().delete):
            with pytest.raises(LockNotAvailable) as refusal:
                write()
            assert refusal.value.target == accounts[1]
        assert Account.objects.exclude(pk=accounts[1].pk).update(balance=2) == 2
    assert sorted(Account.objects.values_list("balance", flat=True)) == [0, 2, 2]


def test_a_filter_is_answered_once_however_many_batches_there_are(monkeypatch):
    monkeypatch.setattr(batches, "BATCH_SIZE", 2)
    Account.objects.bulk_create(Account(balance=5) for _ in range(5))
    richest = Account.objects.order_by("-balance").values("balance")[:1]
    assert Account.objects.filter(balance=richest).update(balance=9) == 5


def test_annotations_joins_and_composite_keys():
    Report.objects.create(folder=Folder.objects.create(name="a"), count=2)
    Report.objects.create(count=3)
    reports = Report.objects.filter(folder__name="a").annotate(double=F("pages") + 4)
    assert reports.update(pages=F("double")) == 1
    assert sorted(Report.objects.values_list("pages", flat=True)) == [0, 4]
    Seat.objects.bulk_create(Seat(aisle="A", number=number) for number in range(450))
    assert Seat.objects.update(title="x") == 450
    assert Seat.objects.all().delete()[0] == 450


def test_a_version_in_the_filter_is_a_compare_and_swap():
    report = Report.objects.create()
    current = Report.objects.filter(version=report.version)
    assert [current.update(pages=1), current.update(pages=2)] == [1, 0]


def test_djangos_own_errors_are_kept(doc):
    with pytest.raises(TypeError, match="slice"):
        Doc.objects.all()[:1].update(count=1)
    with pytest.raises(FieldDoesNotExist):
        Doc.objects.none().update(nothing=1)
    with pytest.raises(ValueError, match="primary key"):
        Doc.objects.bulk_update([Doc()], ["count"])
    assert Doc.objects.bulk_create([]) == []


def test_a_template_cannot_call_a_write(doc):
    writes = [
        Doc.objects.all().update,
        Doc.objects.all().bulk_create,
        doc.tags.clear,
        doc.save_base,
    ]
    assert all(write.alters_data for write in writes)


def test_bulk_update_of_bare_keys_carries_no_version_but_obeys_leases(doc):
    def write():  # As set_RELATED_order() does.
        return Doc.objects.bulk_update([Doc(pk=doc.pk, count=7), Doc(pk=doc.pk + 1)], ["count"])

    with held_by_other(doc), pytest.raises(LockNotAvailable):
        write()
    assert write() == 1
    with pytest.raises(ObjectOutdated):
        doc.save()


def test_bulk_update_keeps_its_instances_current(doc):
    Doc.objects.bulk_update([doc], ["count"])
    doc.save()
    assert Doc.objects.get().version == doc.version


def test_ignoring_conflicts_writes_no_stored_row_and_so_needs_none_free():
    account = Account.objects.create(balance=5)
    ignored = Account(pk=account.pk)
    with held_by_other(account):
        Account.objects.bulk_create([ignored, Account()], ignore_conflicts=True)
    with pytest.raises(ObjectOutdated):
        ignored.save()
    account.save()


def test_generic_relations_are_guarded():
    folder = Folder.objects.create()
    remark = folder.remarks.create()
    with held_by_other(remark):
        one_by_one = partial(folder.remarks.clear, bulk=False)
        removal = partial(folder.remarks.remove, remark)
        for write in (folder.delete, one_by_one, removal, partial(folder.remarks.set, [])):
            with pytest.raises(LockNotAvailable):
                write()
    assert Remark.objects.count() == Folder.objects.count() == 1


def test_a_generic_child_stays_current():
    remark = Remark.objects.create()
    Folder.objects.create().remarks.add(remark)
    assert remark.version == Remark.objects.get().version


def test_an_object_that_was_passed_over_keeps_the_version_that_it_had():
    stored = Legacy.objects.create()
    newcomer = Legacy(pk=stored.pk)
    Legacy.objects.bulk_create([stored, newcomer], ignore_conflicts=True)
    with pytest.raises(ObjectOutdated):
        newcomer.save()
    stored.save()


def test_of_two_copies_in_one_bulk_update_only_the_written_one_stays_current(doc):
    twin = Doc.objects.get()
    doc.title, twin.title = "written", "passed over"
    Doc.objects.bulk_update([doc, twin], ["title"])
    with pytest.raises(ObjectOutdated):
        twin.save()
    assert Doc.objects.get().title == "written"


def test_an_unguarded_bulk_update_passes_over_a_deleted_row(doc):
    Doc.objects.all().delete()
    with locking.unguarded():
        assert Doc.objects.bulk_update([doc], ["title"]) == 0
