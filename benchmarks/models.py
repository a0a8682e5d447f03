"""The same four columns, with nothing, with a version field, and with leases."""

from concurrency.fields import IntegerVersionField
from django.db import models

from locking.models import LockableModel


class Columns(models.Model):
    name = models.CharField(max_length=100, default="A service")
    description = models.TextField(default="What it does, in a sentence or so.")
    count = models.IntegerField(default=0)
    active = models.BooleanField(default=True)

    class Meta:
        abstract = True


class Plain(Columns):
    pass


class Versioned(Columns):
    version = IntegerVersionField()


class Lockable(Columns, LockableModel):
    pass


class BareLock(models.Model):
    """The least that a lock table can be."""

    name = models.BigIntegerField(primary_key=True)
    owner = models.CharField(max_length=32)
    expires = models.BigIntegerField()
