"""The ways in which a version field alone loses updates, and ordinary Django around them."""

import copy
import pickle

import pytest
from concurrency.api import concurrency_disable_increment, disable_concurrency
from concurrency.exceptions import RecordModifiedError
from django.core.management import call_command
from django.db import IntegrityError, models, transaction
from django.db.models import F
from django.db.models.signals import post_save
from django.test import TestCase

import locking
from locking import LockNotAvailable, ObjectDeleted, ObjectOutdated
from locking.testing import held_by_other
from tests.receivers import receiving
from tests.testapp.models import Account, Doc, Legacy, Page, Person, Report, Seat, Ticket

pytestmark = pytest.mark.django_db


@pytest.mark.parametrize(
    ("model", "key"),
    [(Doc, {}), (Report, {}), (Ticket, {}), (Page, {"slug": "a"}), (Seat, {"pk": ("A", 1)})],
)
def test_a_deleted_row_never_comes_back(model, key):
    deleter = model.objects.create(**key)
    other = model.objects.get()
    deleter.delete()
    for instance in (other, deleter, other):
        with pytest.raises(ObjectDeleted):
            instance.save()
    assert not model.objects.exists()


def test_a_stale_write_to_a_logically_deleted_row_says_deleted_but_a_current_one_may_restore(doc):
    stale = Doc.objects.get()
    doc.trashed = True
    doc.save()
    with pytest.raises(ObjectDeleted):
        stale.save()
    doc.trashed = False
    doc.save()
    with pytest.raises(ObjectOutdated):
        stale.save()


def test_a_key_that_is_created_again_does_not_accept_older_copies():
    old = Page.objects.create(slug="home")
    Page.objects.all().delete()
    Page.objects.create(slug="home", version=old.version)
    with pytest.raises(ObjectOutdated):
        old.save()


def test_a_failed_save_can_be_repeated():
    Account.objects.create(name="taken")
    account = Account.objects.create()
    version, account.name = account.version, "taken"
    with pytest.raises(IntegrityError):
        account.save()
    assert account.version == version
    account.name = "free"
    account.save()


def test_an_insert_that_a_receiver_fails_can_be_repeated():
    def fail(**kwargs):
        raise KeyError

    report = Report()
    with receiving(post_save, fail, Report), pytest.raises(KeyError):
        report.save()
    assert (report.pk, report.id, Doc.objects.count()) == (None, None, 0)
    report.save()
    assert Report.objects.count() == 1


def test_a_receiver_may_save_again(doc):
    def count_once(instance, **kwargs):
        if not instance.count:
            instance.count = 1
            instance.save(update_fields=["count"])

    with receiving(post_save, count_once, Doc):
        doc.save()
    doc.save()
    assert Doc.objects.get().count == 1


def test_after_an_outer_rollback_the_copy_is_refused_rather_than_trusted(doc):
    with transaction.atomic():
        doc.save()
        transaction.set_rollback(True)
    Doc.objects.get().save()
    with pytest.raises(ObjectOutdated):
        doc.save()


class TestPartialReads:
    def test_loading_a_deferred_field_does_not_make_a_copy_current(self, doc):
        partial = Doc.objects.only("title").get()
        Doc.objects.update(title="theirs", count=3)
        assert partial.count == 3
        with pytest.raises(ObjectOutdated):
            partial.save()

    @pytest.mark.parametrize(
        "narrow",
        [
            lambda docs: docs.defer("title").only("title", "count"),
            lambda docs: docs.only("title", "version").defer("version"),
            lambda docs: docs.only("title").only("count"),
            lambda docs: docs.defer("version").defer(None),
        ],
    )
    def test_the_version_is_never_deferred(self, doc, narrow):
        assert "version" not in narrow(Doc.objects.all()).get().get_deferred_fields()

    @pytest.mark.parametrize("touch", ["title", "count", "version"])
    def test_a_copy_read_without_its_version_cannot_be_saved(self, doc, touch):
        [blind] = Doc.objects.raw("SELECT id, title FROM testapp_doc")
        getattr(blind, touch)
        with pytest.raises(ValueError, match="read without its 'version' field"):
            blind.save()
        blind.refresh_from_db()
        blind.save()

    def test_refreshing_everything_or_the_version_makes_a_copy_current(self, doc):
        for fields in (None, ["version"]):
            Doc.objects.update(count=1)
            doc.refresh_from_db(fields=fields)
            doc.save()
        assert doc.version == Doc.objects.get().version

    def test_reads_run_no_extra_query(self, doc, django_assert_num_queries):
        with held_by_other(doc), django_assert_num_queries(3):
            Doc.objects.get()
            list(Doc.objects.only("title"))
            doc.refresh_from_db()


@pytest.mark.parametrize("version", [None, "abc", F("version")])
def test_a_version_that_is_no_number_is_named(doc, version):
    doc.version = version
    with pytest.raises(ValueError, match="Doc.version must be the integer that was read"):
        doc.save()


def test_version_zero_is_a_version_but_not_that_of_a_new_instance(doc):
    models.QuerySet(Doc).update(version=0)
    first, second = Doc.objects.get(), Doc.objects.get()
    with pytest.raises(ObjectOutdated):
        Doc(pk=doc.pk).save()
    first.save()
    with pytest.raises(ObjectOutdated):
        second.save()


def test_django_concurrencys_switches_let_nothing_stale_through(doc):
    Doc.objects.update(count=1)
    with disable_concurrency(doc), pytest.raises(ObjectOutdated):
        doc.save()
    current, older = Doc.objects.get(), Doc.objects.get()
    with concurrency_disable_increment(current):
        current.save()
    with pytest.raises(ObjectOutdated):
        older.save()


def test_a_model_keeps_the_version_field_that_it_had():
    assert [field.name for field in Legacy._meta.fields] == ["id", "revision", "title"]
    row = Legacy.objects.create()
    stale = Legacy.objects.get()
    row.save(update_fields=["title"])
    Legacy.objects.update(title="x")
    assert (row.revision, Legacy.objects.get().revision) == (2, 3)
    with pytest.raises(RecordModifiedError) as error:
        stale.save()
    assert error.value.target is stale


def test_a_manager_that_hides_rows_hides_none_from_django():
    person = Person.objects.create(hidden=True)
    person.save()
    person.refresh_from_db()
    assert (Person.objects.count(), Person._base_manager.count()) == (0, 1)


class TestOrdinaryDjango:
    @pytest.mark.parametrize("model", [Doc, Report, Ticket])
    @pytest.mark.parametrize("says_adding", [True, False])
    def test_a_row_is_copied_by_clearing_its_key(self, model, says_adding):
        row = model.objects.create(title="x")
        with held_by_other(model.objects.all()):
            version, row.pk, row.id, row._state.adding = row.version, None, None, says_adding
            row.save()
        assert model.objects.filter(title="x").count() == 2
        assert row.version != version

    def test_a_deleted_instance_can_be_inserted_again_on_purpose(self, doc):
        doc.delete()
        doc.save(force_insert=True)
        doc.save()
        assert Doc.objects.get().title == "first"

    def test_f_values(self, doc):
        doc.count = F("count") + 2
        doc.save()
        doc.refresh_from_db()
        doc.save()
        assert doc.count == 2

    @pytest.mark.parametrize("clone", [copy.deepcopy, lambda o: pickle.loads(pickle.dumps(o))])
    def test_instances_and_querysets_pickle(self, doc, clone):
        clone(doc).save()
        assert clone(Doc.objects.all()).update(count=1) == 1
        with pytest.raises(ObjectOutdated):
            clone(doc).save()

    @pytest.mark.parametrize("model", [Doc, Report, Ticket])
    def test_creating_an_existing_key_is_an_integrity_error(self, model):
        with pytest.raises(IntegrityError):
            model.objects.create(pk=model.objects.create().pk)

    def test_empty_update_fields_write_nothing(self, doc, django_assert_num_queries):
        with django_assert_num_queries(0):
            doc.save(update_fields=[])


class TestFixtures:
    @pytest.fixture
    def fixture(self, tmp_path):
        report = Report.objects.create(title="dumped", pages=3)
        report.tags.create()
        report.sections.create()
        path = str(tmp_path / "dump.json")
        labels = ["testapp.section", "testapp.report", "testapp.doc", "testapp.tag"]
        call_command("dumpdata", *labels, output=path, verbosity=0)
        return path

    def test_they_load_and_load_again_and_outdate_older_copies(self, fixture):
        older = [Report.objects.get()]
        Doc.objects.all().delete()
        for _ in range(2):
            call_command("loaddata", fixture, verbosity=0)
            for report in older:
                with pytest.raises(ObjectOutdated):
                    report.save()
            report = Report.objects.get()
            assert (report.pages, report.tags.count(), report.sections.count()) == (3, 1, 1)
            older.append(report)

    def test_a_childs_table_alone_outdates_the_row(self):
        report = Report.objects.create()
        Report(pk=report.pk, pages=4).save_base(raw=True)
        with pytest.raises(ObjectOutdated):
            report.save()

    @pytest.mark.django_db(transaction=True)
    def test_they_obey_leases(self, fixture):
        Doc.objects.update(title="edited")
        with held_by_other(Doc.objects.get()):
            with pytest.raises(LockNotAvailable):
                call_command("loaddata", fixture, verbosity=0)
            with pytest.raises(LockNotAvailable):  # With no transaction around it.
                models.Model.save_base(Doc.objects.get(), raw=True)
        assert Doc.objects.get().title == "edited"


class TestUnguarded:
    def test_it_skips_every_check_but_versions_still_move(self, doc):
        Doc.objects.update(count=1)
        newer = Doc.objects.get()
        with held_by_other(Doc), locking.lock(Account):
            locking.break_locks(Account)
            with locking.unguarded():
                doc.save()
                assert doc.version > newer.version
                Doc.objects.update(count=2)
                assert Doc.objects.get().version > doc.version
                newer.delete()
            assert not Doc.objects.exists()
        with held_by_other(Doc), pytest.raises(LockNotAvailable):
            Doc.objects.create()


class InDjangosTestCase(TestCase):
    @classmethod
    def setUpTestData(cls):
        cls.doc = Doc.objects.create()

    def check(self):
        assert not locking.is_locked(self.doc)
        owner = locking.acquire(self.doc, owner=locking.Owner()).owner
        with locking.acting_as(owner):
            self.doc.save()

    def test_first(self):
        self.check()

    def test_nothing_is_left_of_the_first(self):
        self.check()


def test_refreshing_from_a_narrow_queryset_vouches_for_nothing_else(doc):
    Doc.objects.update(count=5)
    doc.refresh_from_db(from_queryset=Doc.objects.only("title"))
    with pytest.raises(ObjectOutdated):
        doc.save()


def test_a_copy_cannot_be_promoted_into_a_held_class(doc):
    report = Report(doc_ptr_id=doc.pk)
    vars(report).update(vars(doc))
    with held_by_other(Report), pytest.raises(LockNotAvailable):
        report.save()


def test_a_fixture_may_link_to_a_row_that_comes_later(tmp_path):
    Person.objects.create().friends.add(Person.objects.create())
    call_command("dumpdata", "testapp.person", output=tmp_path / "friends.json", verbosity=0)
    Person.objects.all().delete()
    call_command("loaddata", tmp_path / "friends.json", verbosity=0)
    assert [person.friends.count() for person in Person.objects.all()] == [1, 1]


def test_a_save_that_goes_round_the_guard_is_still_version_checked(doc):
    Doc.objects.update(count=1)
    with pytest.raises(RecordModifiedError):
        models.Model.save_base(doc)


def test_a_save_asks_nothing_twice(doc, statements):
    with statements() as sent:
        doc.save()
    assert len([sql for sql in sent if "testapp_doc" in sql]) == 2  # The row lock, and the update.
