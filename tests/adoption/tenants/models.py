from django.db import models

from locking.models import LockableModel


class Memo(LockableModel):
    title = models.CharField(max_length=50, blank=True)
    remark = models.CharField(max_length=50, blank=True)
