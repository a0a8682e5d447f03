import pytest
from django.db import IntegrityError, connection
from django.db.models import F
from django.db.models.signals import post_delete, post_save

from locking import ObjectOutdated, Style, UnitOfWork
from tests.receivers import receiving
from tests.testapp.models import Account, Doc, Folder, Node, Paragraph, Report, Ring, Section, Tag

pytestmark = pytest.mark.django_db


def test_unchanged_objects_are_not_written(doc, statements):
    with UnitOfWork() as work:
        work.add(doc)
        doc.title = "changed"
        doc.title = "first"
        with statements() as sent:
            work.flush()
    assert sent == []


def test_it_goes_through_the_models_own_methods(doc, monkeypatch):
    calls = []
    for name in ("save", "delete"):
        monkeypatch.setattr(Doc, name, lambda self, name=name, **kw: calls.append(name))
    with UnitOfWork() as work:
        work.add(Doc())
        work.delete(doc, never_stored := Doc())
    assert sorted(calls) == ["delete", "save"]
    assert never_stored.pk is None


def test_new_objects_are_inserted_after_those_that_they_refer_to(doc):
    folder = Folder()
    report = Report(folder=folder)
    section = Section(doc=report)
    by_key = Section(doc_id=10**6)
    with UnitOfWork() as work:
        work.add(Paragraph(section=section), by_key, section, doc, report, folder, Doc(pk=10**6))
        doc.folder = folder
        work.flush()
        assert work.get(Report, pk=report.pk) is report
        report.pages = 2
    assert Paragraph.objects.get().section.doc.folder == Doc.objects.get(pk=doc.pk).folder == folder
    assert Report.objects.get().pages == 2


def test_a_circle_of_new_objects_is_closed_afterwards():
    first, second, loner = Node(name="a"), Node(name="b"), Node(name="c")
    first.parent, second.parent, loner.parent = second, first, loner
    with UnitOfWork() as work:
        work.add(first, second, loner)
    assert set(Node.objects.values_list("name", "parent__name")) == {
        ("a", "b"),
        ("b", "a"),
        ("c", "c"),
    }


def test_a_circle_that_cannot_be_opened_is_named():
    first, second = Ring(), Ring()
    first.next, second.next = second, first
    with pytest.raises(ValueError, match="circle, and testapp.Ring.next"), UnitOfWork() as work:
        work.add(first, second)


def test_deletes_come_after_what_protects_or_leaves_their_rows():
    guardian = Node.objects.create(name="guardian")
    ward = Node.objects.create(name="ward", guardian=guardian)
    leaver = Node.objects.create(name="leaver", parent=guardian)
    child = Node.objects.create(name="child", parent=guardian)
    grandchild = Node.objects.create(name="grandchild", parent=child)
    with UnitOfWork() as work:
        work.delete(grandchild, ward, guardian)
        work.add(leaver)
        leaver.parent = None
    assert [node.name for node in Node.objects.all()] == ["leaver"]


def test_a_delete_frees_a_unique_value_for_an_insert():
    old = Account.objects.create(name="main")
    with UnitOfWork() as work:
        work.add(Account(name="main", balance=1))
        work.delete(old)
    assert Account.objects.get().balance == 1


def test_a_whole_and_parts_that_were_read_apart_do_not_outdate_each_other(doc):
    kept, dropped = doc.sections.create(), doc.sections.create()
    with UnitOfWork() as work:
        part, whole = work.get(Section, pk=kept.pk), work.get(Doc, pk=doc.pk)
        work.delete(work.get(Section, pk=dropped.pk))
        part.title = whole.title = "one"
        work.flush()
        part.title = whole.title = "two"
    assert list(Section.objects.values_list("title", "doc__title")) == [("two", "two")]


def test_an_expression_is_applied_once(doc):
    with UnitOfWork() as work:
        work.add(doc)
        doc.count = F("count") + 1
        work.flush()
        doc.title = "again"
    assert Doc.objects.get().count == doc.count == 1


@pytest.mark.parametrize("style", Style)
def test_if_the_fifth_of_ten_fails_none_is_stored_and_a_retry_is_safe(style):
    accounts = [Account.objects.create(name=str(number)) for number in range(10)]
    doomed = Tag.objects.create()
    new = Section(doc=Doc())
    versions, stored = [a.version for a in accounts], list(Account.objects.order_by("pk").values())
    work = UnitOfWork(style=style)
    work.add(new, new.doc, *accounts)
    work.delete(doomed)
    for account in accounts:
        account.balance = 7
    accounts[4].name = "0"

    with pytest.raises(IntegrityError):
        work.commit()
    assert list(Account.objects.order_by("pk").values()) == stored
    assert [account.version for account in accounts] == versions
    assert (new.doc.pk, Doc.objects.count(), Tag.objects.get()) == (None, 0, doomed)

    accounts[4].name = "four"
    work.commit()
    assert Account.objects.filter(balance=7).count() == 10
    assert (Section.objects.get().doc, Tag.objects.count()) == (new.doc, 0)


@pytest.mark.django_db(transaction=True)
def test_no_transaction_is_open_before_the_flush(doc):
    with UnitOfWork() as work:
        work.get(Doc, pk=doc.pk).title = "mine"
        assert connection.get_autocommit()


@pytest.mark.parametrize(
    "source", [Doc, Doc.objects, Doc.objects.all()], ids=["model", "manager", "queryset"]
)
def test_get_takes_a_model_a_manager_or_a_queryset(doc, source):
    with UnitOfWork() as work:
        assert work.get(source, pk=doc.pk) is work.get(Doc, pk=doc.pk)
        with pytest.raises(TypeError, match="a model, a manager or a queryset, not Doc"):
            work.get(doc)


@pytest.mark.parametrize("style", Style)
class TestAReceiverThatKeepsATotal:
    @pytest.fixture(autouse=True)
    def _totalled(self, doc):
        def total(instance, **kwargs):
            counts = Section.objects.values_list("count", flat=True)
            Doc.objects.filter(pk=instance.doc_id).update(count=sum(counts))

        doc.sections.create(count=1)
        with receiving(post_save, total, Section), receiving(post_delete, total, Section):
            yield

    def test_the_unit_does_not_conflict_with_itself(self, style):
        with UnitOfWork(style=style) as work:
            work.get(Section).count = 5
            work.get(Doc).title = "mine"
        assert Doc.objects.values_list("title", "count").get() == ("mine", 5)

    def test_nor_when_it_deletes(self, style):
        with UnitOfWork(style=style) as work:
            work.delete(work.get(Section), work.get(Doc))
        assert not Doc.objects.exists()

    def test_but_one_field_is_never_written_both_ways(self, style):
        work = UnitOfWork(style=style)
        work.get(Section).count = 5
        work.get(Doc).count = 9
        with pytest.raises(ObjectOutdated):
            work.flush()
        work.rollback()
        assert (Doc.objects.get().count, Section.objects.get().count) == (0, 1)
