"""Run by test_neighbours.py, under this folder's settings."""

import pytest
from concurrency.exceptions import RecordModifiedError
from django.core.files.uploadedfile import SimpleUploadedFile
from django.core.management import call_command
from django.db import transaction

import locking
from locking.testing import held_by_other
from locking.testing.forms import form_data
from tests.admin.clients import Browser, text_of, url_of
from tests.adoption.neighbours.models import Book, Leaflet, Member, Poem, Post, Shelf, Song, Story

pytestmark = pytest.mark.django_db


@pytest.fixture
def book():
    return Book.objects.create(title="First")


@pytest.fixture
def ann():
    return Browser(Member.objects.create(email="ann@example.org", is_superuser=True))


@pytest.fixture
def ben():
    return Browser(Member.objects.create(email="ben@example.org", is_superuser=True))


def test_the_checks_pass():
    call_command("check", fail_level="WARNING")


def test_a_custom_user_holds_a_row(book, ann):
    ann.open(book, "admin")
    [holder] = locking.holders(book)
    assert (holder.label, holder.user_id) == ("ann@example.org", ann.user.pk)
    call_command("break_locks", "--no-input", "--user", "Ann@example.org")
    assert not locking.is_locked(book)


def test_history_records_saves_and_a_revert_obeys_leases(book, ann, ben):
    assert ann.open(book, "admin").save(title="Second").status_code == 302
    first, second = book.history.order_by("history_id")
    assert (second.history_user, second.version) == (ann.user, Book.objects.get().version)
    revert = f"{url_of(book, 'history', 'admin')}{first.history_id}/"
    form = form_data(ben.get(revert).content.decode())
    tab = ann.open(book, "admin")
    assert "held by ann@example.org" in text_of(ben.post(revert, form, follow=True))
    tab.save("_cancel")
    older = Book.objects.get()
    assert ben.post(revert, form).status_code == 302
    assert (Book.objects.get().title, book.history.count()) == ("First", 3)
    with pytest.raises(locking.ObjectOutdated):
        older.save()


def test_an_import_obeys_leases_and_versions_and_an_export_needs_neither(book, ann):
    base = url_of(book, "changelist", "admin")

    def preview(csv):
        upload = SimpleUploadedFile("books.csv", csv.encode())
        return ann.post(base + "import/", {"format": 0, "resource": 0, "import_file": upload})

    def confirm(page):
        return ann.post(base + "process_import/", page.context["confirm_form"].initial, follow=True)

    with held_by_other(book):
        fields = {f"bookresource_{name}": "on" for name in ("id", "version", "title")}
        exported = ann.post(
            base + "export/", {"format": 0, "resource": 0, **fields}
        ).content.decode()
        assert "is held by 'Someone else'" in text_of(
            preview(exported.replace("First", "Imported"))
        )
    edited = exported.replace("First", "Imported")
    assert "1 updated" in text_of(confirm(preview(edited)))
    assert Book.objects.get().title == "Imported"
    assert "has changed since it was read" in text_of(preview(edited))


def test_a_model_with_django_concurrency_alone_works_as_before_and_in_the_admin(ann):
    shelf = Shelf.objects.create(name="a")
    tab = ann.open(shelf, "admin")
    Shelf.objects.get().save()
    with pytest.raises(RecordModifiedError), transaction.atomic():
        shelf.save()
    assert tab.save(name="b").status_code == 302
    assert Shelf.objects.get().name == "b"


TAGGING = [
    lambda tags: tags.add("blue"),
    lambda tags: tags.remove("red"),
    lambda tags: tags.set(["blue"]),
    lambda tags: tags.clear(),
]


@pytest.mark.parametrize("model", [Post, Story, Poem, Song])
@pytest.mark.parametrize("change", TAGGING)
def test_tags_are_part_of_their_row(model, change):
    row = model.objects.create()
    row.tags.add("red")
    older = model.objects.prefetch_related("tags").get()
    with held_by_other(row), pytest.raises(locking.LockNotAvailable):
        change(row.tags)
    assert [tag.name for tag in row.tags.through.tag_model().objects.all()] == ["red"]
    assert list(row.tags.names()) == ["red"]
    change(row.tags)
    with pytest.raises(locking.ObjectOutdated):
        older.save()
    row.save()
    row.delete()
    assert not model.tags.through.objects.exists()


@pytest.mark.parametrize("change", TAGGING)
def test_tags_move_the_revision_of_a_plain_model(change):
    leaflet = Leaflet.objects.create()
    leaflet.tags.add("red")
    before = locking.revision(leaflet)
    change(leaflet.tags)
    assert locking.revision(leaflet) != before
