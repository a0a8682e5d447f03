"""A whole in memory follows its parts and links, if it was current."""

import pytest
from django.db import IntegrityError
from django.db.models import Subquery
from django.db.models.signals import post_save, pre_save

import locking
from locking import LockNotAvailable, ObjectOutdated
from locking.testing import held_by_other
from tests.receivers import receiving
from tests.testapp.models import (
    Doc,
    Folder,
    Footnote,
    Page,
    Paragraph,
    Section,
    Sticker,
    Tag,
    Ticket,
)

pytestmark = pytest.mark.django_db

CHANGES = {
    "create": lambda doc: doc.sections.create(),
    "save": lambda doc: doc.sections.get().save(),
    "delete": lambda doc: doc.sections.get().delete(),
    "update": lambda doc: doc.sections.update(title="x"),
    "queryset delete": lambda doc: doc.sections.all().delete(),
    "bulk_create": lambda doc: Section.objects.bulk_create([Section(doc=doc)]),
    "bulk_update": lambda doc: Section.objects.bulk_update(doc.sections.all(), ["title"]),
    "add": lambda doc: doc.sections.add(Section.objects.create()),
    "clear": lambda doc: doc.sections.clear(),
    "part of a part": lambda doc: Paragraph.objects.create(section=doc.sections.get()),
    "link": lambda doc: doc.tags.set([Tag.objects.create()]),
    "link from the far side": lambda doc: Tag.objects.create().docs.add(doc),
}


@pytest.fixture
def doc(doc):
    doc.sections.create()
    return doc


@pytest.mark.parametrize("change", CHANGES)
def test_whole_then_parts_then_whole_is_no_conflict_but_older_copies_are_outdated(doc, change):
    doc.save()
    older = Doc.objects.get()
    CHANGES[change](doc)
    with pytest.raises(ObjectOutdated):
        older.save()
    doc.save()


@pytest.mark.parametrize("change", CHANGES)
def test_a_whole_that_was_stale_stays_stale(doc, change):
    Doc.objects.update(title="theirs")
    CHANGES[change](doc)
    with pytest.raises(ObjectOutdated):
        doc.save()


def test_a_whole_does_not_follow_a_change_to_its_own_columns(doc):
    def count_sections(instance, **kwargs):
        Doc.objects.update(count=2)

    with receiving(post_save, count_sections, Section):
        doc.sections.create()
    with pytest.raises(ObjectOutdated):
        doc.save()


def test_a_failed_part_leaves_the_wholes_version_in_memory_alone(doc):
    with pytest.raises(IntegrityError):
        doc.sections.create(title=None)
    doc.save()


def test_a_part_has_a_version_of_its_own(doc):
    first, second = doc.sections.get(), doc.sections.get()
    doc.sections.create()
    first.save()
    with pytest.raises(ObjectOutdated):
        second.save()


def test_setting_the_links_that_are_there_changes_nothing(doc):
    tag = doc.tags.create()
    version = doc.version
    doc.tags.set([tag])
    assert Doc.objects.get().version == version


def test_children_stay_current_through_their_reverse_manager(doc):
    folder = Folder.objects.create()
    folder.docs.add(doc)
    doc.save()
    folder.docs.set([doc], clear=True)
    doc.save()
    folder.docs.remove(doc)
    doc.save()
    assert not folder.docs.exists()


def _by_receiver(section, target):
    def choose(instance, **kwargs):
        instance.doc_id = target.pk

    with receiving(pre_save, choose, Section):
        section.save()


def _by_expression(section, target):
    section.doc_id = Subquery(Doc.objects.filter(title=target.title).values("pk"))
    section.save()


@pytest.mark.parametrize("move", [_by_receiver, _by_expression])
def test_a_whole_that_is_chosen_late_is_guarded_too(doc, move):
    target = Doc.objects.create(title="target")
    with held_by_other(target), pytest.raises(LockNotAvailable):
        move(Section.objects.get(), target)
    assert Section.objects.get().doc == doc
    move(Section.objects.get(), target)
    with pytest.raises(ObjectOutdated):
        target.save()


def test_bulk_create_guards_a_whole_that_was_saved_after_it_was_assigned():
    whole = Doc()
    section = Section(doc=whole)
    whole.save()
    with held_by_other(whole), pytest.raises(LockNotAvailable):
        Section.objects.bulk_create([section])


def test_a_part_may_refer_to_its_whole_by_another_column():
    page = Page.objects.create(slug="home", code=7)
    with held_by_other(page), pytest.raises(LockNotAvailable):
        Footnote.objects.create(page_id=7)
    Footnote.objects.create(page=page)
    page.save()


def test_a_lease_taken_through_a_part_stays_on_the_whole_that_it_had(doc):
    section, other = doc.sections.get(), Doc.objects.create()
    with locking.lock(section):
        section.doc = other
        section.save()
        assert (locking.is_locked(doc), locking.is_locked(section)) == (True, False)
    assert not locking.is_locked(doc)


def test_adding_a_link_that_exists_moves_no_version(doc):
    tag = doc.tags.create()
    other = Doc.objects.get()
    doc.tags.add(tag)
    other.save()
    assert doc.tags.get() == tag


def test_children_that_come_back_after_a_clear_stay_current():
    folder = Folder.objects.create()
    child = folder.docs.create()
    folder.docs.set([child], clear=True, bulk=False)
    child.save()
    assert folder.docs.get() == child


def test_a_part_that_fails_inside_its_wholes_save_leaves_the_whole_current(doc):
    def add_a_bad_part(instance, **kwargs):
        with pytest.raises(IntegrityError):
            Section.objects.create(doc_id=instance.pk, title=None)

    with receiving(post_save, add_a_bad_part, Doc):
        doc.save()
    assert doc.version == Doc.objects.get().version


def test_a_part_that_a_delete_moves_needs_its_new_whole_free():
    spare, doomed = Ticket.objects.create(title="spare"), Ticket.objects.create()
    Sticker.objects.create(ticket=doomed)
    with held_by_other(spare), pytest.raises(LockNotAvailable):
        doomed.delete()
    doomed.delete()
    with pytest.raises(ObjectOutdated):
        spare.save()
