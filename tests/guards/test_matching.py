"""A bulk write reaches the rows that Django's own would, also after waiting for another writer."""

from contextlib import nullcontext
from functools import partial

import django
import pytest
from django.db import connection, models, transaction
from django.db.models import F, ProtectedError, Q, QuerySet, Window
from django.db.models.functions import Random, RowNumber
from django.db.models.signals import post_delete, post_init, pre_delete

import locking
from locking import LockNotAvailable
from locking.rows import batches
from tests.connections import TIMEOUT, open_transaction, row_locks, start, wait_until_blocked
from tests.receivers import receiving
from tests.testapp.models import (
    Account,
    Doc,
    Folder,
    Node,
    Page,
    Paragraph,
    Remark,
    Report,
    Section,
)

pytestmark = [pytest.mark.django_db, pytest.mark.usefixtures("long_patience")]
two_connections = pytest.mark.django_db(transaction=True)
# The same queryset with no guard is the control.
beside_django = pytest.mark.parametrize(
    "rows_of", [QuerySet, lambda model: model.objects.all()], ids=["Django", "guarded"]
)


def sql(text):
    with connection.cursor() as cursor:
        cursor.execute(text)


def after_waiting_for(theirs, ours):
    with open_transaction(theirs):
        waiter = start(ours)
        wait_until_blocked(waiter)
    return waiter.result(TIMEOUT)


def read_one_by_one(model):
    """With a receiver, Django reads the rows that it deletes."""
    return receiving(post_delete, lambda **kwargs: None, model)


@two_connections
@beside_django
@pytest.mark.parametrize(("model", "field"), [(Account, "balance"), (Report, "pages")])
def test_a_conditional_update_stays_conditional_beside_raw_sql(rows_of, model, field):
    model.objects.create(**{field: 1})
    count = after_waiting_for(
        partial(sql, f"UPDATE {model._meta.db_table} SET {field} = {field} - 1"),
        lambda: rows_of(model).filter(**{f"{field}__gt": 0}).update(**{field: F(field) - 1}),
    )
    assert (count, model.objects.values_list(field, flat=True).get()) == (0, 0)


@two_connections
@pytest.mark.parametrize(("model", "field"), [(Account, "balance"), (Report, "pages")])
def test_so_does_a_conditional_delete(model, field):
    kept, _ = model.objects.create(), model.objects.create()
    after_waiting_for(
        partial(
            sql,
            f"UPDATE {model._meta.db_table} SET {field} = 1 "
            f"WHERE {model._meta.pk.column} = {kept.pk}",
        ),
        model.objects.filter(**{field: 0}).delete,
    )
    assert model.objects.get() == kept


@two_connections
class TestACascadeThatWaited:
    @staticmethod
    def adding(parent, add):
        def theirs():
            QuerySet(type(parent)).select_for_update().filter(pk=parent.pk).get()
            add()

        return theirs

    @pytest.mark.parametrize("reading", [nullcontext, read_one_by_one])
    def test_takes_a_child_that_arrived(self, reading):
        folder = Folder.objects.create()

        def add():
            folder.docs.create().sections.create()
            folder.remarks.create()

        with reading(Remark):
            after_waiting_for(self.adding(folder, add), folder.delete)
        assert not any(model.objects.exists() for model in (Folder, Doc, Remark))

    def test_takes_one_of_a_lockable_parent(self):
        root = Node.objects.create(name="root")
        add = partial(Node.objects.create, name="leaf", parent=root)
        assert after_waiting_for(self.adding(root, add), root.delete)[0] == 2

    def test_respects_its_lease(self, alice):
        folder = Folder.objects.create()
        theirs = self.adding(folder, lambda: locking.acquire(folder.remarks.create(), owner=alice))
        with pytest.raises(LockNotAvailable, match="Alice"):
            after_waiting_for(theirs, folder.delete)
        assert Remark.objects.exists()

    def test_respects_its_protection(self):
        root = Node.objects.create(name="root")
        add = partial(Node.objects.create, name="ward", guardian=root)
        with pytest.raises(ProtectedError):
            after_waiting_for(self.adding(root, add), root.delete)

    def test_spares_a_child_that_raw_sql_moved_away(self):
        folder = Folder.objects.create()
        folder.docs.create()
        after_waiting_for(partial(sql, "UPDATE testapp_doc SET folder_id = NULL"), folder.delete)
        assert Doc.objects.exists()


def test_with_no_rival_an_on_delete_handler_runs_once(monkeypatch):
    calls = []

    def cascade(*args):
        calls.append(args[1])
        models.CASCADE(*args)

    monkeypatch.setattr(Doc._meta.get_field("folder").remote_field, "on_delete", cascade)
    folder = Folder.objects.create()
    folder.docs.create()
    folder.delete()
    assert len(calls) == 1


@beside_django
@pytest.mark.only_on("mysql")  # The others take no order.
def test_an_ordered_update_keeps_its_order_across_batches(rows_of, monkeypatch):
    monkeypatch.setattr(batches, "BATCH_SIZE", 2)
    Page.objects.bulk_create(Page(slug=code, code=code) for code in range(5))
    assert rows_of(Page).order_by("-code").update(code=F("code") + 1) == 5


@beside_django
@pytest.mark.parametrize(
    ("narrow", "count"),
    [
        (lambda docs: docs.distinct(), 3),
        (lambda docs: docs.values("title").distinct(), 3),
        (lambda docs: docs.filter(sections__count=0).distinct(), 3),
        (lambda docs: docs.select_for_update(nowait=True), 3),
        *(
            pytest.param(*case, marks=pytest.mark.only_on("postgresql"))
            for case in [
                (lambda docs: docs.distinct("title"), 3),
                (lambda docs: docs.filter(sections__count=0).distinct("title"), 1),
            ]
            if django.VERSION < (6, 1)  # Which refuses these.
        ),
    ],
)
def test_distinct_counts_only_where_it_does_for_django(rows_of, narrow, count):
    for _ in range(3):
        doc = Doc.objects.create()
        doc.sections.create(), doc.sections.create()
    assert narrow(rows_of(Doc)).update(count=1) == Doc.objects.filter(count=1).count() == count


@row_locks
@two_connections
@beside_django
def test_an_update_of_one_table_skips_no_locked_row(rows_of):
    first, _ = Account.objects.create(), Account.objects.create()

    def update():
        with transaction.atomic():
            return rows_of(Account).select_for_update(skip_locked=True).update(balance=1)

    assert after_waiting_for(first.save, update) == 2


@pytest.mark.only_on("postgresql", "sqlite")  # MariaDB takes no LIMIT there.
@pytest.mark.parametrize("model", [Account, Doc])
def test_a_random_sample_is_drawn_once(model):
    model.objects.bulk_create(model() for _ in range(50))
    sample = model.objects.filter(pk__gt=0, pk__in=model.objects.order_by("?").values("pk")[:5])
    assert sample.update(version=0) == 5
    assert sample.delete()[0] == 5


@pytest.mark.parametrize("condition", [Q(lot__lt=0.5), Q(lot__lt=0.5) | Q(pk__in=[]) | Q(pk=0)])
def test_a_random_condition_is_not_applied_twice(condition):
    Account.objects.bulk_create(Account() for _ in range(2000))
    half = Account.objects.alias(lot=Random()).filter(condition).exclude(pk__in=[])
    assert 800 < half.update(balance=1) < 1200  # Nine standard deviations.


@pytest.mark.parametrize("write", [QuerySet.delete, lambda docs: docs.update(title="copy")])
def test_a_window_is_computed_over_all_of_its_rows(write):
    first, *_ = (Doc.objects.create() for _ in range(4))
    numbered = Doc.objects.annotate(number=Window(RowNumber(), order_by="pk"))
    write(numbered.filter(number__gt=1))
    assert Doc.objects.exclude(title="copy").get() == first


def test_a_row_that_leaves_the_filter_as_django_collects_it_is_spared():
    Doc.objects.create()
    with receiving(post_init, lambda **kwargs: sql("UPDATE testapp_doc SET count = 1"), Doc):
        assert Doc.objects.filter(count=0).delete()[0] == 0


def test_a_cascade_goes_by_what_pre_delete_receivers_leave(doc):
    other = Doc.objects.create()
    doomed, safe = doc.sections.create(), other.sections.create()
    rescued = doomed.paragraphs.create()

    def rescue_one_and_add_one(instance, **kwargs):
        instance.paragraphs.update(section=safe)
        instance.paragraphs.create()

    with receiving(pre_delete, rescue_one_and_add_one, Section):
        Section.objects.filter(pk=doomed.pk).delete()
    assert Paragraph.objects.get() == rescued


@two_connections
def test_an_insert_that_was_to_be_passed_over_is_guarded_if_its_row_goes_meanwhile(doc, alice):
    section, held = doc.sections.create(), Doc.objects.create()
    locking.acquire(held, owner=alice)
    insert = partial(Section.objects.bulk_create, [Section(pk=section.pk, doc=held)])
    with pytest.raises(LockNotAvailable, match="Alice"):
        after_waiting_for(section.delete, partial(insert, ignore_conflicts=True))


def test_a_whole_that_a_pre_delete_receiver_changes_is_outdated_afterwards(doc):
    section = doc.sections.create()
    section.paragraphs.create()
    with receiving(pre_delete, lambda **kwargs: Doc.objects.update(count=1), Section):
        section.delete()
    with pytest.raises(locking.ObjectOutdated):
        doc.save()
