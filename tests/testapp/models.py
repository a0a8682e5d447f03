"""Every shape of model that the package promises to handle."""

import uuid

from concurrency.fields import AutoIncVersionField
from django.contrib.auth.base_user import AbstractBaseUser
from django.contrib.contenttypes.fields import GenericForeignKey, GenericRelation
from django.contrib.contenttypes.models import ContentType
from django.db import connections, models

from locking.models import LockableModel, LockablePart, LockableQuerySet
from tests.testapp.labels import Labels


class Tag(models.Model):
    """Not lockable, and with no version."""

    name = models.CharField(max_length=50, default="")

    def __str__(self):
        return self.name


class Folder(models.Model):
    """Not lockable, but deleting one reaches lockable rows in every way that Django has."""

    name = models.CharField(max_length=50, default="")
    remarks = GenericRelation("Remark")


def nowhere():
    return None


def folder_key(on_delete, related_name, **options):
    return models.ForeignKey(
        Folder, on_delete, null=True, blank=True, related_name=related_name, **options
    )


class Audited(models.Model):
    class Meta:
        abstract = True


class Printable:
    """A mixin that is no model."""


class Doc(Audited, LockableModel):
    title = models.CharField(max_length=100, default="")
    count = models.IntegerField(default=0)
    data = models.JSONField(default=list, blank=True)
    trashed = models.BooleanField(default=False)
    tags = models.ManyToManyField(Tag, blank=True, related_name="docs")
    folder = folder_key(models.CASCADE, "docs")
    nulled = folder_key(models.SET_NULL, "+")
    defaulted = folder_key(models.SET_DEFAULT, "+", default=None)
    set_to_value = folder_key(models.SET(None), "+")
    set_by_call = folder_key(models.SET(nowhere), "+")

    def is_logically_deleted(self):
        return self.trashed


class DocProxy(Doc):
    class Meta:
        proxy = True


class Report(Printable, Doc):
    pages = models.IntegerField(default=0)


class AnnualReport(Report):
    year = models.IntegerField(default=2000)


class Memo(Doc):
    urgent = models.BooleanField(default=False)


class Section(LockablePart):
    lock_parent = "doc"

    doc = models.ForeignKey(Doc, models.CASCADE, null=True, related_name="sections")
    count = models.IntegerField(default=0)
    title = models.CharField(max_length=100, default="")


class Paragraph(LockablePart):
    lock_parent = "section"

    section = models.ForeignKey(Section, models.CASCADE, related_name="paragraphs")
    text = models.TextField(default="")


class Remark(LockableModel):
    content_type = models.ForeignKey(ContentType, models.CASCADE, null=True, db_constraint=False)
    object_id = models.IntegerField(null=True)
    subject = GenericForeignKey()


class Account(Printable, LockableModel):
    """With no relations, so Django deletes it without reading it."""

    name = models.CharField(max_length=50, unique=True, null=True, blank=True)
    balance = models.IntegerField(default=0)


class Ticket(LockableModel):
    id = models.UUIDField(primary_key=True, default=uuid.uuid4)
    title = models.CharField(max_length=100, default="")


class Page(LockableModel):
    slug = models.CharField(primary_key=True, max_length=200)
    code = models.IntegerField(unique=True, null=True, blank=True)
    title = models.CharField(max_length=100, default="")


class Footnote(LockablePart):
    """Refers to its whole by a column that is not the key."""

    lock_parent = "page"

    page = models.ForeignKey(Page, models.CASCADE, to_field="code")


class Seat(LockableModel):
    pk = models.CompositePrimaryKey("aisle", "number")
    aisle = models.CharField(max_length=10)
    number = models.IntegerField()
    title = models.CharField(max_length=100, default="")


class Reading(LockableModel):
    pk = models.CompositePrimaryKey("taken_at", "depth")
    taken_at = models.DateTimeField()
    depth = models.DecimalField(max_digits=6, decimal_places=2)
    title = models.CharField(max_length=100, default="")


class Firmware(LockableModel):
    """Has a version of its own, which is no business of ours."""

    name = models.CharField(max_length=100)
    version = models.CharField(max_length=20)


class Legacy(LockableModel):
    """Had django-concurrency, under another field name, before it had leases."""

    revision = AutoIncVersionField()
    title = models.CharField(max_length=100, default="")


class Visible(models.Manager):
    def get_queryset(self):
        return super().get_queryset().filter(hidden=False)


class Everyone(models.Manager):
    def get_queryset(self):
        return models.QuerySet(self.model, using=self._db)


class Person(LockableModel):
    hidden = models.BooleanField(default=False)
    friends = models.ManyToManyField("self", blank=True)
    skills = models.ManyToManyField(Tag, through="Skill", related_name="skilled")
    hobbies = models.ManyToManyField(Tag, through="Hobby", related_name="hobbyists")

    objects = Visible()
    everyone = Everyone()


class Skill(LockablePart):
    lock_parent = "person"

    person = models.ForeignKey(Person, models.CASCADE)
    tag = models.ForeignKey(Tag, models.CASCADE)


class Hobby(models.Model):
    """A through model that is not lockable."""

    person = models.ForeignKey(Person, models.CASCADE)
    tag = models.ForeignKey(Tag, models.CASCADE)


class Node(LockableModel):
    name = models.CharField(max_length=50, unique=True)
    parent = models.ForeignKey("self", models.CASCADE, null=True, related_name="+")
    guardian = models.ForeignKey("self", models.PROTECT, null=True, related_name="+")


class Ring(LockableModel):
    next = models.ForeignKey("self", models.CASCADE)


class Event(LockableModel):
    """One field of each kind that a form could spell differently from the database."""

    title = models.CharField(max_length=100)
    notes = models.TextField(blank=True)
    starts_at = models.DateTimeField(null=True, blank=True)
    price = models.DecimalField(max_digits=9, decimal_places=2, default=0)
    public = models.BooleanField(default=False)
    kind = models.CharField(max_length=1, choices=[("t", "Talk"), ("w", "Workshop")], default="t")
    data = models.JSONField(default=dict, blank=True)
    poster = models.FileField(blank=True)
    views = models.IntegerField(default=0)
    tags = models.ManyToManyField(Tag, blank=True, related_name="+")

    def __str__(self):
        return self.title


class Slide(LockablePart):
    lock_parent = "event"

    event = models.ForeignKey(Event, models.CASCADE, related_name="slides")
    title = models.CharField(max_length=100)
    minutes = models.IntegerField(default=1)
    cues = models.JSONField(default=list, blank=True)

    def __str__(self):
        return self.title


class Guest(models.Model):
    """Shown as an inline, though it is neither a part nor lockable."""

    event = models.ForeignKey(Event, models.CASCADE, related_name="guests")
    name = models.CharField(max_length=100)

    def __str__(self):
        return self.name


class Attachment(models.Model):
    content = models.BinaryField(default=b"")


class Sticker(LockablePart):
    """Moves to another whole when its own is deleted."""

    lock_parent = "ticket"

    ticket = models.ForeignKey(Ticket, models.SET(lambda: Ticket.objects.get(title="spare")))


class Ordered(models.Model):
    """Like a tree or an ordering library: it rewrites other rows in SQL, and takes notes."""

    position = models.IntegerField()

    class Meta:
        abstract = True

    def __init__(self, *args, **kwargs):
        super().__init__(*args, **kwargs)
        self.stored = {"position": vars(self).get("position")}

    def save(self, **kwargs):
        self.depth = len(connections["default"].atomic_blocks)
        if (old := self.stored["position"]) > self.position:
            self.shift(kwargs.get("using"), 1, self.position, old - 1)
            self.stored["position"] = self.position
        super().save(**kwargs)

    def delete(self, using=None):
        self.shift(using, -1, self.position + 1, 1000)
        return super().delete(using)

    def shift(self, using, by, first, last):
        with connections[using or self._state.db].cursor() as cursor:
            cursor.execute(
                "UPDATE testapp_step SET position = position + %s WHERE position BETWEEN %s AND %s",
                [by, first, last],
            )


class OneByOne(models.QuerySet):
    def delete(self):
        for row in self.order_by("position"):
            self.model.objects.get(pk=row.pk).delete()

    delete.queryset_only = True


class StepQuerySet(OneByOne, LockableQuerySet):
    pass


class Step(Ordered, LockableModel):
    objects = StepQuerySet.as_manager()


class Ledger(LockableModel):
    """A second model on Account's table, as while a model moves between apps."""

    balance = models.IntegerField(default=0)

    class Meta:
        managed = False
        db_table = "testapp_account"


class Caption(LockablePart):
    """Its whole has a text key, which a collation may match in another spelling."""

    lock_parent = "page"

    page = models.ForeignKey(Page, models.CASCADE)


class Topic(models.Model):
    """Has a text key and links, but no version."""

    name = models.CharField(primary_key=True, max_length=20)
    tags = models.ManyToManyField(Tag, related_name="+")


class Quote(models.Model):
    """Has no version, and a column that the database rounds."""

    text = models.CharField(max_length=20, default="")
    price = models.DecimalField(max_digits=6, decimal_places=2, default=0)


class BulkQuote(Quote):
    amount = models.IntegerField(default=0)


class Cue(LockablePart):
    lock_parent = "event"

    event = models.ForeignKey(Event, models.CASCADE, related_name="cues")

    class Meta:
        order_with_respect_to = "event"


class Counted(models.Model):
    lock_exempt = ["views"]

    views = models.IntegerField(default=0)

    class Meta:
        abstract = True


class Article(Counted, LockableModel):
    lock_exempt = ["readers", "last_folder"]

    title = models.CharField(max_length=100, default="")
    readers = models.JSONField(default=list, blank=True)
    last_folder = folder_key(models.SET_NULL, "articles")
    touched = models.DateTimeField(auto_now=True)


class Feature(Article):
    lock_exempt = ["shares"]

    shares = models.IntegerField(default=0)


class Reader(AbstractBaseUser, LockableModel):
    USERNAME_FIELD = "id"


class Comment(LockablePart):
    """A part of whichever lockable row it is about."""

    lock_parent = "subject"

    content_type = models.ForeignKey(ContentType, models.CASCADE, null=True, db_constraint=False)
    object_id = models.CharField(max_length=50)
    subject = GenericForeignKey()
    text = models.TextField(default="")


class Labelling(models.Model):
    """Not lockable, as a library's table of tags is not."""

    content_type = models.ForeignKey(ContentType, models.CASCADE, db_constraint=False)
    object_id = models.IntegerField()
    labelled = GenericForeignKey()
    tag = models.ForeignKey(Tag, models.CASCADE)


class Photo(LockableModel):
    comments = GenericRelation(Comment)
    labellings = GenericRelation(Labelling)
    labels = Labels(Tag, Labelling)


class Sketch(models.Model):
    """Shares a table of labels with a lockable model."""

    labellings = GenericRelation(Labelling)
    labels = Labels(Tag, Labelling)
