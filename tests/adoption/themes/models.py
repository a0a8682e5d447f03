from django.db import models

from locking.models import LockableModel, LockablePart


class Recipe(LockableModel):
    title = models.CharField(max_length=100)
    method = models.TextField()

    def __str__(self):
        return self.title


class Ingredient(LockablePart):
    lock_parent = "recipe"

    recipe = models.ForeignKey(Recipe, models.CASCADE)
    name = models.CharField(max_length=100)

    def __str__(self):
        return self.name
