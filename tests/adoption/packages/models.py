"""Each has only the lines that docs/neighbours.md gives for its package."""

from django.db import models
from model_utils import FieldTracker
from model_utils.models import SoftDeletableModel, TimeStampedModel
from mptt.models import MPTTModel, TreeForeignKey
from ordered_model.models import OrderedModel
from parler.fields import TranslationsForeignKey
from parler.models import TranslatableModel, TranslatedFields, TranslatedFieldsModel
from polymorphic.models import PolymorphicModel
from safedelete.models import SOFT_DELETE_CASCADE, SafeDeleteModel
from taggit.managers import TaggableManager
from treebeard.mp_tree import MP_Node
from treebeard.ns_tree import NS_Node

from locking.models import LockableModel, LockablePart


def text():
    return models.CharField(max_length=50, blank=True)


class Titled(models.Model):
    title = text()
    remark = text()

    class Meta:
        abstract = True

    def __str__(self):
        return self.title


class Contract(Titled, LockableModel):
    """Under reversion."""


class Clause(Titled, LockablePart):
    lock_parent = "contract"

    contract = models.ForeignKey(Contract, models.CASCADE, related_name="clauses")


class Genre(Titled, MPTTModel, LockableModel):
    lock_exempt = ["lft", "rght", "tree_id", "level"]

    parent = TreeForeignKey("self", models.CASCADE, null=True, blank=True)


class Folder(Titled, MP_Node, LockableModel):
    lock_exempt = ["path", "depth", "numchild"]


class Region(Titled, NS_Node, LockableModel):
    lock_exempt = ["lft", "rgt", "tree_id", "depth"]


class Vehicle(Titled, PolymorphicModel, LockableModel):
    pass


class Lorry(Vehicle):
    load = text()


class Photo(Titled, LockableModel):
    tags = TaggableManager(blank=True)


class Product(TranslatableModel, LockableModel):
    translations = TranslatedFields(title=text(), remark=text())


class Guide(TranslatableModel, LockableModel):
    pass


class GuideTranslation(TranslatedFieldsModel, LockablePart):
    lock_parent = "master"
    version = None

    master = TranslationsForeignKey(Guide, models.CASCADE, related_name="translations", null=True)
    title = text()
    remark = text()


class Ticket(Titled, TimeStampedModel, SoftDeletableModel, LockableModel):
    tracker = FieldTracker()

    def is_logically_deleted(self):
        return self.is_removed


class Album(Titled, SafeDeleteModel, LockableModel):
    _safedelete_policy = SOFT_DELETE_CASCADE

    def is_logically_deleted(self):
        return self.deleted is not None


class Track(Titled, SafeDeleteModel, LockableModel):
    album = models.ForeignKey(Album, models.CASCADE)


class Playlist(Titled, LockableModel):
    """Under admin-sortable2, with an order that is guarded like any field."""

    position = models.PositiveIntegerField(default=0)

    class Meta:
        ordering = ["position"]


class Entry(Titled, LockablePart):
    lock_parent = "playlist"

    playlist = models.ForeignKey(Playlist, models.CASCADE, related_name="entries")
    position = models.PositiveIntegerField(default=0)

    class Meta:
        ordering = ["position"]


class Banner(Titled, LockableModel):
    """The same, with an order that is exempt."""

    lock_exempt = ["position"]

    position = models.PositiveIntegerField(default=0)

    class Meta:
        ordering = ["position"]


class Stage(Titled, OrderedModel, LockableModel):
    class Meta(OrderedModel.Meta):
        pass


class Chore(Titled, OrderedModel, LockableModel):
    lock_exempt = ["order"]

    class Meta(OrderedModel.Meta):
        pass


class Survey(Titled, LockableModel):
    pass


class Question(Titled, LockablePart):
    lock_parent = "survey"

    survey = models.ForeignKey(Survey, models.CASCADE, related_name="questions")


class Answer(Titled, LockablePart):
    lock_parent = "question"

    question = models.ForeignKey(Question, models.CASCADE, related_name="answers")
