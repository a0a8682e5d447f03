import uuid

from concurrency.fields import IntegerVersionField
from django.contrib.auth.models import AbstractBaseUser, BaseUserManager, PermissionsMixin
from django.db import models
from simple_history.models import HistoricalRecords

from locking.models import LockableModel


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
