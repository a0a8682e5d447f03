import pghistory
from django.db import models

from locking.models import LockableModel


@pghistory.track()
class Policy(LockableModel):
    title = models.CharField(max_length=50)


@pghistory.track(
    pghistory.InsertEvent(),
    pghistory.UpdateEvent(condition=pghistory.AnyChange(exclude=["version"])),
)
class Rule(LockableModel):
    title = models.CharField(max_length=50)
