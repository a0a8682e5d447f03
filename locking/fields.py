"""The model fields behind ``Lease`` and ``LockableModel``."""

from __future__ import annotations

import re
from datetime import datetime
from functools import cache, wraps
from typing import TYPE_CHECKING, Any

from concurrency.fields import IntegerVersionField, class_prepared_concurrency_handler
from concurrency.fields import VersionField as AnyVersionField
from concurrency.forms import VersionField as SignedVersion
from django.core.exceptions import ValidationError
from django.db import models
from django.db.models.signals import class_prepared
from django.dispatch import receiver
from django.utils.translation import gettext as _

from locking.form_fields import VersionInput
from locking.rows.parents import is_lockable
from locking.store import store_for
from locking.store.records import EPOCH, MICROSECOND, to_datetime

if TYPE_CHECKING:
    BaseInstantField = models.Field[datetime, datetime]
else:
    BaseInstantField = models.Field

# What the inherited field is called in a model that has another use for "version".
SPARE_NAME = "lock_version"


class InstantField(BaseInstantField):
    """An aware datetime, stored as Unix microseconds so that no time zone setting can shift it."""

    def get_internal_type(self) -> str:
        return "BigIntegerField"

    def from_db_value(self, value: int | None, *args: Any) -> datetime | None:
        return self.to_python(value)

    def to_python(self, value: Any) -> datetime | None:
        if isinstance(value, str):
            return datetime.fromisoformat(value)
        return to_datetime(value) if isinstance(value, int) else value

    def get_prep_value(self, value: Any) -> int | None:
        instant = self.to_python(super().get_prep_value(value))
        return None if instant is None else (instant - EPOCH) // MICROSECOND


class DatabaseNow(models.Expression):
    """The clock by which leases expire, to compare with an ``InstantField``."""

    output_field = InstantField()

    def as_sql(self, compiler: Any, connection: Any) -> tuple[str, Any]:
        return store_for(connection.alias).now_sql, ()


class InThisSchema(models.Expression):
    """Leaves out the leases of other tenants, where schemas share the lease table."""

    output_field = models.BooleanField()

    def as_sql(self, compiler: Any, connection: Any) -> tuple[str, Any]:
        return store_for(connection.alias).in_this_schema, ()


class LiteralZero(models.Value):
    """With a parameter in CREATE TABLE, Django fails on a constraint that the database lacks."""

    def as_sql(self, compiler: Any, connection: Any) -> tuple[str, Any]:
        _sql, params = super().as_sql(compiler, connection)
        return "0", params[:0]  # A list or a tuple, whichever this Django adds up.


class VersionField(IntegerVersionField):  # type: ignore[misc]
    """An ``IntegerVersionField`` whose column has a default, for code that does not know of it."""

    # We always send a value. Django would read it back for the default's sake, and so give an
    # upsert's instance the version of a row that it has never read.
    db_returning = False

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.db_default = LiteralZero(0)  # The base class drops it as an argument.

    def deconstruct(self) -> tuple[str, str, list[Any], dict[str, Any]]:
        name, path, args, kwargs = super().deconstruct()
        del kwargs["db_default"]
        return name, path, args, kwargs


class DefaultVersionField(VersionField):
    """The field of ``LockableModel``. It gives way to a version field that the model has."""

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        # Django orders fields as they were made, which would put this one before the model's own
        # and shift their places in positional arguments and in values_list().
        self.creation_counter += 2**32

    def contribute_to_class(self, cls: type[models.Model], name: str, **kwargs: Any) -> None:
        options = (vars(base).get("_meta") for base in cls.__mro__)
        fields = [field for meta in options if meta for field in meta.local_fields]
        if any(isinstance(field, AnyVersionField) and field.name != "version" for field in fields):
            setattr(cls, name, None)
        else:
            super().contribute_to_class(cls, name, **kwargs)

    def deconstruct(self) -> tuple[str, str, list[Any], dict[str, Any]]:
        # A migration that replaces one version field with another has both for a moment.
        name, _, args, kwargs = super().deconstruct()
        return name, "locking.fields.VersionField", args, kwargs


def clean_version(value: Any) -> int:
    """Read a version that came from outside, as through a serializer or a fixture."""
    text = str(int(value) if isinstance(value, float) and value.is_integer() else value).strip()
    if not (re.fullmatch(r"[0-9]{1,19}", text) and int(text) <= models.BigIntegerField.MAX_BIGINT):
        message = _("This is not a version. Read the record again, and send its version unchanged.")
        raise ValidationError(message, code="invalid")
    return int(text)


@receiver(class_prepared)
def _add_displaced_version(sender: type[models.Model], **kwargs: Any) -> None:
    """Django drops an inherited field whose name is taken. The receivers after this need one."""
    if is_lockable(sender) and not (
        sender._meta.proxy or hasattr(sender, "_concurrencymeta") or hasattr(sender, SPARE_NAME)
    ):
        field = DefaultVersionField()
        # A translation's fields join its master's form, where the master's version speaks for both.
        if hasattr(sender, "lock_parent") and getattr(sender, "version", None) is None:
            field.editable = False
        field.contribute_to_class(sender, SPARE_NAME)
        class_prepared_concurrency_handler(sender)  # It has run already, and found no field.


@receiver(class_prepared)
def _validate_versions(sender: type[models.Model], **kwargs: Any) -> None:
    # On the field itself: it may be a project's own, whose class its migrations name.
    for field in sender._meta.local_fields if is_lockable(sender) else ():
        if isinstance(field, AnyVersionField):
            field.to_python = clean_version
            if getattr(field, "form_class", None) is SignedVersion:
                field.form_class = VersionInput


@receiver(class_prepared)
def _keep_places_in_children(sender: type[models.Model], **kwargs: Any) -> None:
    """A child's fields follow all of its parent's, so there the version cannot come last."""
    for parent in () if sender._meta.proxy else sender._meta.parents:
        for field in parent._meta.local_fields:
            if isinstance(field, DefaultVersionField):
                _pass_over_in_arguments(field)


@cache  # Once, however many children there are.
def _pass_over_in_arguments(version: DefaultVersionField) -> None:
    parent = version.model
    own_init = vars(parent).get("__init__")

    @wraps(parent.__init__)
    def init(self: Any, *args: Any, **kwargs: Any) -> None:
        fields = self._meta.concrete_fields
        # A row that is read has an argument for every field.
        if 0 < len(args) < len(fields) and len(args) > (place := fields.index(version)):
            args = *args[:place], kwargs.pop(version.name, version.get_default()), *args[place:]
        if own_init:
            own_init(self, *args, **kwargs)
        else:
            super(parent, self).__init__(*args, **kwargs)

    parent.__init__ = init
