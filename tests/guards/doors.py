"""Every way in which the ORM can write a row, and what each does with a stale copy."""

import json
from dataclasses import dataclass

from asgiref.sync import async_to_sync
from django.core import serializers
from django.db import connection
from django.db.models import F

from locking import ObjectDeleted, ObjectOutdated
from locking.models import LockableQuerySet
from tests.testapp.models import (
    Comment,
    Doc,
    DocProxy,
    Feature,
    Folder,
    Hobby,
    Paragraph,
    Person,
    Photo,
    Report,
    Section,
    Skill,
    Tag,
)

# What a door does with an outdated or a deleted row.
CARRIES_VERSION = {"outdated": ObjectOutdated, "deleted": ObjectDeleted}
NEEDS_ROW = {"outdated": "moves", "deleted": ObjectDeleted}
MATCHES_ROWS = {"outdated": "moves", "deleted": "nothing"}
MAY_INSERT = {"outdated": "moves", "deleted": "inserts"}

DOORS = {}


@dataclass
class Door:
    prepare: object
    outcomes: dict
    model: type


def door(outcomes, model=Report):
    def register(prepare):
        DOORS[prepare.__name__] = Door(prepare, outcomes, model)
        return prepare

    return register


def awaited(method):
    async def call(*args, **kwargs):
        return await method(*args, **kwargs)

    return async_to_sync(call)


def changed(instance, **values):
    for name, value in (values or {"title": "new"}).items():
        setattr(instance, name, value)
    return instance


def rows(instance, model=None):
    return (model or type(instance)).objects.filter(pk=instance.pk)


def upsert(objs, **options):
    if connection.features.supports_update_conflicts_with_target:
        options["unique_fields"] = ["pk"]
    return Doc.objects.bulk_create(objs, update_conflicts=True, update_fields=["title"], **options)


def filed(row, field):
    """Put the row in a new folder."""
    folder = Folder.objects.create()
    changed(row, **{field: folder}).save()
    return folder


def tagged(row, relation="tags"):
    tag = Tag.objects.create()
    getattr(row, relation).add(tag)
    return tag


@door(CARRIES_VERSION)
def save(row):
    return changed(row).save


@door(CARRIES_VERSION)
def save_update_fields(row):
    return lambda: changed(row).save(update_fields=["title"])


@door(CARRIES_VERSION)
def save_force_update(row):
    return lambda: changed(row).save(force_update=True)


@door(CARRIES_VERSION)
def save_only(row):
    return changed(rows(row).only("title").get()).save


@door(CARRIES_VERSION)
def save_deferring_the_version(row):
    return changed(rows(row).defer("version", "data").get()).save


@door(CARRIES_VERSION)
def save_child_columns(row):
    return lambda: changed(row, pages=9).save(update_fields=["pages"])


@door(CARRIES_VERSION)
def save_through_parent(row):
    return changed(rows(row, Doc).get()).save


@door(CARRIES_VERSION)
def save_through_proxy(row):
    return changed(rows(row, DocProxy).get()).save


@door({"outdated": ObjectOutdated, "deleted": "inserts"})
def save_new_instance_with_the_key(row):
    return Doc(pk=row.pk, version=row.version, title="new").save


@door(CARRIES_VERSION)
def save_async(row):
    return awaited(changed(row).asave)


@door(MAY_INSERT)
def save_raw(row):
    fixture = [{"model": "testapp.doc", "pk": row.pk, "fields": {"title": "new"}}]
    return next(serializers.deserialize("json", json.dumps(fixture))).save


@door(CARRIES_VERSION)
def delete(row):
    return row.delete


@door(CARRIES_VERSION)
def delete_through_parent(row):
    return rows(row, Doc).get().delete


@door(CARRIES_VERSION)
def delete_through_proxy(row):
    return rows(row, DocProxy).get().delete


@door(CARRIES_VERSION)
def delete_keeping_parents(row):
    return lambda: row.delete(keep_parents=True)


@door(CARRIES_VERSION)
def delete_async(row):
    return awaited(row.adelete)


@door(MAY_INSERT)
def update_or_create(row):
    return lambda: Doc.objects.update_or_create(pk=row.pk, defaults={"title": "new"})


@door(MAY_INSERT)
def update_or_create_async(row):
    return lambda: awaited(Doc.objects.aupdate_or_create)(pk=row.pk, defaults={"count": 1})


@door(MATCHES_ROWS)
def update(row):
    return lambda: rows(row).update(count=F("count") + 1)


@door(MATCHES_ROWS)
def update_child_columns(row):
    return lambda: rows(row).update(pages=9)


@door(MATCHES_ROWS)
def update_through_parent(row):
    return lambda: rows(row, Doc).update(title="new")


@door(MATCHES_ROWS)
def update_naming_the_version(row):
    return lambda: rows(row, DocProxy).update(title="new", version=1)


@door(MATCHES_ROWS)
def update_async(row):
    return lambda: awaited(rows(row).aupdate)(title="new")


@door(MATCHES_ROWS)
def queryset_delete(row):
    return rows(row).delete


@door(MATCHES_ROWS)
def queryset_delete_async(row):
    return awaited(rows(row, Doc).adelete)


@door(CARRIES_VERSION)
def bulk_update(row):
    bystander = Report.objects.create()
    return lambda: Report.objects.bulk_update([changed(bystander), changed(row)], ["title"], 1)


@door(CARRIES_VERSION)
def bulk_update_naming_the_version(row):
    return lambda: Report.objects.bulk_update([changed(row)], ["title", "version"])


@door(CARRIES_VERSION)
def bulk_update_async(row):
    return lambda: awaited(Report.objects.abulk_update)([changed(row, pages=9)], ["pages"])


@door(CARRIES_VERSION)
def upsert_a_copy(row):
    copy = rows(row, Doc).get()
    return lambda: upsert([changed(copy)])


@door(MAY_INSERT)
def upsert_by_key(row):
    return lambda: upsert([Doc(pk=row.pk, title="new"), Doc(pk=row.pk + 1000)])


@door(NEEDS_ROW)
def reverse_add(row):
    folder = Folder.objects.create()
    return lambda: folder.docs.add(row)


@door(CARRIES_VERSION)
def reverse_add_one_by_one(row):
    folder = Folder.objects.create()
    return lambda: folder.docs.add(row, bulk=False)


@door(NEEDS_ROW)
def reverse_add_async(row):
    folder = Folder.objects.create()
    return lambda: awaited(folder.docs.aadd)(row)


@door(NEEDS_ROW)
def reverse_remove(row):
    folder = filed(row, "folder")
    return lambda: folder.docs.remove(row)


@door(NEEDS_ROW)
def reverse_set(row):
    folder = filed(Doc.objects.create(), "folder")
    return lambda: folder.docs.set([row])


@door(MATCHES_ROWS)
def reverse_set_without(row):
    folder = filed(row, "folder")
    return lambda: folder.docs(manager="objects").set([])


@door(MATCHES_ROWS)
def reverse_clear(row):
    return filed(row, "folder").docs.clear


@door(MATCHES_ROWS)
def reverse_clear_one_by_one(row):
    folder = filed(row, "folder")
    return lambda: folder.docs.clear(bulk=False)


@door(NEEDS_ROW)
def links_add(row):
    tag = Tag.objects.create()
    return lambda: row.tags.add(tag)


@door(NEEDS_ROW)
def links_add_async(row):
    tag = Tag.objects.create()
    return lambda: awaited(row.tags.aadd)(tag.pk)


@door(NEEDS_ROW)
def links_create(row):
    return lambda: row.tags.create(name="new")


@door(NEEDS_ROW)
def links_get_or_create(row):
    return lambda: row.tags.get_or_create(name="new")


@door(NEEDS_ROW)
def links_update_or_create(row):
    return lambda: row.tags.update_or_create(name="new")


@door(NEEDS_ROW)
def links_remove(row):
    tag = tagged(row)
    return lambda: row.tags.remove(tag)


@door(NEEDS_ROW)
def links_set(row):
    tagged(row)
    tag = Tag.objects.create()
    return lambda: row.tags.set([tag])


@door(NEEDS_ROW)
def links_clear(row):
    tagged(row)
    return row.tags.clear


@door(NEEDS_ROW)
def far_side_add(row):
    tag = Tag.objects.create()
    return lambda: tag.docs.add(row.pk)


@door(MATCHES_ROWS)
def far_side_remove(row):
    tag = tagged(row)
    return lambda: tag.docs.remove(row)


@door(NEEDS_ROW)
def far_side_set(row):
    tag = tagged(Doc.objects.create())
    return lambda: tag.docs.set([row])


@door(MATCHES_ROWS)
def far_side_clear(row):
    return tagged(row).docs.clear


@door(MATCHES_ROWS)
def far_side_delete(row):
    return tagged(row).delete


@door(NEEDS_ROW)
def link_table_create(row):
    tag = Tag.objects.create()
    return lambda: Doc.tags.through.objects.create(doc_id=row.pk, tag=tag)


@door(MATCHES_ROWS)
def link_table_update(row):
    tagged(row)
    tag = Tag.objects.create()
    return lambda: Doc.tags.through.objects.update(tag=tag)


@door(MATCHES_ROWS)
def link_table_delete(row):
    tagged(row)
    return Doc.tags.through.objects.all().delete


@door(NEEDS_ROW, Person)
def symmetrical_add(row):
    friend = Person.objects.create()
    return lambda: friend.friends.add(row)


@door(NEEDS_ROW, Person)
def lockable_through_add(row):
    tag = Tag.objects.create()
    return lambda: tag.skilled.add(row)


@door(MATCHES_ROWS, Person)
def lockable_through_delete(row):
    tagged(row, "skills")
    return Skill.objects.all().delete


@door(NEEDS_ROW, Person)
def plain_through_add(row):
    tag = Tag.objects.create()
    return lambda: row.hobbies.add(tag)


@door(NEEDS_ROW, Person)
def plain_through_far_side_add(row):
    tag = Tag.objects.create()
    return lambda: tag.hobbyists.add(row)


@door(MATCHES_ROWS, Person)
def plain_through_delete(row):
    tagged(row, "hobbies")
    return Hobby.objects.all().delete


@door(MATCHES_ROWS)
def cascade(row):
    return filed(row, "folder").delete


@door(MATCHES_ROWS)
def cascade_from_a_queryset(row):
    filed(row, "folder")
    return Folder.objects.all().delete


@door(MATCHES_ROWS)
def set_null(row):
    return filed(row, "nulled").delete


@door(MATCHES_ROWS)
def set_default(row):
    return filed(row, "defaulted").delete


@door(MATCHES_ROWS)
def set_value(row):
    return filed(row, "set_to_value").delete


@door(MATCHES_ROWS)
def set_callable(row):
    return filed(row, "set_by_call").delete


@door(NEEDS_ROW)
def part_create(row):
    return row.sections.create


@door(NEEDS_ROW)
def part_get_or_create(row):
    return lambda: Section.objects.get_or_create(doc_id=row.pk)


@door(NEEDS_ROW)
def part_bulk_create(row):
    return lambda: Section.objects.bulk_create([Section(doc_id=row.pk)])


@door(NEEDS_ROW)
def part_save(row):
    return changed(row.sections.create()).save


@door(NEEDS_ROW)
def part_delete(row):
    return row.sections.create().delete


@door(MATCHES_ROWS)
def part_update(row):
    row.sections.create()
    return lambda: Section.objects.update(title="new")


@door(NEEDS_ROW)
def part_of_a_part_save(row):
    paragraph = Paragraph.objects.create(section=row.sections.create())
    return changed(paragraph, text="new").save


@door(NEEDS_ROW)
def part_moved_out(row):
    return changed(row.sections.create(), doc=Doc.objects.create()).save


@door(NEEDS_ROW)
def part_moved_in(row):
    return changed(Doc.objects.create().sections.create(), doc_id=row.pk).save


@door(NEEDS_ROW)
def part_moved_in_by_update(row):
    Doc.objects.create().sections.create()
    return lambda: Section.objects.update(doc=row)


@door(NEEDS_ROW)
def part_moved_in_by_bulk_update(row):
    section = Doc.objects.create().sections.create()
    return lambda: Section.objects.bulk_update([changed(section, doc_id=row.pk)], ["doc"])


@door(NEEDS_ROW)
def part_moved_in_by_add(row):
    section = Doc.objects.create().sections.create()
    return lambda: row.sections.add(section)


@door(MATCHES_ROWS)
def update_by_a_queryset_that_no_manager_made(row):
    return lambda: LockableQuerySet(Doc).filter(pk=row.pk).update(title="new")


@door(MATCHES_ROWS, Person)
def update_by_a_plain_manager(row):
    return lambda: rows(row).update(hidden=False)


@door(NEEDS_ROW, Person)
def plain_through_create(row):
    tag = Tag.objects.create()
    return lambda: Hobby.objects.create(person_id=row.pk, tag=tag)


@door(MATCHES_ROWS, Person)
def plain_through_update(row):
    tagged(row, "hobbies")
    tag = Tag.objects.create()
    return lambda: Hobby.objects.update(tag=tag)


@door(MATCHES_ROWS, Person)
def plain_through_raw_save(row):
    tagged(row, "hobbies")
    [link] = serializers.deserialize("json", serializers.serialize("json", Hobby.objects.all()))
    return lambda: Hobby.objects.exists() and link.save()


@door(CARRIES_VERSION, Feature)
def save_exempt_and_other_fields(row):
    return lambda: changed(row, views=1, title="new").save(update_fields=["views", "title"])


@door(CARRIES_VERSION, Feature)
def save_exempt_fields_and_the_version(row):
    return lambda: changed(row, views=1).save(update_fields=["views", "version"])


@door(CARRIES_VERSION, Feature)
def save_in_full_having_changed_exempt_fields_alone(row):
    return changed(row, views=1).save


@door(CARRIES_VERSION, Feature)
def save_auto_now_alone(row):
    return lambda: row.save(update_fields=["touched"])


@door(MATCHES_ROWS, Feature)
def update_exempt_and_other_fields(row):
    return lambda: rows(row).update(views=1, title="new")


@door(NEEDS_ROW, Photo)
def generic_part_create(row):
    return row.comments.create


@door(MATCHES_ROWS, Photo)
def generic_part_bulk_create(row):
    return lambda: Comment.objects.bulk_create([Comment(subject=row)])


@door(NEEDS_ROW, Photo)
def generic_part_save(row):
    return changed(row.comments.create(), text="new").save


@door(NEEDS_ROW, Photo)
def generic_part_delete(row):
    return row.comments.create().delete


@door(MATCHES_ROWS, Photo)
def generic_part_update(row):
    row.comments.create()
    return lambda: Comment.objects.update(text="new")


@door(NEEDS_ROW, Photo)
def generic_part_moved_out(row):
    return changed(row.comments.create(), subject=Doc.objects.create()).save


@door(NEEDS_ROW, Photo)
def generic_part_moved_in_by_add(row):
    comment = Comment.objects.create(subject=Doc.objects.create())
    return lambda: row.comments.add(comment)


@door(MATCHES_ROWS, Photo)
def generic_part_moved_in_by_its_key_alone(row):
    Photo.objects.create().comments.create()
    return lambda: Comment.objects.update(object_id=row.pk)


@door(MATCHES_ROWS)
def generic_part_of_a_child_with_no_generic_relation(row):
    return Comment(subject=row).save


@door(NEEDS_ROW, Photo)
def library_links_add(row):
    return lambda: row.labels.add(Tag())


@door(MATCHES_ROWS, Photo)
def library_links_clear(row):
    tagged(row, "labels")
    return row.labels.clear


@door(MATCHES_ROWS, Photo)
def library_links_far_side_delete(row):
    return tagged(row, "labels").delete


# Each of these writes exempt fields alone, and makes `views` 1.
BOOKKEEPING = {
    "save": lambda row: changed(row, views=1).save(update_fields=["views"]),
    "asave": lambda row: awaited(changed(row, views=1).asave)(update_fields=["views"]),
    "save with auto_now": lambda row: changed(row, views=1).save(
        update_fields=["views", "touched"]
    ),
    "save two tables": lambda row: changed(row, views=1).save(update_fields=["views", "shares"]),
    "save a bare key": lambda row: Feature(id=row.pk, views=1).save(update_fields=["views"]),
    "save only": lambda row: [changed(r, views=1).save() for r in rows(row).only("views")],
    "update": lambda row: rows(row).update(views=F("views") + 1),
    "aupdate": lambda row: awaited(rows(row).aupdate)(views=1, shares=1, touched=row.touched),
    "bulk_update": lambda row: Feature.objects.bulk_update([changed(row, views=1)], ["views"]),
}
