"""A save that is one UPDATE makes its claim in that statement. Nothing may tell the difference."""

import pytest
from django.core.files.base import ContentFile
from django.db import DataError, IntegrityError, connection, models, transaction
from django.db.models import F
from django.db.models.signals import post_save, pre_save
from django.test.utils import isolate_apps

import locking
from locking import LockBackendError, LockNotAvailable, ObjectDeleted, ObjectOutdated
from locking.guards.lone_updates import _leaves_saving_to_django
from locking.models import LockableModel
from tests.connections import start, wait_until_blocked
from tests.receivers import receiving
from tests.testapp.models import Account, Doc, Event, Tag

pytestmark = [pytest.mark.django_db(transaction=True), pytest.mark.only_on("postgresql")]


def sql(statement):
    with connection.cursor() as cursor:
        cursor.execute(statement)


@pytest.fixture
def row():
    return Account.objects.create()


def test_it_sees_a_lease_that_was_granted_after_its_statement_began(row, alice):
    """Its snapshot does not have that lease, so a plain NOT EXISTS would let it through."""
    sql(
        "CREATE FUNCTION pause() RETURNS trigger LANGUAGE plpgsql AS "
        "'BEGIN PERFORM pg_advisory_xact_lock(1); RETURN NULL; END';"
        "CREATE TRIGGER pause BEFORE UPDATE ON testapp_account EXECUTE FUNCTION pause();"
        "SELECT pg_advisory_lock(1)"
    )
    try:
        saving = start(row.save)
        wait_until_blocked(saving)
        locking.acquire(Account.objects.get(), owner=alice)
    finally:
        sql("SELECT pg_advisory_unlock(1)")
        sql("DROP FUNCTION pause CASCADE")
    assert isinstance(saving.exception(), LockNotAvailable)


def test_it_writes_what_any_save_would(row):
    version, row.name, row.balance = row.version, "not named", F("balance") + 2
    row.save(update_fields=["balance"])
    assert row.version > version
    assert Account.objects.values_list("name", "balance", "version").get() == (None, 2, row.version)


def test_after_a_failure_the_instance_can_be_saved_again(row):
    Account.objects.create(name="taken")
    row.name = "taken"
    with pytest.raises(IntegrityError):
        row.save()
    row.name = "free"
    row.save()
    assert Account.objects.get(pk=row.pk).name == "free"


def test_a_refusal_comes_before_the_databases_word_on_a_value(row, alice):
    held = locking.acquire(row, owner=alice)
    row.name = "too long" * 10
    with pytest.raises(LockNotAvailable):
        row.save()
    held.release()
    with pytest.raises(DataError):
        row.save()


def test_a_read_only_database_is_a_backend_error(row):
    sql("SET default_transaction_read_only = on")
    try:
        with pytest.raises(LockBackendError):
            row.save()
    finally:
        sql("RESET default_transaction_read_only")


def test_it_forgets_a_delete_that_was_rolled_back(row):
    pk = row.pk
    with transaction.atomic():
        row.delete()
        transaction.set_rollback(True)
    row.pk = pk
    row.save()
    row.pk = None
    row.save()
    assert Account.objects.count() == 2


def test_a_copy_that_own_work_has_left_behind_is_saved_all_the_same(doc):
    doc.tags.add(tag := Tag.objects.create())
    tag.delete()
    doc.title = "second"
    doc.save()
    assert Doc.objects.values_list("title", "version").get() == ("second", doc.version)


def test_a_refused_save_loads_no_deferred_field(row):
    copy = Account.objects.only("name").get()
    Account.objects.update(balance=1)
    with pytest.raises(ObjectOutdated):
        copy.save(update_fields=["balance"])
    assert copy.get_deferred_fields() == {"balance"}
    Account.objects.all().delete()
    with pytest.raises(ObjectDeleted):
        copy.save(update_fields=["balance"])


def test_a_copy_whose_deferred_fields_are_not_written_takes_one_statement(row, statements):
    row.save()  # The first use asks the database what it has.
    copy = Account.objects.only("name").get()
    with statements() as sent:
        copy.save()
    assert len(sent) == 1


def test_a_refused_save_runs_no_receiver(row, alice):
    locking.acquire(row, owner=alice)
    heard = []
    with (
        receiving(pre_save, lambda **kwargs: heard.append(1), None),
        pytest.raises(LockNotAvailable),
    ):
        row.save()
    assert not heard


def test_a_receivers_failure_takes_the_save_back(row):
    row.balance = 1
    with receiving(post_save, lambda **kwargs: 1 / 0, Account), pytest.raises(ZeroDivisionError):
        row.save()
    assert Account.objects.get().balance == 0


def test_a_refused_save_stores_no_upload(alice, settings, tmp_path):
    settings.MEDIA_ROOT = tmp_path
    event = Event.objects.create()
    locking.acquire(event, owner=alice)
    event.poster = ContentFile(b"new", "poster.txt")
    with pytest.raises(LockNotAvailable):
        event.save()
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("hook", [None, "save_base", "_save_table", "_do_update"])
@isolate_apps("tests.testapp")
def test_a_library_that_hooks_into_the_save_rules_it_out(hook):
    library = type("Library", (), {hook: lambda *args, **kwargs: None} if hook else {})

    class Hooked(LockableModel, library):
        changed = models.DateTimeField(auto_now=True)

        class Meta:
            app_label = "testapp"

    assert _leaves_saving_to_django(Hooked) == (hook is None)


@isolate_apps("tests.testapp")
def test_so_does_the_models_own_hook():
    class Hooked(LockableModel):
        class Meta:
            app_label = "testapp"

        def _do_update(self, *args, **kwargs):
            """django-concurrency puts its wrapper in the place of this."""

    assert not _leaves_saving_to_django(Hooked)
