import pytest
from django.contrib.auth.models import Group, Permission

import locking
from locking import ObjectDeleted, ObjectOutdated, revision
from locking.rows.revisions import revisions_of
from tests.testapp.models import Attachment, Audited, Doc, Memo, Report, Seat, Tag

pytestmark = pytest.mark.django_db


@pytest.mark.parametrize("model", [Doc, Group])
def test_a_rows_revision_changes_with_its_columns_its_links_and_its_end(model):
    row, bystander = (
        model.objects.create(**{"title" if model is Doc else "name": name}) for name in "ab"
    )
    rows = model.objects.filter(pk=row.pk)
    seen = [revision(row)]
    bystander.delete()
    assert revision(row) == seen[0]
    rows.update(**{"title" if model is Doc else "name": "c"})
    seen.append(revision(row))
    if model is Doc:
        row.tags.create()
    else:
        row.permissions.add(Permission.objects.first())
    seen.append(revision(row))
    rows.delete()
    seen.append(revision(row))
    assert len(set(seen)) == 4


@pytest.mark.parametrize(
    ("target", "model", "change"),
    [
        (Doc, Report, {"pages": 2}),
        (Audited, Memo, {"title": "x"}),
        (Tag, Tag, {"name": "x"}),
        (Tag.objects.all(), Tag, {"name": "x"}),
        (Doc.objects.all(), Doc, {"title": "x"}),
    ],
    ids=["parent", "abstract base", "unversioned", "unversioned queryset", "queryset"],
)
def test_a_models_revision_changes_when_a_row_is_added_changed_or_deleted(target, model, change):
    model.objects.create()
    seen = [revision(target)]
    assert revision(target) == seen[0]
    added = model.objects.create()
    seen.append(revision(target))
    model.objects.filter(pk=added.pk).update(**change)
    seen.append(revision(target))
    model.objects.exclude(pk=added.pk).delete()
    seen.append(revision(target))
    assert len(set(seen)) == 4


@pytest.mark.parametrize("model", [Doc, Tag, Seat])
def test_a_scan_in_pages_gives_the_same_revision(model, monkeypatch):
    for number in range(5):
        model.objects.create(**({"pk": ("A", number)} if model is Seat else {}))
    whole = revision(model)
    monkeypatch.setattr("locking.rows.revisions.SCAN_SIZE", 2)
    assert revision(model) == whole


def test_a_sibling_leaves_a_models_revision_alone():
    before = revision(Report), revision(Seat)
    Memo.objects.create()
    assert (revision(Report), revision(Seat)) == before


def test_a_digest_is_keyed(settings):
    group = Group.objects.create(name="a")
    before = revision(group)
    settings.SECRET_KEY = "another"
    assert revision(group) != before


def test_an_unversioned_row_is_checked_only_through_expect(alice):
    group = Group.objects.create(name="ours")
    seen = revision(group)
    locking.acquire(group, owner=alice, expect=seen).release()
    Group.objects.update(name="theirs")
    locking.acquire(group, owner=alice).release()
    with pytest.raises(ObjectOutdated) as outdated:
        locking.acquire(group, owner=alice, expect=seen)
    assert outdated.value.differences == {"name": ("ours", "theirs")}
    with locking.lock(group, expect=seen, on_outdated="reload") as held:
        assert (group.name, held.outdated) == ("theirs", [group])
    Group.objects.all().delete()
    with pytest.raises(ObjectDeleted):
        locking.acquire(group, owner=alice)


def test_expect_checks_a_fresh_instance_against_an_older_reading(doc, alice):
    seen = revision(doc)
    doc.save()
    with pytest.raises(ObjectOutdated):
        locking.acquire(doc, owner=alice, expect=seen)


def test_expect_for_models_and_by_mapping(doc, alice):
    expect = {doc: revision(doc), Tag: revision(Tag)}
    locking.acquire(doc, Tag, owner=alice, expect=expect).release()
    Tag.objects.create()
    with pytest.raises(ObjectOutdated) as outdated:
        locking.acquire(doc, Tag, owner=alice, expect=expect)
    assert (outdated.value.target, outdated.value.current) == (Tag, None)
    assert not locking.is_locked(doc)
    assert locking.acquire(doc, Tag, owner=alice, expect=expect, on_outdated="ignore").outdated == [
        Tag
    ]
    with pytest.raises(ValueError, match="must be a mapping"):
        locking.acquire(doc, Tag, owner=alice, expect=expect[doc])


def test_binary_columns_count():
    attachment = Attachment.objects.create(content=b"\xff")
    before = revision(attachment)
    assert revisions_of([Attachment(attachment.pk, memoryview(b"\xff"))], "default") == [before]
    Attachment.objects.update(content=b"\xfe")
    assert revision(attachment) != before


def test_a_custom_fields_set_has_no_order():
    first, second = ([Tag(pk=1, name=names)] for names in ({0, 8}, {8, 0}))
    assert revisions_of(first, "default") == revisions_of(second, "default")
