"""Any manager is guarded as it is, and a lockable model has the managers that a plain one would."""

import pickle

import pytest
from django.db import models
from django.db.migrations.state import ModelState
from django.db.models.sql import Query
from django.test.utils import isolate_apps

from locking import LockNotAvailable, ObjectOutdated
from locking.models import LockableModel, LockableQuerySet
from locking.testing import held_by_other
from tests.testapp.models import Account, Doc, Person, Section, Tag

pytestmark = pytest.mark.django_db


def managers_of(base, arrange):
    def define(name, *bases, meta=None, **attributes):
        options = type("Meta", (), {"app_label": "testapp", **(meta or {})})
        return type(name, bases, {"__module__": __name__, "Meta": options, **attributes})

    with isolate_apps("tests.testapp"):
        library = define(
            "Library",
            models.Model,
            meta={"abstract": True, "base_manager_name": "everything"},
            objects=Person.objects.__class__(),
            everything=LockableQuerySet.as_manager(),
        )
        base = define("Base", base, meta={"abstract": True})
        model = arrange(define, base, library)
        named = [*model._meta.managers, model._default_manager, model._base_manager]
        in_migrations = [name for name, _ in ModelState.from_model(model).managers]
        return [(m.name, type(m).__name__) for m in named], in_migrations


@pytest.mark.parametrize(
    "arrange",
    [
        lambda define, base, library: define("A", base),
        lambda define, base, library: define("A", base, live=models.Manager()),
        lambda define, base, library: define("A", library, base),
        lambda define, base, library: define("A", base, library),
        lambda define, base, library: define("B", define("A", library, base)),
    ],
)
def test_the_base_class_changes_no_manager(arrange):
    assert managers_of(LockableModel, arrange) == managers_of(models.Model, arrange)


@isolate_apps("tests.testapp")
def test_objects_is_there_beside_managers_of_other_names():
    class Post(LockableModel):
        live = models.Manager()

        class Meta:
            app_label = "testapp"

    assert (Post.objects.model, Post._default_manager.name) == (Post, "live")


def test_managers_and_querysets_pickle(doc):
    assert list(pickle.loads(pickle.dumps(Doc.objects)).all()) == [doc]
    with held_by_other(doc), pytest.raises(LockNotAvailable):
        pickle.loads(pickle.dumps(Doc.objects.all())).update(count=1)


@pytest.mark.parametrize("base", [models.QuerySet, LockableQuerySet])
def test_a_queryset_class_made_on_the_fly_is_guarded_with_all_that_it_does(doc, base):
    class Logging(base):
        def update(self, **values):
            Tag.objects.create()
            return super().update(**values)

    with held_by_other(doc), pytest.raises(LockNotAvailable):
        Logging(Doc).update(count=1)
    assert not Tag.objects.exists()


def test_a_manager_that_builds_its_own_queryset_is_guarded():
    person = Person.objects.create()
    with held_by_other(person), pytest.raises(LockNotAvailable):
        Person.everyone.filter(hidden=False).update(hidden=True)


def test_a_bare_queryset_is_the_way_past(doc):
    with held_by_other(doc):
        assert models.QuerySet(Doc).update(count=1) == 1
    assert Doc.objects.get().version == doc.version


def test_other_models_pass_straight_through(statements):
    with statements() as sent:
        Tag.objects.update(name="a")
    assert len(sent) == 1


def test_an_update_writes_the_rows_that_a_library_hides_from_selects_alone():
    class Hiding(Query):
        def get_compiler(self, *args, **kwargs):
            self.add_q(models.Q(balance=0))
            return super().get_compiler(*args, **kwargs)

    account = Account.objects.create(balance=1)
    assert LockableQuerySet(Account, Hiding(Account)).update(balance=2) == 1
    with pytest.raises(ObjectOutdated):
        account.save()


@pytest.mark.parametrize(
    ("narrow", "deferred"),
    [
        (lambda rows: rows.only("name"), {"balance"}),
        (lambda rows: rows.only("name").defer("name"), set()),
        (lambda rows: rows.only("name").defer("name", "balance"), {"balance"}),
        (lambda rows: rows.defer("name").only("name"), set()),
        (lambda rows: rows.defer("version"), set()),
    ],
)
def test_only_and_defer_mean_what_they_did_and_load_the_version(narrow, deferred):
    Account.objects.create()
    assert narrow(Account.objects.all()).get().get_deferred_fields() == deferred


def test_a_narrowly_joined_copy_has_its_version(doc):
    doc.sections.create()
    joined = Section.objects.select_related("doc").only("doc__title").get().doc
    joined.save()
    with pytest.raises(ObjectOutdated):
        doc.save()


@pytest.mark.parametrize("option", ["default_manager_name", "base_manager_name"])
@isolate_apps("tests.testapp")
def test_meta_may_name_objects_without_declaring_it(option):
    class Post(LockableModel):
        live = models.Manager()
        Meta = type("Meta", (), {"app_label": "testapp", option: "objects"})

    assert getattr(Post._meta, option.removesuffix("_name")).name == "objects"


def test_a_manager_class_that_is_made_late_is_guarded(doc):
    class Late(models.Manager):
        def get_queryset(self):
            return models.QuerySet(Doc)

    with held_by_other(doc), pytest.raises(LockNotAvailable):
        Late().update(count=1)
