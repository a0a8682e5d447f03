"""An overridden ``save()`` or ``delete()`` is all or nothing, with whatever else it writes."""

import inspect
from functools import partial

import pytest
from concurrency.exceptions import RecordModifiedError
from django.apps import apps
from django.db import connections, models
from django.test.utils import isolate_apps

import locking
from locking import LockBackendError, LockNotAvailable, ObjectOutdated
from locking.guards.overrides import enclose_model
from locking.models import LockableModel, LockableQuerySet
from locking.signals import lease_refused
from locking.testing import held_by_other
from tests.guards.test_commits import follow_the_advice
from tests.receivers import receiving, swallow_an_orm_error
from tests.testapp.models import Folder, Ordered, Quote, Step, Tag

pytestmark = pytest.mark.django_db(databases=["default", "other"])


@pytest.fixture
def steps():
    return [Step.objects.create(position=position) for position in range(3)]


def positions(using="default"):
    return list(Step.objects.using(using).order_by("pk").values_list("position", flat=True))


def move_to_front(step):
    step.position = 0
    step.save()


@pytest.mark.parametrize(
    ("write", "result"),
    [
        (move_to_front, [1, 0, 2]),
        (Step.delete, [0, 1]),
        (lambda step: Step.objects.filter(pk__lte=step.pk).delete(), [0]),
    ],
    ids=["save", "delete", "queryset"],
)
def test_a_refusal_leaves_nothing_and_a_second_try_does_it_all(steps, write, result):
    with held_by_other(steps[1]), pytest.raises(LockNotAvailable):
        write(steps[1])
    assert positions() == [0, 1, 2]
    write(steps[1])
    assert positions() == result


def test_so_does_an_outdated_copy(steps):
    Step.objects.get(pk=steps[1].pk).save()
    with pytest.raises(ObjectOutdated):
        move_to_front(steps[1])
    assert positions() == [0, 1, 2]


@pytest.mark.parametrize("how", ["routed", "by name", "by position"])
def test_the_transaction_is_in_the_database_that_is_written(how):
    first, _ = (Step.objects.using("other").create(position=n) for n in range(2))
    delete = {
        "routed": first.delete,
        "by name": partial(Step(pk=first.pk, position=0).delete, using="other"),
        "by position": partial(Step(pk=first.pk, position=0).delete, "other"),
    }[how]
    with held_by_other(first), pytest.raises(LockNotAvailable):
        delete()
    assert positions("other") == [0, 1]


@pytest.fixture
def overriding():
    """Return a function that gives ``Step`` a further ``save()``, in a proxy."""
    with isolate_apps("tests.testapp"):

        def make(save):
            class Further(Step):
                class Meta:
                    app_label, proxy = "testapp", True

                def save(self, **kwargs):
                    save(self, partial(super().save, **kwargs))

            return Further

        yield make


def test_a_failure_after_super_takes_the_save_back(overriding):
    def save(step, save_as_usual):
        save_as_usual()
        step.problem = "kept for the caller"
        raise KeyError

    step = overriding(save)(position=0)
    with pytest.raises(KeyError):
        step.save()
    assert (positions(), step.pk, step.problem) == ([], None, "kept for the caller")


def test_an_override_that_swallows_a_database_error_does_not_return(overriding):
    model = overriding(lambda step, save: (save(), swallow_an_orm_error()))
    with pytest.raises(LockBackendError, match="nothing was stored"):
        model.objects.create(position=0)


@pytest.mark.django_db(transaction=True)
def test_its_first_statement_may_fail_in_a_block_of_its_own(overriding):
    overriding(lambda step, save: (follow_the_advice(), save())).objects.create(position=7)
    assert positions() == [7]


def test_an_override_may_still_handle_a_refusal_itself(steps, overriding):
    def save(step, save_as_usual):
        try:
            save_as_usual()
        except LockNotAvailable:
            with locking.unguarded():
                save_as_usual()

    step = overriding(save).objects.get(pk=steps[1].pk)
    with held_by_other(step):
        move_to_front(step)
    assert positions() == [1, 0, 2]


def test_an_override_that_goes_round_the_guard_is_still_version_checked(steps, overriding):
    step = overriding(lambda step, _: models.Model.save_base(step)).objects.get(pk=steps[0].pk)
    steps[0].save()
    with pytest.raises(RecordModifiedError):
        step.save()


def test_a_unit_of_work_flushes_what_a_failed_save_left_unsaved(steps, overriding):
    failures = [KeyError()]

    def save(step, save_as_usual):
        save_as_usual()
        if failures:
            raise failures.pop()

    with locking.UnitOfWork() as work:
        step = work.get(overriding(save), pk=steps[1].pk)
        with pytest.raises(KeyError):
            move_to_front(step)
    assert positions() == [1, 0, 2]


def test_a_chain_of_overrides_costs_one_savepoint(overriding):
    depths = []
    model = overriding(lambda step, save: (save(), depths.append(step.depth)))
    model.objects.create(position=0)
    assert depths == [Step.objects.create(position=1).depth]


@isolate_apps("tests.testapp")
def test_mixins_keep_their_order_and_methods_their_marks():
    calls = []

    class Library:
        def delete(self, force=False):
            calls.append("library")
            super().delete()

    class Last(models.Model):
        class Meta:
            abstract = True

        def delete(self):
            calls.append("last")

    class Parent(Library, LockableModel):
        class Meta:
            app_label = "testapp"

    class Child(Parent, Last):
        class Meta:
            app_label = "testapp"

    Child().delete()
    assert calls == ["library", "last"]
    assert list(inspect.signature(Child.delete).parameters) == ["self", "force"]
    assert Child.delete.alters_data
    assert not hasattr(Step.objects, "delete")
    assert Parent.save is models.Model.save


def test_a_method_that_a_library_patches_later_is_enclosed_too(steps, monkeypatch):
    def patched(step, original=Step.save):
        Tag.objects.create()
        original(step)

    monkeypatch.setattr(Step, "save", patched)
    enclose_model(Step, LockableModel)
    with held_by_other(steps[0]), pytest.raises(LockNotAvailable):
        steps[0].save()
    assert not Tag.objects.exists()


def test_an_override_may_choose_the_database_where_the_default_is_unusable(overriding, monkeypatch):
    model = overriding(lambda step, save: save(using="other"))
    monkeypatch.setattr(connections["default"], "vendor", "unknown")
    model(position=7).save()
    assert positions("other") == [7]


def test_a_flag_that_a_refused_override_set_is_gone(steps, overriding):
    def save(step, save_as_usual):
        step.has_shifted = True
        save_as_usual()

    step = overriding(save).objects.get(pk=steps[0].pk)
    with held_by_other(step), pytest.raises(LockNotAvailable):
        step.save()
    assert not hasattr(step, "has_shifted")


def test_a_record_of_the_refusal_is_not_rolled_back_with_the_override(steps):
    with (
        receiving(lease_refused, lambda **facts: Tag.objects.create(), None),
        held_by_other(steps[0]),
        pytest.raises(LockNotAvailable),
    ):
        steps[0].save()
    assert Tag.objects.count() == 1


@pytest.mark.django_db(transaction=True, databases=["default", "other"])
def test_what_an_override_has_committed_in_another_database_stays_on_the_instance(overriding):
    model = overriding(lambda step, save: (save(using="other"), 1 / 0))
    step = model(position=7)
    with pytest.raises(ZeroDivisionError):
        step.save()
    assert step.pk == Step.objects.using("other").get().pk


def test_a_plain_models_delete_is_enclosed_if_its_cascade_can_be_refused(monkeypatch):
    def delete(folder):
        Tag.objects.create()
        models.Model.delete(folder)

    monkeypatch.setattr(Folder, "delete", delete, raising=False)
    monkeypatch.setattr(Quote, "delete", delete, raising=False)
    apps.get_app_config("locking").ready()
    folder = Folder.objects.create()
    with held_by_other(folder.docs.create()), pytest.raises(LockNotAvailable):
        folder.delete()
    assert not Tag.objects.exists()
    assert Quote.delete is delete


def test_an_override_that_deletes_through_a_queryset_is_still_refused_a_stale_copy(monkeypatch):
    step = Step.objects.create(position=1)
    monkeypatch.setattr(Ordered, "delete", lambda self: LockableQuerySet(Step).delete())
    Step.objects.update(position=2)
    with pytest.raises(ObjectOutdated):
        step.delete()
    assert Step.objects.get().delete()[0] == 1
