"""Code that means to replace what is stored."""

import pytest
from django.db import DatabaseError
from django.db.models import QuerySet

import locking
from locking import LockLost, ObjectOutdated
from locking.testing import expire
from tests.guards.doors import upsert
from tests.testapp.models import Doc, Folder, Report

pytestmark = pytest.mark.django_db


@pytest.mark.parametrize("model", [Doc, Report])
def test_an_instance_made_from_a_key_replaces_the_row_and_outdates_older_copies(model):
    older = model.objects.create(title="old", count=3)
    with pytest.raises(ObjectOutdated):
        model(pk=older.pk, title="new").save()
    with locking.overwriting():
        (restored := model(pk=older.pk, title="new")).save()
    assert list(model.objects.values_list("title", "count")) == [("new", 0)]
    restored.save()
    with pytest.raises(ObjectOutdated):
        older.save()


def test_a_deleted_row_comes_back(doc):
    Doc.objects.all().delete()
    with locking.overwriting():
        with pytest.raises(DatabaseError):  # As in Django, since there is nothing to update.
            doc.save(update_fields=["title"])
        doc.save()
    assert Doc.objects.get() == doc


def test_so_it_does_through_a_related_manager(doc):
    folder = Folder.objects.create()
    Doc.objects.all().delete()
    with locking.overwriting():
        folder.docs.add(doc, bulk=False)
    assert folder.docs.get() == doc


@pytest.mark.parametrize("block", [locking.overwriting, locking.unguarded])
@pytest.mark.parametrize(
    "write",
    [
        lambda doc: doc.save(update_fields=["title"]),
        lambda doc: Doc.objects.bulk_update([doc], ["title"]),
    ],
)
def test_an_outdated_copy_that_writes_some_fields_stays_outdated(doc, block, write):
    Doc.objects.update(count=5, title="theirs")
    with block():
        write(doc)
    with pytest.raises(ObjectOutdated):
        doc.save()
    assert list(Doc.objects.values_list("title", "count")) == [("first", 5)]


def test_so_does_one_that_an_upsert_writes(doc):
    Doc.objects.update(count=5)
    with locking.overwriting():
        upsert([doc])
    with pytest.raises(ObjectOutdated):
        doc.save()


def test_a_copy_needs_no_version(doc):
    [blind] = Doc.objects.raw("SELECT id, title FROM testapp_doc")
    with locking.overwriting():
        blind.save()
    assert Doc.objects.get().version > doc.version


def test_fences_hold(doc):
    def restore():
        with locking.lock(doc), locking.overwriting():
            expire(doc)
            Doc(pk=doc.pk).save()

    with pytest.raises(LockLost):
        restore()
    assert Doc.objects.get().title == "first"


@pytest.mark.parametrize("version", [0, 1, None, "nonsense"])
@pytest.mark.parametrize("rows", [Doc.objects, QuerySet(Doc)], ids=["manager", "bare"])
def test_update_or_create_ignores_a_version_among_its_defaults(doc, rows, version):
    for key in (doc.pk, doc.pk + 1):
        row, _ = rows.update_or_create(pk=key, defaults={"count": 2, "version": version})
        assert Doc.objects.get(pk=key, count=2).version == row.version > doc.version
