from django.db import models

from locking.models import LockableModel


class Texts(models.Model):
    title = models.CharField(max_length=50, blank=True)
    remark = models.CharField(max_length=50, blank=True)

    class Meta:
        abstract = True


class Notice(Texts, LockableModel):
    pass


class Flyer(Texts):
    """Guarded by its admin and its viewset alone."""
