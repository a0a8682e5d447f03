"""The same four columns, with nothing, with a version field, and with leases."""

from concurrency.fields import IntegerVersionField
from django.db import models

from locking.models import LockableModel, LockablePart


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


class Counted(Columns, LockableModel):
    lock_exempt = ["count"]


class WideColumns(Columns):
    class Meta:
        abstract = True


for number in range(49):  # With the first four, 200.
    for column in Columns._meta.fields:
        WideColumns.add_to_class(f"{column.name}_{number}", column.clone())


class PlainWide(WideColumns):
    pass


class PlainLine(Columns):
    wide = models.ForeignKey(PlainWide, models.CASCADE)


class LockableWide(WideColumns, LockableModel):
    pass


class LockableLine(Columns, LockablePart):
    wide = models.ForeignKey(LockableWide, models.CASCADE)
    lock_parent = "wide"


class BareLock(models.Model):
    """The least that a lock table can be."""

    name = models.BigIntegerField(primary_key=True)
    owner = models.CharField(max_length=32)
    expires = models.BigIntegerField()
