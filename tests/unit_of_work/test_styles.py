"""When each style takes its leases, and what happens to outdated objects."""

import pickle

import pytest
from django.core.files.base import ContentFile
from django.db.models.signals import post_save

import locking
from locking import LockLost, LockNotAvailable, ObjectDeleted, ObjectOutdated, Style, UnitOfWork
from locking.models import Lease
from locking.testing import expire, held_by_other
from tests.receivers import receiving
from tests.testapp.models import Attachment, Doc, DocProxy, Event, Folder, Report, Section, Tag

pytestmark = pytest.mark.django_db


def stored(*fields):
    return Doc.objects.values_list(*fields, flat=len(fields) == 1).get()


def meanwhile(**values):
    """Somebody else writes."""
    with locking.unguarded():
        Doc.objects.update(**values)


class TestPessimistic:
    def test_the_first_change_takes_the_lease_and_later_ones_cost_nothing(self, doc, statements):
        with UnitOfWork() as work:
            mine = work.get(Doc, pk=doc.pk)
            mine.title, mine.folder, mine.note = "first", None, "not a field"
            mine.full_clean()
            assert not Lease.objects.exists()
            mine.title = "second"
            assert locking.is_locked(doc)
            with statements() as sent:
                mine.title, mine.count = "third", 3
            assert sent == []
            assert stored("title") == "first"
        assert stored("title", "count") == ("third", 3)
        assert not Lease.objects.exists()

    @pytest.mark.parametrize(
        ("interfere", "error"),
        [
            (lambda doc: locking.acquire(doc, owner=locking.Owner()), LockNotAvailable),
            (lambda doc: doc.save(), ObjectOutdated),
            (lambda doc: doc.delete(), ObjectDeleted),
        ],
    )
    @pytest.mark.parametrize("name", ["title", "folder", "folder_id"])
    def test_a_refusal_comes_at_the_assignment(self, doc, interfere, error, name):
        folder = Folder.objects.create()
        value = {"title": "mine", "folder": folder, "folder_id": folder.pk}[name]
        with UnitOfWork() as work:
            mine = work.get(Doc, pk=doc.pk)
            interfere(doc)
            with pytest.raises(error):
                setattr(mine, name, value)
            assert (mine.title, mine.folder) == ("first", None)

    def test_changing_a_part_locks_its_whole(self, doc):
        doc.sections.create()
        with UnitOfWork() as work:
            work.get(Section, doc=doc).title = "x"
            assert Lease.objects.get().model == "testapp.doc"

    def test_deleting_takes_the_lease(self, doc):
        with UnitOfWork() as work:
            work.delete(doc)
            assert locking.is_locked(doc)
        assert not Doc.objects.exists()

    def test_changes_in_place_are_found_and_locked_at_the_flush(self, doc):
        meanwhile(data=[1])
        with UnitOfWork() as work:
            mine = work.get(Doc, pk=doc.pk)
            mine.data[0] = True
            with held_by_other(doc), pytest.raises(LockNotAvailable):
                work.flush()
            work.flush()
            assert locking.is_locked(doc)
        assert stored("data")[0] is True

    def test_loading_and_refreshing_take_nothing(self, doc):
        with UnitOfWork() as work:
            mine = work.get(Doc.objects.only("title"), pk=doc.pk)
            assert mine.count == 0
            meanwhile(title="theirs")
            mine.refresh_from_db()
            version = stored("version")
            work.flush()
            assert not Lease.objects.exists()
        assert stored("version") == version

    @pytest.mark.parametrize("lose", [expire, locking.break_locks])
    def test_a_lost_lease_fails_the_flush(self, doc, lose):
        with pytest.raises(LockLost), UnitOfWork() as work:  # noqa: PT012
            work.add(doc)
            doc.title = "mine"
            lose(doc)
        assert stored("title") == doc.title == "first"

    def test_renew(self, doc):
        with UnitOfWork(ttl=500) as work:
            work.lock(doc)
            work.renew()
            holder = locking.holders(doc)[0]
            assert (holder.expires_at - holder.acquired_at).total_seconds() >= 500
            expire(doc)
            with pytest.raises(LockLost):
                work.renew()


def test_optimistic_takes_the_lease_during_the_flush_and_keeps_it(doc):
    with UnitOfWork(style=Style.OPTIMISTIC) as work:
        work.add(doc)
        with held_by_other(doc):
            doc.title = "mine"
            with pytest.raises(LockNotAvailable):
                work.flush()
        assert not Lease.objects.exists()
        work.flush()
        assert locking.is_locked(doc)
    assert stored("title") == "mine"


def test_explicit_takes_only_what_it_is_told_to_and_is_still_guarded(doc):
    with UnitOfWork(style=Style.EXPLICIT) as work:
        work.add(doc)
        doc.title = "mine"
        with held_by_other(doc), pytest.raises(LockNotAvailable):
            work.flush()
        work.flush()
        assert (stored("title"), locking.is_locked(doc)) == ("mine", False)
        work.lock(doc)
        assert locking.is_locked(doc)


def test_changing_the_style_leaves_the_leases_already_held(doc):
    other, third = Doc.objects.create(), Doc.objects.create()
    with UnitOfWork() as work:
        work.add(doc, other, third)
        doc.count = 1
        work.style = Style.EXPLICIT
        other.count = 1
        work.style = Style.PESSIMISTIC
        third.count = 1
        assert list(map(locking.is_locked, [doc, other, third])) == [True, False, True]


@pytest.mark.parametrize("style", Style)
def test_an_outdated_object_is_forgotten_and_the_work_goes_on(doc, style):
    with UnitOfWork(style=style) as work:
        stale = work.get(Doc, pk=doc.pk)
        meanwhile(count=1)
        with pytest.raises(ObjectOutdated):  # noqa: PT012
            stale.title = "mine"
            work.flush()
        fresh = work.get(Doc, pk=doc.pk)
        assert fresh is not stale
        fresh.title = "mine"
    assert stored("title", "count") == ("mine", 1)


class TestReload:
    def test_it_reads_again_before_the_change(self, doc):
        with UnitOfWork(on_outdated="reload") as work:
            work.add(doc)
            meanwhile(title="theirs", count=1)
            doc.title = "mine"
            assert doc.count == 1
        assert stored("title", "count") == ("mine", 1)

    @pytest.mark.parametrize("style", [Style.OPTIMISTIC, Style.EXPLICIT])
    def test_a_flush_carries_changes_over_to_other_fields(self, doc, style):
        with UnitOfWork(style=style, on_outdated="reload") as work:
            work.add(doc, folder := Folder(name="new"))
            doc.title, doc.folder = "mine", folder
            meanwhile(count=1)
        assert stored("title", "count", "folder__name") == ("mine", 1, "new")

    @pytest.mark.parametrize("style", [Style.OPTIMISTIC, Style.EXPLICIT])
    @pytest.mark.parametrize("ours", ["the same value", "delete"])
    def test_a_flush_raises_where_both_changed_a_field(self, doc, style, ours):
        with UnitOfWork(style=style, on_outdated="reload") as work:
            work.add(doc)
            work.delete(doc) if ours == "delete" else setattr(doc, "count", doc.count + 1)
            meanwhile(count=1)
            with pytest.raises(ObjectOutdated):
                work.flush()
            assert not Lease.objects.exists()
        assert stored("count") == 1


class TestTrackedInstances:
    def test_they_pass_for_their_model(self, doc):
        senders = []

        def note(sender, **kwargs):
            senders.append(sender)

        with receiving(post_save, note, Doc), UnitOfWork() as work:
            work.add(doc)
            doc.title = "mine"
            assert doc == Doc.objects.get()
            assert type(pickle.loads(pickle.dumps(doc))) is Doc
        assert senders == [Doc]
        assert type(doc) is Doc
        assert "__setattr__" not in {name for base in Doc.__mro__[:-1] for name in vars(base)}

    def test_get_returns_one_instance_for_each_row(self, django_assert_num_queries):
        pk = Report.objects.create(title="t").pk
        work = UnitOfWork()
        report = work.get(Report, title="t")
        with django_assert_num_queries(0):
            assert work.get(Report, pk=str(pk)) is work.get(Doc, pk=pk) is report
        assert work.get(Doc, title="t") is report
        with pytest.raises(ValueError, match="already tracked as testapp.Report"):
            work.get(DocProxy, pk=pk)
        with pytest.raises(ValueError, match="Another instance"):
            work.add(Report.objects.get())
        with pytest.raises(ValueError, match="another unit of work"):
            UnitOfWork().add(report)
        with pytest.raises(ValueError, match="key .* cannot change"):
            report.pk = pk + 1
        with pytest.raises(TypeError, match="model instance"):
            work.add([report])
        work.delete(report)
        with pytest.raises(Report.DoesNotExist):
            work.get(Report, pk=pk)

    def test_a_change_made_before_add_is_not_lost(self, doc):
        doc.title = "earlier"
        with UnitOfWork() as work:
            work.add(doc)
        assert stored("title") == "earlier"

    def test_direct_writes_act_as_the_unit_and_are_not_repeated(self, doc):
        other = Doc.objects.create()
        with UnitOfWork() as work:
            work.add(doc, other)
            doc.title, other.title = "mine", "mine"
            doc.tags.add(Tag.objects.create())
            doc.save()
            pk = other.pk
            other.delete()
            with pytest.raises(Doc.DoesNotExist):
                work.get(Doc, pk=pk)
            version = stored("version")
        assert stored("version") == version

    def test_files(self, settings, tmp_path):
        settings.MEDIA_ROOT = tmp_path
        event = Event.objects.create(poster=ContentFile(b"1", "a.txt"))
        with UnitOfWork() as work:
            work.add(event)
            work.flush()
            assert not Lease.objects.exists()
            event.poster = ContentFile(b"2", "a.txt")
            assert event.poster.name == "a.txt"  # Reading it wraps it, under the stored name.
        assert Event.objects.get().poster.read() == b"2"


class TestChangesThatTheUnitDidNotSee:
    @pytest.mark.parametrize(("gone", "error"), [(False, ObjectOutdated), (True, ObjectDeleted)])
    def test_one_made_to_a_stale_copy_before_add_is_refused_not_dropped(self, doc, gone, error):
        Doc.objects.all().delete() if gone else meanwhile(count=5)
        doc.title = "mine"
        with pytest.raises(error), UnitOfWork() as work:
            work.add(doc)

    def test_one_made_to_an_unversioned_object_before_add_is_written(self):
        tag = Tag.objects.create(name="a")
        tag.name = "b"
        with UnitOfWork() as work:
            work.add(tag)
        assert Tag.objects.get().name == "b"

    def test_a_related_object_may_be_saved_after_it_is_assigned(self, doc):
        with UnitOfWork() as work:
            work.add(doc)
            doc.folder = folder = Folder()
            folder.save()
        assert stored("folder") == folder.pk

    def test_a_lease_that_it_found_in_a_block_outlasts_the_block(self, doc):
        with UnitOfWork() as work:
            work.add(doc)
            with locking.lock(doc):
                doc.title = "mine"
            assert locking.is_locked(doc)
        assert (stored("title"), locking.is_locked(doc)) == ("mine", False)

    def test_a_rollback_never_puts_old_values_under_a_new_version(self, doc):
        work = UnitOfWork()
        work.add(doc)
        meanwhile(title="theirs")
        with locking.lock(doc, on_outdated="reload"):
            work.rollback()
        with pytest.raises(ObjectOutdated):
            doc.save()


def test_a_binary_value_can_be_tracked():
    with UnitOfWork() as work:
        work.add(Attachment(content=memoryview(b"x")))
    assert bytes(Attachment.objects.get().content) == b"x"


def test_a_file_that_is_renamed_in_place_is_a_change():
    event = Event.objects.create(poster="old.txt")
    poster = event.poster
    with UnitOfWork() as work:
        work.add(event)
        poster.name = "new.txt"
    assert Event.objects.get().poster.name == "new.txt"
