"""One caller, with no rival, meets no conflict. A rival's change is still never overwritten."""

from contextlib import suppress

import pytest
from django.db import connection, transaction
from django.db.models import F, QuerySet
from django.db.models.signals import post_save, pre_delete, pre_save

import locking
from locking import ObjectOutdated
from locking.guards.requests import writing_for_request
from locking.rows import own_moves
from tests.connections import elsewhere
from tests.receivers import receiving
from tests.testapp.models import (
    Account,
    AnnualReport,
    Doc,
    Event,
    Person,
    Report,
    Section,
    Step,
    Tag,
)

pytestmark = pytest.mark.django_db


MOVES = {
    "update": lambda doc: Doc.objects.filter(pk=doc.pk).update(count=F("count") + 1),
    "bulk_update": lambda doc: Doc.objects.bulk_update([Doc(pk=doc.pk)], ["count"]),
    "another copy": lambda doc: Report.objects.get(pk=doc.pk).save(),
    "a part": lambda doc: Doc.objects.get(pk=doc.pk).sections.create(),
}


class TestInsideItsOwnSave:
    @pytest.fixture
    def doc(self):
        return Doc.objects.get(pk=Report.objects.create().pk)

    @pytest.mark.parametrize("signal", [pre_save, post_save])
    @pytest.mark.parametrize("name", MOVES)
    def test_a_copy_follows_what_its_receivers_do(self, doc, signal, name):
        with receiving(signal, lambda instance, **_: MOVES[name](instance), Doc):
            doc.save()
        assert doc.version == Doc.objects.get().version

    def test_so_does_a_new_instance(self):
        with receiving(post_save, lambda instance, **_: MOVES["update"](instance), Doc):
            doc = Doc.objects.create()
        assert doc.version == Doc.objects.get().version

    def test_it_goes_back_with_a_part_of_the_save_that_is_rolled_back(self, doc):
        def receiver(instance, **kwargs):
            with suppress(ZeroDivisionError), receiving(post_save, lambda **_: 1 / 0, Report):
                MOVES["another copy"](instance)

        with receiving(post_save, receiver, Doc):
            doc.save()
        assert doc.version == Doc.objects.get().version

    @pytest.mark.parametrize("signal", [pre_save, post_save])
    def test_a_savepoint_of_the_receivers_own_may_take_the_move_back(self, doc, signal):
        def receiver(instance, **kwargs):
            with transaction.atomic():
                MOVES["update"](instance)
                MOVES["update"](instance)
                transaction.set_rollback(True)

        with receiving(signal, receiver, Doc):
            doc.save()
        doc.save()
        assert doc.version == Doc.objects.get().version

    @pytest.mark.parametrize("method", ["save", "delete"])
    @pytest.mark.parametrize("outdated", [False, True])
    def test_an_override_may_update_its_own_row_first(self, monkeypatch, method, outdated):
        step = Step.objects.create(position=2)
        if outdated:
            Step.objects.update(position=2)
        monkeypatch.setattr(Step, "shift", lambda *_: Step.objects.update(position=9))
        step.position = 1
        with pytest.raises(ObjectOutdated) if outdated else transaction.atomic():
            getattr(step, method)()
        expected = [2] if outdated else {"save": [1], "delete": []}[method]
        assert list(Step.objects.values_list("position", flat=True)) == expected

    def test_a_delete_that_a_receiver_prepares_goes_through(self, doc):
        with receiving(pre_delete, lambda instance, **_: MOVES["update"](instance), Doc):
            doc.delete()
        assert not Doc.objects.exists()

    def test_a_copy_does_not_follow_the_save_of_another_row(self, doc):
        with receiving(post_save, lambda **_: MOVES["update"](doc), Account):
            Account.objects.create()
        with pytest.raises(ObjectOutdated):
            doc.save()


class TestAChildOverItsParent:
    @pytest.mark.parametrize("force_insert", [True, False])
    def test_of_a_current_copy(self, doc, force_insert):
        report = Report(doc_ptr=doc)
        report.save(force_insert=force_insert)
        assert report.version == doc.version == Doc.objects.get().version
        annual = AnnualReport(report_ptr=report)
        annual.save(force_insert=force_insert)
        assert annual.version == report.version == AnnualReport.objects.get().version

    def test_that_has_all_of_its_values(self, doc):
        Report(doc_ptr=doc, title=doc.title, version=doc.version).save()
        assert doc.version == Doc.objects.get().version

    @pytest.mark.parametrize("link", ["doc_ptr", "pk"])
    def test_not_of_an_outdated_copy_or_a_bare_key(self, doc, link):
        Doc.objects.update(title="theirs")
        with pytest.raises(ObjectOutdated) as refusal:
            Report.objects.create(**{link: doc if link == "doc_ptr" else doc.pk})
        assert refusal.value.current.title == Doc.objects.get().title == "theirs"


class TestTheInstancesOfAnUpsert:
    def upsert(self, accounts, fields):
        target = connection.features.supports_update_conflicts_with_target
        Account.objects.bulk_create(
            accounts,
            update_conflicts=True,
            update_fields=fields,
            unique_fields=["name"] if target else None,
        )

    def test_can_be_saved_if_they_match_their_rows(self):
        Account.objects.create(name="a")
        self.upsert(accounts := [Account(name="a", balance=1)], ["balance"])
        accounts[0].balance = 2
        accounts[0].save()
        assert Account.objects.get().balance == 2

    def test_can_always_write_named_fields_again_but_not_those_they_never_read(self):
        Account.objects.create(name="a", balance=5)
        accounts = [Account(name="a")]
        for _ in range(2):
            self.upsert(accounts, ["name"])
        Account.objects.bulk_update(accounts, ["name"])
        with pytest.raises(ObjectOutdated):
            accounts[0].save()
        assert Account.objects.get().balance == 5

    def test_as_can_those_that_an_insert_passed_over(self):
        accounts = [Account(pk=Account.objects.create().pk, balance=1)]
        Account.objects.bulk_create(accounts, ignore_conflicts=True)
        Account.objects.bulk_update(accounts, ["balance"])
        assert Account.objects.get().balance == 1

    def test_are_copies_like_any_once_they_are_read(self):
        QuerySet(Account).bulk_create([Account(pk=1)])
        QuerySet(Account).update(version=0)
        Account.objects.bulk_create([account := Account(pk=1)], ignore_conflicts=True)
        account.refresh_from_db()
        Account.objects.update(balance=5)
        with pytest.raises(ObjectOutdated):
            Account.objects.bulk_update([account], ["balance"])


class TestDeletingTheFarSideOfALink:
    @pytest.fixture(params=["tags", "skills", "hobbies"])
    def near(self, request):
        near = (Doc if request.param == "tags" else Person).objects.create()
        near.links = getattr(near, request.param)
        near.links.add(Tag.objects.create(), Tag.objects.create())
        return near

    @pytest.mark.parametrize(
        "use",
        [
            lambda near: near.save(),
            lambda near: near.delete(),
            lambda near: locking.acquire(near, owner=locking.Owner()),
            lambda near: (near.links.create(), near.save()),
        ],
    )
    def test_moves_the_version_and_yet_strands_no_copy(self, near, use):
        before = locking.revision(near)
        Tag.objects.first().delete()
        Tag.objects.all().delete()
        assert locking.revision(near) != before
        use(near)

    @pytest.mark.parametrize("first", [True, False])
    def test_hides_no_real_change(self, near, first):
        steps = [type(near).objects.all().first().save, Tag.objects.all().delete]
        for step in steps if first else reversed(steps):
            step()
        with pytest.raises(ObjectOutdated):
            near.save()

    def test_deleting_the_link_itself_outdates_a_copy_that_it_was_not_made_through(self, near):
        near.links.through.objects.all().delete()
        with pytest.raises(ObjectOutdated):
            near.save()

    @pytest.mark.django_db(transaction=True)
    def test_is_a_change_when_somebody_else_does_it(self, near):
        elsewhere(Tag.objects.all().delete)
        with pytest.raises(ObjectOutdated):
            near.save()

    def test_is_a_change_to_the_next_request_on_the_connection(self, near, client):
        Tag.objects.all().delete()
        client.get("/nowhere/")
        with pytest.raises(ObjectOutdated):
            near.save()

    def test_is_remembered_within_a_limit(self, near, monkeypatch):
        monkeypatch.setattr(own_moves, "MAX_REMEMBERED", 1)
        for tag in Tag.objects.all():
            tag.delete()
        with pytest.raises(ObjectOutdated):
            near.save()


class TestAPartThatWasLoadedOnItsOwn:
    """As a form's ``save()`` may do, before it saves the whole."""

    @pytest.fixture
    def section(self, doc):
        return Section.objects.get(pk=doc.sections.create().pk)

    @pytest.mark.parametrize("write", ["save", "delete"])
    @pytest.mark.parametrize("whole_model", [False, True])
    def test_strands_no_copy_of_a_whole_that_the_caller_holds(
        self, doc, section, write, whole_model
    ):
        with locking.lock(Doc if whole_model else doc):
            before = locking.revision(doc)
            getattr(section, write)()
            assert locking.revision(doc) != before
            doc.save()

    def test_nor_of_a_held_one_that_an_expression_chose(self, doc):
        Section.objects.create(count=doc.pk)
        with locking.lock(doc):
            Section.objects.update(doc=F("count"))
            doc.save()

    def test_nor_of_one_that_a_door_has_locked(self, doc, section):
        with writing_for_request("default") as write:
            write.rows.claim(existing=[doc])
            section.save()
            doc.save()

    def test_hides_no_change_to_the_whole_itself(self, doc, section):
        with locking.lock(doc):
            section.save()
            Doc.objects.update(title="newer")
            section.save()
            with pytest.raises(ObjectOutdated):
                doc.save()

    def test_outdates_a_whole_that_is_not_held(self, doc, section):
        with locking.lock(Doc.objects.create()):
            section.save()
            with pytest.raises(ObjectOutdated):
                doc.save()


def test_set_related_order():
    event = Event.objects.create()
    first, second = (event.cues.create().pk for _ in range(2))
    event.set_cue_order([second, first])
    assert list(event.get_cue_order()) == [second, first]
    event.save()
