"""With no rival, a lockable model does what Django does, even with bad input."""

import pytest
from django.db import connection
from django.db.models.signals import post_save, pre_save

from locking.guards.overrides import enclose_model
from locking.models import LockableModel
from tests.receivers import receiving
from tests.testapp.models import Account, Doc, DocProxy, Folder, Report, Tag

pytestmark = pytest.mark.django_db


@pytest.mark.parametrize("signal", [pre_save, post_save])
@pytest.mark.parametrize(
    ("write", "named"),
    [
        (lambda rows: rows.get().save(update_fields=["title"]), {"title"}),
        (lambda rows: rows.get().save(update_fields=["pages"]), {"pages"}),
        (lambda rows: rows.get().save(update_fields=["title", "version"]), {"title", "version"}),
        (lambda rows: rows.get().save(update_fields=["version"]), {"version"}),
        (lambda rows: rows.only("title").get().save(), {"title"}),
    ],
)
def test_receivers_see_the_fields_that_were_given_and_the_version_moves(signal, write, named):
    report, seen = Report.objects.create(), []
    with receiving(signal, lambda update_fields, **_: seen.append(update_fields), Report):
        write(Report.objects.all())
    assert seen == [named]
    assert Doc.objects.get().version > report.version


def test_update_or_create_does_not_name_the_version(doc):
    seen = []
    with receiving(post_save, lambda update_fields, **_: seen.append(update_fields), Doc):
        Doc.objects.update_or_create(defaults={"title": "new"})
    assert seen == [{"title"}]


def test_a_tracker_around_save_base_learns_that_the_version_is_clean_again(doc, monkeypatch):
    tracked, received = [], []

    def save_base(self, **kwargs):
        tracked.append(kwargs["update_fields"])
        Doc.save_base(self, **kwargs)

    monkeypatch.setattr(DocProxy, "save", Doc.save)  # So that its enclosure is undone too.
    monkeypatch.setattr(DocProxy, "save_base", save_base)
    enclose_model(DocProxy, LockableModel)
    with receiving(post_save, lambda update_fields, **_: received.append(update_fields), DocProxy):
        DocProxy.objects.get().save(update_fields=["title"])
    assert (tracked, received) == ([{"title", "version"}], [{"title"}])


def upsert_on(name):
    def upsert(model):
        options = {"update_conflicts": True, "update_fields": ["name"], "unique_fields": [name]}
        model.objects.bulk_create([model()], **options)

    return upsert


@pytest.mark.parametrize(
    "write",
    [
        lambda model: model.objects.create(id="x"),
        lambda model: model.objects.create(id=()),
        lambda model: model(id="x").save(),
        lambda model: model(id="x").delete(),
        lambda model: model.objects.bulk_create([model(id="x")]),
        lambda model: model.objects.bulk_update([model(id="x")], ["name"]),
        lambda model: model.objects.bulk_update([model(id=1)], ["nothing"]),
        lambda model: model.objects.update(nothing=1),
        lambda model: model().save(force_insert=1),
        lambda model: model().save(force_insert=[]),
        lambda model: model().save(force_insert=(Folder,)),
        lambda model: model().save(force_update=True),
        lambda model: model().delete(),
        upsert_on("nothing"),
    ],
)
@pytest.mark.django_db(transaction=True)
def test_bad_input_raises_what_it_does_for_a_plain_model(write):
    with pytest.raises(Exception) as plain:  # noqa: PT011 (whatever Django raises)
        write(Tag)
    with pytest.raises(plain.type):
        write(Account)


@pytest.mark.parametrize("name", ["tags", "sections"])
def test_an_upsert_on_a_relation_is_djangos_error(name):
    if connection.features.supports_update_conflicts_with_target:
        expected = "concrete fields"
    else:
        expected = "does not support"
    with pytest.raises(Exception, match=expected):
        Doc.objects.bulk_create(
            [Doc()], update_conflicts=True, update_fields=["title"], unique_fields=[name]
        )


def test_remove_detaches_only_the_copies_whose_rows_it_wrote(monkeypatch):
    folder = Folder.objects.create()
    seen, hidden = folder.docs.create(), folder.docs.create(trashed=True)
    manager = folder.docs
    monkeypatch.setattr(type(manager), "get_queryset", lambda _: Doc.objects.filter(trashed=False))
    manager.remove(seen, hidden)
    seen.save()
    hidden.save()
    assert list(Doc.objects.filter(folder=folder)) == [hidden]
