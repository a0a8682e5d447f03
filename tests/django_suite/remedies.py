"""Takes the listed causes away, for a second run of the tests that failed.

A test that then passes had no other cause, and hid nothing behind its first failure.
"""

from django.apps import apps
from django.db.models.sql import Query

import locking
from locking.fields import DefaultVersionField
from tests.django_suite.expected import OVERWRITES


def hide_version():
    """Keep the column out of forms, dumps and ``values()``. Call it before forms are declared."""
    for model in apps.get_models():
        for field in filter(is_version, model._meta.local_fields):
            field.editable = field.serialize = False

    set_values = Query.set_values

    def set_other_values(query, fields):
        set_values(query, fields)
        if not fields:
            pairs = zip(query.values_select, query.select, strict=True)
            kept = {name: column for name, column in pairs if not is_version(column.target)}
            query.values_select, query.select = tuple(kept), tuple(kept.values())

    Query.set_values = set_other_values


def is_version(field):
    return isinstance(field, DefaultVersionField)


def allow_overwriting(test):
    """Run a test that is listed as a conflict in the block that the manual offers for it."""
    if any(reason.names(test.id()) for reason in OVERWRITES):
        test._callTestMethod = locking.overwriting()(test._callTestMethod)
