"""Parts and links that name their whole by a generic key."""

import pytest
from django.contrib.contenttypes.models import ContentType
from django.db.models.signals import post_delete

import locking
from locking import LockNotAvailable
from locking.rows.tables import table_of
from locking.testing import held_by_other
from tests.connections import open_transaction, start, wait_until_blocked
from tests.receivers import receiving
from tests.testapp.models import Comment, Doc, Labelling, Photo, Sketch, Tag, Ticket

pytestmark = pytest.mark.django_db


@pytest.mark.parametrize(
    "write",
    [
        lambda photo: photo.comments.create().save(),
        lambda photo: photo.comments.get_or_create(text="new"),
        lambda photo: photo.comments.update_or_create(defaults={"text": "new"}),
        lambda photo: photo.comments.update(text="new"),
        lambda photo: photo.comments.all().delete(),
        lambda photo: photo.comments.clear(),
        lambda photo: photo.comments.set([Comment.objects.create()], bulk=False),
        lambda photo: Comment.objects.create(subject=photo),
        lambda photo: photo.labels.add(Tag()),
    ],
)
def test_the_whole_follows_a_write_that_is_made_through_it(write):
    photo = Photo.objects.create()
    photo.comments.create()
    before = photo.version
    write(photo)
    assert Photo.objects.get().version == photo.version > before


@pytest.mark.parametrize("model", [Photo, Ticket])
def test_a_lease_on_the_part_is_on_its_whole(model):
    whole = model.objects.create()
    comment = Comment.objects.create(subject=whole)
    for target in (comment, Comment):
        with held_by_other(target), pytest.raises(LockNotAvailable):
            whole.save()


def test_a_part_of_a_part_is_locked_after_both(doc):
    comment = Comment.objects.create(subject=doc.sections.create())
    with held_by_other(doc), pytest.raises(LockNotAvailable):
        comment.save()
    assert all(t.lock_order < table_of(Comment).lock_order for t in table_of(Comment).wholes)


def about(model, key):
    return {"content_type": ContentType.objects.get_for_model(model), "object_id": key}


@pytest.mark.parametrize(
    "subject",
    [
        dict,
        lambda: about(Tag, 1),
        lambda: about(Doc, "no key"),
        lambda: about(Doc, 404),
        lambda: about(Comment, Comment.objects.create().pk),
        lambda: {"content_type_id": 10**6, "object_id": "1"},
    ],
)
def test_a_part_with_no_whole_stands_alone(subject):
    comment = Comment.objects.create()
    Comment._base_manager.filter(pk=comment.pk)._update(
        [(Comment._meta.get_field(name), None, value) for name, value in subject().items()]
    )
    comment.refresh_from_db()
    with held_by_other(comment), pytest.raises(LockNotAvailable):
        comment.save()
    comment.save()
    assert comment.delete()[0] == 1


def test_deleting_the_whole_takes_its_parts_and_links():
    photo = Photo.objects.create()
    photo.comments.create()
    photo.labels.add(Tag())
    photo.delete()
    assert Comment.objects.count() == Labelling.objects.count() == 0


def test_a_plain_model_shares_the_table_of_links_unharmed():
    sketch, photo = Sketch.objects.create(pk=1), Photo.objects.create(pk=1)
    before = locking.revision(sketch)
    with held_by_other(photo):
        sketch.labels.add(Tag())
    assert locking.revision(sketch) != before
    photo.save()


@pytest.mark.only_on("postgresql", "mysql")
@pytest.mark.django_db(transaction=True)
@pytest.mark.parametrize("wide", [False, True])
def test_a_link_waits_for_a_grant_in_flight_and_is_then_refused(bob, long_patience, wide):
    photo, tag = Photo.objects.create(), Tag.objects.create()
    with open_transaction(lambda: locking.acquire(Photo if wide else photo, owner=bob)):
        adding = start(Labelling.objects.create, labelled=photo, tag=tag)
        wait_until_blocked(adding)
    with pytest.raises(LockNotAvailable):
        adding.result()


def test_a_note_can_be_left_about_a_row_that_is_being_deleted():
    def note(instance, **kwargs):
        Comment.objects.create(**about(Photo, instance.pk))

    with receiving(post_delete, note, Photo):
        Photo.objects.create().delete()
    orphan = Comment.objects.get()
    assert Comment.objects.bulk_update([orphan], ["object_id"]) == 1
