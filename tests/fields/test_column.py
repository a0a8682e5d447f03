"""The version's column, before and after the migration that gives it a default."""

import pytest
from django.core.management import call_command
from django.db import connection, models
from django.db.migrations.loader import MigrationLoader
from django.test.utils import isolate_apps

from locking import ObjectOutdated
from locking.models import LockableModel
from registry.models import Category
from tests.testapp.models import Ticket


def insert_as_code_that_knows_no_version():
    with connection.cursor() as cursor:
        cursor.execute("INSERT INTO registry_category (name) VALUES ('old')")
    return Category.objects.get(name="old")


def assert_guarded(row):
    stale = Category.objects.get(pk=row.pk)
    row.save()
    with pytest.raises(ObjectOutdated):
        stale.save()


def test_an_insert_need_not_know_of_it(db):
    row = insert_as_code_that_knows_no_version()
    assert row.version == 0
    assert_guarded(row)


def test_a_project_that_has_yet_to_migrate_works_and_keeps_its_versions(transactional_db):
    call_command("migrate", "registry", "0001", verbosity=0)
    try:
        assert_guarded(Category.objects.create(name="one"))
        Category.objects.bulk_create([Category(name="two"), Category(name="three")])
        versions = dict(Category.objects.values_list("name", "version"))
    finally:
        call_command("migrate", "registry", verbosity=0)
    insert_as_code_that_knows_no_version()
    assert dict(Category.objects.values_list("name", "version")) == {**versions, "old": 0}


def test_a_data_migration_still_moves_the_version(db):
    historical = MigrationLoader(None).project_state().apps.get_model("registry.Category")
    row = Category.objects.create(name="one")
    historical.objects.get().save()
    assert Category.objects.get().version > row.version


def test_an_insert_does_not_read_it_back(db, statements):
    """Notices if Django stops asking the private ``db_returning``."""
    with statements() as sent:
        Ticket.objects.create()
    [insert] = [sql for sql in sent if sql.startswith("INSERT") and "testapp_ticket" in sql]
    assert "RETURNING" not in insert


@pytest.mark.django_db(transaction=True)
@isolate_apps("tests.testapp")
def test_a_table_can_have_a_constraint_that_its_database_passes_over():
    class Slot(LockableModel):
        code = models.IntegerField(null=True)

        class Meta:
            app_label = "testapp"
            constraints = [
                models.UniqueConstraint(fields=["code"], name="slot_code", nulls_distinct=False)
            ]

    with connection.schema_editor(collect_sql=True) as editor:
        editor.create_model(Slot)
    assert "None;" not in editor.collected_sql
    assert "DEFAULT 0" in editor.collected_sql[0]
