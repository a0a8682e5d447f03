"""Bookkeeping columns. What each write does under each lease is in test_every_door.py."""

import copy
import pickle
from types import SimpleNamespace

import pytest
from django.contrib.auth.models import update_last_login
from django.db import models, transaction
from django.db.models import F
from django.db.models.signals import post_save
from django.test.utils import isolate_apps

import locking
from locking.models import LockableModel
from locking.rows.baselines import unchanged_fields
from locking.rows.exempt import exempt_fields
from locking.rows.values import same
from locking.testing import held_by_other
from tests.connections import together
from tests.receivers import receiving
from tests.testapp.models import Account, Article, Feature, Folder, Reader

pytestmark = pytest.mark.django_db


def count_a_view():
    Article.objects.update(views=F("views") + 1)


def stored(name="views"):
    return getattr(Article.objects.get(), name)


def refreshed(article, **options):
    count_a_view()
    article.refresh_from_db(**options)
    return article


def after(write):
    def prepare(article):
        article.views = 7
        write(article)
        return article

    return prepare


def reloaded_by_a_lock(article):
    Article.objects.update(title="theirs", views=3)
    with locking.lock(article, on_outdated="reload"):
        return article


COPIES = {
    "created": lambda article: article,
    "read": lambda article: Feature.objects.get(),
    "read through the parent": lambda article: Article.objects.get(),
    "only": lambda article: Feature.objects.only("title", "views").get(),
    "loaded late": lambda a: [c for c in Feature.objects.defer("views") if c.views == 0].pop(),
    "refreshed": refreshed,
    "partly refreshed": lambda article: refreshed(article, fields=["views"]),
    "refreshed by a queryset": lambda a: refreshed(a, from_queryset=Feature.objects.defer("title")),
    "made by its child": lambda article: Feature.objects.get().article_ptr,
    "pickled": lambda article: pickle.loads(pickle.dumps(article)),
    "copied": copy.copy,
    "saved": after(lambda article: article.save()),
    "partly saved": after(lambda article: article.save(update_fields=["views"])),
    "bulk_update": after(lambda article: Feature.objects.bulk_update([article], ["views"])),
    "mixed bulk_update": after(lambda a: Feature.objects.bulk_update([a], ["views", "title"])),
    "reloaded by a lock": reloaded_by_a_lock,
}


@pytest.mark.parametrize("name", COPIES)
def test_a_full_save_never_undoes_a_counter(name):
    article = COPIES[name](Feature.objects.create())
    count_a_view()
    Feature.objects.update(shares=5)
    expected, article.title = stored(), "new"
    article.save()
    assert (stored(), stored("title"), Feature.objects.get().shares) == (expected, "new", 5)


def test_nor_after_bulk_create_or_in_a_unit_of_work():
    [article] = Article.objects.bulk_create([Article(pk=1)])
    count_a_view()
    article.save()
    with locking.UnitOfWork() as work:
        work.get(Article, pk=1).title = "new"
        count_a_view()
    assert (stored(), stored("title")) == (2, "new")


def test_a_full_save_writes_what_the_copy_has_changed():
    article = Article.objects.create()
    for views in (5, 0):
        article.views = views
        article.readers.append(views)
        article.save()
        assert stored() == views
    assert stored("readers") == [5, 0]


def test_naming_a_field_writes_it_changed_or_not():
    article = Article.objects.create()
    count_a_view()
    article.save(update_fields=["views", "title"])
    assert stored() == 0


def test_what_a_refused_save_or_a_receiver_left_unstored_is_still_written():
    article = Article.objects.create()
    article.views = 1
    with pytest.raises(ZeroDivisionError), receiving(post_save, lambda **_: 1 / 0, Article):
        article.save()
    with receiving(post_save, lambda instance, **_: instance.readers.append(1), Article):
        article.save()
    article.save()
    assert (stored(), stored("readers")) == (1, [1])


@pytest.mark.django_db(databases=["default", "other"])
def test_a_copy_takes_all_its_values_to_another_row_or_database():
    article, other = Article.objects.create(views=3), Article.objects.create()
    Article.objects.using("other").create(pk=article.pk)
    with locking.overwriting():
        copy.copy(article).save(using="other")
        article.pk = other.pk
        article.save()
    assert Article.objects.using("other").get().views == Article.objects.last().views == 3


def test_an_exempt_foreign_key_changes_under_a_lease():
    article, folder = Article.objects.create(), Folder.objects.create()
    with held_by_other(article):
        folder.articles.add(article)
        assert stored("last_folder") == folder
        folder.delete()
    assert (stored("last_folder"), stored("version")) == (None, article.version)


def test_and_its_copy_knows_what_a_related_manager_has_stored():
    article, folder = Article.objects.create(), Folder.objects.create()
    folder.articles.add(article)
    article.last_folder = None
    article.save()
    assert stored("last_folder") is None
    folder.articles.set([article])
    folder.articles.remove(article)
    article.last_folder = folder
    article.save()
    assert stored("last_folder") == folder
    folder.articles.clear()
    with held_by_other(article), pytest.raises(locking.LockNotAvailable):
        folder.articles.add(article, bulk=False)
    assert Folder.objects.get() == folder


@pytest.mark.parametrize(
    "write",
    [
        lambda article: article.save(update_fields=["views"]),
        lambda article: Article.objects.bulk_update([article], ["views"]),
    ],
)
def test_a_value_whose_write_was_rolled_back_is_written_again(write):
    article = Article.objects.create()
    article.views = 7
    with transaction.atomic():
        write(article)
        transaction.set_rollback(True)
    article.save()
    assert stored() == 7


def test_a_value_that_the_field_computes_is_written(monkeypatch):
    article = Article.objects.create(title="four")
    field = Article._meta.get_field("views")
    monkeypatch.setattr(field, "pre_save", lambda instance, add: len(instance.title))
    article.save()
    assert stored() == 4


@isolate_apps("tests.testapp")
def test_a_parents_copy_spares_a_column_that_only_its_child_exempts():
    class Parent(LockableModel):
        hits = models.IntegerField()
        Meta = type("Meta", (), {"app_label": "testapp"})

    class Proxy(Parent):
        lock_exempt = ["hits"]
        Meta = type("Meta", (), {"app_label": "testapp", "proxy": True})

    assert [field.name for field in unchanged_fields(Parent(1, 5), "default")] == ["hits"]
    assert exempt_fields(Parent) == {}


def test_values_that_compare_item_by_item():
    class Array(tuple):
        __hash__ = None

        def __eq__(self, other):
            pairs = zip(self, other, strict=True)
            return SimpleNamespace(all=lambda: {a == b for a, b in pairs} == {True})

    assert same(Array([1, 2]), Array([1, 2]))
    assert not same(Array([1, 2]), Array([1, 3]))
    assert not same(Array([1, 2]), Array([1, 2, 3]))


def test_a_user_can_log_in_while_their_record_is_held():
    reader = Reader.objects.create()
    with held_by_other(reader):
        update_last_login(None, Reader.objects.get())
    reader.save()
    assert Reader.objects.get().last_login


def test_names_add_up_along_inheritance():
    assert {field.name for field in exempt_fields(Feature).values()} == {
        "views",
        "readers",
        "last_folder",
        "shares",
    }


def test_it_costs_one_statement_and_other_models_nothing(statements):
    article = Article.objects.create()
    with statements() as sent:
        count_a_view()
        article.save(update_fields=["views"])
    assert len([sql for sql in sent if "testapp" in sql or "lease" in sql]) == 2
    assert Account.__init__ is models.Model.__init__


@pytest.mark.django_db(transaction=True)
def test_no_count_is_lost_beside_an_editor(long_patience):
    article = Article.objects.create()

    def count():
        for _ in range(20):
            count_a_view()

    def edit():
        with locking.lock(article):
            for _ in range(20):
                article.save()

    together(count, count, edit)
    assert stored() == 40
