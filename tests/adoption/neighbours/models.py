import uuid

from concurrency.fields import IntegerVersionField
from django.contrib.auth.models import AbstractBaseUser, BaseUserManager, PermissionsMixin
from django.db import models
from simple_history.models import HistoricalRecords
from taggit.managers import TaggableManager
from taggit.models import GenericTaggedItemBase, TaggedItemBase

from locking.models import LockableModel, LockablePart


class Member(AbstractBaseUser, PermissionsMixin):
    """With a UUID for a key, and no username or full name."""

    id = models.UUIDField(primary_key=True, default=uuid.uuid4)
    email = models.EmailField(unique=True)
    is_staff = True
    USERNAME_FIELD = "email"
    objects = BaseUserManager()


class Book(LockableModel):
    title = models.CharField(max_length=100)
    history = HistoricalRecords()

    def __str__(self):
        return self.title


class Shelf(models.Model):
    """Still has django-concurrency alone."""

    version = IntegerVersionField()
    name = models.CharField(max_length=100)


class Post(LockableModel):
    tags = TaggableManager()


class StoryTag(TaggedItemBase):
    content_object = models.ForeignKey("Story", models.CASCADE)


class Story(LockableModel):
    tags = TaggableManager(through=StoryTag)


class PoemTag(TaggedItemBase, LockablePart):
    lock_parent = "content_object"

    content_object = models.ForeignKey("Poem", models.CASCADE)


class Poem(LockableModel):
    tags = TaggableManager(through=PoemTag)


class SongTag(GenericTaggedItemBase, TaggedItemBase, LockablePart):
    lock_parent = "content_object"


class Song(LockableModel):
    tags = TaggableManager(through=SongTag)


class Leaflet(models.Model):
    """Not lockable."""

    tags = TaggableManager()
