"""What a lease covers: inheritance, whole models, parts and querysets."""

import pytest
from django.db import models

import locking
from locking import LockNotAvailable
from locking.models import Lease, LockableModel
from locking.testing import held_by_other
from tests.testapp.models import (
    Account,
    AnnualReport,
    Audited,
    Doc,
    DocProxy,
    Folder,
    Footnote,
    Memo,
    Page,
    Paragraph,
    Printable,
    Report,
    Section,
    Tag,
)

pytestmark = pytest.mark.django_db


def conflicts(first, second, shared=False):
    with held_by_other(first, shared=shared):
        try:
            with locking.lock(second, shared=shared):
                assert not shared or locking.holders(second)
        except LockNotAvailable:
            assert locking.is_locked(second)
            return True
        assert shared or not locking.is_locked(second)
        return False


@pytest.fixture
def rows():
    report = AnnualReport.objects.create()
    doc = Doc.objects.create()
    section = Section.objects.create(doc=doc)
    page = Page.objects.create(slug="home", code=7)
    return {
        "annual report": report,
        "it as a report": Report.objects.get(),
        "it as a doc": Doc.objects.get(pk=report.pk),
        "it by proxy": DocProxy.objects.get(pk=report.pk),
        "memo": Memo.objects.create(),
        "paragraph": Paragraph.objects.create(section=section),
        "section": section,
        "doc": doc,
        "loose section": Section.objects.create(),
        "footnote": Footnote.objects.create(page=page),
        "page": page,
        "account": Account.objects.create(),
        "tag": Tag.objects.create(),
    }


PAIRS = [
    ("annual report", "it as a report", True),
    ("annual report", "it as a doc", True),
    ("annual report", "it by proxy", True),
    ("annual report", "memo", False),
    (Doc, "annual report", True),
    (DocProxy, "memo", True),
    (Report, "it as a doc", True),
    (AnnualReport, "it by proxy", True),
    (Report, "memo", False),
    (Report, "doc", False),
    (Report, Doc, True),
    (Report, AnnualReport, True),
    (Report, Report, True),
    (Report, Memo, False),
    (Doc, Account, False),
    (Audited, "memo", True),
    (Audited, "account", False),
    (Printable, "account", True),
    (Printable, "it as a doc", True),
    (Printable, "memo", False),
    (Audited, Printable, True),  # Report inherits both.
    (LockableModel, "page", True),
    (LockableModel, "tag", False),
    (models.Model, "tag", True),
    (models.Model, "paragraph", True),
    (models.Model, Report, True),
    (Tag, "tag", True),
    ("section", "doc", True),
    ("paragraph", "doc", True),
    ("paragraph", "section", True),
    ("section", "memo", False),
    ("section", Doc, True),
    ("section", Report, False),
    ("footnote", "page", True),
    ("loose section", "section", False),
    ("loose section", Section, True),
    (Paragraph, "doc", True),
]


@pytest.mark.parametrize(("first", "second", "expected"), PAIRS)
def test_conflicts_run_both_ways(rows, first, second, expected):
    first, second = rows.get(first, first), rows.get(second, second)
    assert conflicts(first, second) is expected
    assert conflicts(second, first) is expected
    assert not conflicts(first, second, shared=True)
    assert not Lease.objects.exists()


def test_a_model_wide_lease_stops_writes_through_a_parent_and_leaves_siblings_free(rows):
    with held_by_other(Report):
        with pytest.raises(LockNotAvailable) as refusal:
            rows["it as a doc"].save()
        assert refusal.value.target is Report
        with pytest.raises(LockNotAvailable):
            AnnualReport.objects.create()
        rows["memo"].save()
        Memo.objects.create()
        Doc.objects.create()


def test_a_row_cannot_be_made_a_child_of_a_held_class(doc):
    with held_by_other(Report), pytest.raises(LockNotAvailable):
        Report(doc_ptr=doc, version=doc.version).save()
    Report(doc_ptr=doc, version=doc.version).save()
    assert Report.objects.get().pk == doc.pk


def test_its_own_model_wide_lease_stops_nothing_of_an_owners(doc):
    with locking.lock(models.Model), locking.lock(doc):
        doc.save()
        Report.objects.create()
        assert len(locking.holders(doc)) == 1


def test_breaking_a_row_leaves_a_wider_lease(rows, alice):
    locking.acquire(Report, rows["annual report"], rows["memo"], owner=alice)
    assert locking.break_locks(rows["annual report"]) == 1
    assert locking.break_locks(AnnualReport) == 0
    assert locking.break_locks(Doc) == 2


def test_a_lease_taken_through_a_part_is_released_through_it_even_once_it_is_gone(rows, alice):
    locking.acquire(rows["paragraph"], owner=alice)
    assert Lease.objects.get().model == "testapp.doc"
    locking.renew(rows["paragraph"], owner=alice)
    with locking.acting_as(alice):
        rows["paragraph"].delete()
    locking.release(rows["paragraph"], owner=alice)
    assert not Lease.objects.exists()


class TestQuerysets:
    def test_it_holds_the_rows_that_it_matches_now(self, alice):
        first, second, third = (Doc.objects.create(count=count) for count in (1, 2, 3))
        locking.acquire(Doc.objects.filter(count__gt=1).order_by("count")[:1], owner=alice)
        assert list(map(locking.is_locked, [first, second, third])) == [False, True, False]
        Doc.objects.create(count=2)

    def test_it_holds_the_joined_rows_that_it_names(self, alice):
        folder, unnamed = Folder.objects.create(), Folder.objects.create()
        Doc.objects.create(folder=folder, nulled=unnamed).sections.create()
        Doc.objects.create().sections.create()
        locking.acquire(Section.objects.select_related("doc__folder"), owner=alice)
        assert sorted(Lease.objects.values_list("model", flat=True)) == [
            "testapp.doc",
            "testapp.doc",
            "testapp.folder",
        ]
        assert not locking.is_locked(unnamed)

    def test_a_held_joined_row_refuses_the_whole_view(self, alice):
        folder = Folder.objects.create()
        doc = Doc.objects.create(folder=folder)
        with held_by_other(folder), pytest.raises(LockNotAvailable):
            locking.acquire(Doc.objects.select_related("folder"), owner=alice)
        assert not locking.is_locked(doc)

    def test_an_empty_one_holds_nothing(self):
        with locking.lock(Doc.objects.all()):
            assert not Lease.objects.exists()
