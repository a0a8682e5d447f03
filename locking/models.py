"""The lease table, and the bases that make a model's ORM writes obey it."""

from __future__ import annotations

import copy
import json
from collections.abc import Collection, Iterable
from typing import TYPE_CHECKING, Any, ClassVar, Self, TypeVar

from django.db import models
from django.db.models.manager import ManagerDescriptor
from django.db.models.signals import class_prepared
from django.dispatch import receiver
from django.utils.translation import gettext_lazy as _

from locking import conf
from locking.fields import DatabaseNow, DefaultVersionField, InstantField, InThisSchema
from locking.guards.overrides import enclose_model
from locking.guards.saved_columns import choose_columns_of
from locking.guards.saves import guarded_save, guarded_save_table
from locking.owners import Holder
from locking.rows.baselines import note_refreshed, watch_exempt_fields
from locking.rows.parents import is_lockable
from locking.rows.tables import table_of
from locking.rows.versions import mark_version_late
from locking.store.base import GATES, LEASES
from locking.store.records import user_key
from locking.store.waiters import WAITERS

__all__ = ["Lease", "LockableModel", "LockablePart", "LockableQuerySet"]

M = TypeVar("M", bound=models.Model)


class LeaseQuerySet(models.QuerySet["Lease"]):
    def live(self) -> Self:
        return self.filter(InThisSchema(), expires_at__gt=DatabaseNow())

    def expired(self) -> Self:
        return self.filter(InThisSchema(), expires_at__lte=DatabaseNow())


class Lease(models.Model):
    """One owner's hold on a row or a model. Read it freely; change it through ``locking``."""

    # Both are digests: see locking.store.records.Subject.
    id = models.BigIntegerField(primary_key=True)
    target = models.BigIntegerField()
    root = models.CharField(max_length=201)
    model = models.CharField(_("model"), max_length=201)
    # NULL for a model-wide lease, since the empty string can be a key.
    object_pk = models.TextField(_("object key"), null=True)  # noqa: DJ001
    # On PostgreSQL, which of several schemas' tables holds the row. 0 stands for any.
    table_oid = models.BigIntegerField(db_default=0)
    # A digest of the token, which is never stored.
    owner = models.CharField(max_length=32)
    nonce = models.BigIntegerField()
    shared = models.BooleanField(_("shared"))
    label = models.CharField(_("holder"), max_length=conf.MAX_LABEL_LENGTH)
    user_id = models.CharField(_("user key"), max_length=255, null=True)  # noqa: DJ001
    info = models.TextField()
    # For the admin: a digest that tells logins apart, and the name of the first who waits.
    login = models.CharField(max_length=32)
    wanted_by = models.CharField(max_length=conf.MAX_LABEL_LENGTH)
    # In microseconds: how far a renewal extends the lease.
    ttl = models.BigIntegerField()
    acquired_at = InstantField(_("acquired"))
    expires_at = InstantField(_("expires"))
    # Together they let a block check thousands of leases by reading one: see locking.store.fences.
    anchor = models.BigIntegerField(db_default=0)
    stamp = models.BigIntegerField(db_default=0)

    objects = LeaseQuerySet.as_manager()

    class Meta:
        db_table = LEASES
        verbose_name = _("lease")
        verbose_name_plural = _("leases")
        default_permissions = ("view",)
        permissions = (
            ("break_lease", "Can break or take over another's lease"),
            ("lock_model", "Can lock a whole model"),
        )
        indexes = (
            models.Index(fields=["target"], name="locking_lease_target"),
            models.Index(fields=["root"], name="locking_lease_root"),
            models.Index(fields=["owner"], name="locking_lease_owner"),
            models.Index(fields=["user_id"], name="locking_lease_user"),
        )

    def __str__(self) -> str:
        return self.model if self.object_pk is None else f"{self.model} {self.object_pk}"

    @property
    def holder(self) -> Holder:
        return Holder(
            label=self.label,
            user_id=user_key(self.user_id),
            info=json.loads(self.info),
            shared=self.shared,
            acquired_at=self.acquired_at,
            expires_at=self.expires_at,
        )


class Waiter(models.Model):
    """One request for a row that is held: see locking.store.waiters."""

    id = models.BigIntegerField(primary_key=True)
    # From here to the login, what the waiter's lease will have.
    target = models.BigIntegerField()
    table_oid = models.BigIntegerField()
    owner = models.CharField(max_length=32)
    label = models.CharField(max_length=conf.MAX_LABEL_LENGTH)
    user_id = models.CharField(max_length=255, null=True)  # noqa: DJ001
    info = models.TextField()
    login = models.CharField(max_length=32)
    # In microseconds: how long the request outlasts the waiter's latest sign of life.
    patience = models.BigIntegerField()
    asked_at = InstantField()
    expires_at = InstantField()

    class Meta:
        db_table = WAITERS
        default_permissions = ()
        indexes = (models.Index(fields=["target"], name="locking_waiter_target"),)

    def __str__(self) -> str:
        return self.label


class SavedForm(models.Model):
    """A submission that has been stored, so that a repeat is not: see locking.editing.repeats."""

    id = models.BigIntegerField(primary_key=True)
    # Where its response led.
    location = models.TextField()
    saved_at = models.DateTimeField(db_index=True)

    class Meta:
        db_table = "locking_saved_form"
        default_permissions = ()

    def __str__(self) -> str:
        return str(self.id)


class Gate(models.Model):
    """On MariaDB, the row that orders a table's writers against its model-wide leases.

    On any database, a row with a negative id is a receipt: see locking.store.receipts.
    """

    id = models.BigIntegerField(primary_key=True)

    class Meta:
        db_table = GATES
        default_permissions = ()

    def __str__(self) -> str:
        return str(self.id)


class LockableQuerySet(models.QuerySet[M]):
    """Guarded even where no manager made it. A manager needs no special queryset."""


class SpareManager(ManagerDescriptor):
    """Gives a model ``objects`` even if its managers have other names, and displaces none."""

    def __init__(self) -> None:
        super().__init__(models.Manager())
        self.manager.name = "objects"

    def __get__(self, instance: Any, cls: Any = None) -> Any:
        try:
            return super().__get__(instance, cls)
        except KeyError:
            spare = copy.copy(self.manager)
            spare.model = cls
            return spare


class LockableModel(models.Model):
    """Adds a version, and refuses ORM writes to a row that is held, outdated or deleted."""

    version = DefaultVersionField()

    if not TYPE_CHECKING:
        objects = SpareManager()

    # Bookkeeping columns, such as a view counter. Writing them alone needs no lease.
    lock_exempt: ClassVar[Collection[str]] = ()

    _is_lockable: ClassVar[bool] = True

    class Meta:
        abstract = True

    def is_logically_deleted(self) -> bool:
        """Override to have a stale write raise ``ObjectDeleted`` instead of ``ObjectOutdated``."""
        return False

    def save_base(self, *args: Any, **kwargs: Any) -> None:
        # Unlike save(), this comes after every override has had its say on update_fields.
        guarded_save(self, super().save_base, *args, **kwargs)

    def _save_table(self, *args: Any, **kwargs: Any) -> Any:
        return guarded_save_table(self, super()._save_table, *args, **kwargs)  # type: ignore[misc]

    def refresh_from_db(
        self,
        using: str | None = None,
        fields: Iterable[str] | None = None,
        from_queryset: models.QuerySet[Self] | None = None,
    ) -> None:
        """Refresh as usual, except that reading some fields again does not vouch for the rest."""
        version = table_of(self.__class__).version
        values, fields = vars(self), None if fields is None else list(fields)
        before = (
            {version.attname: values[version.attname]}
            if version and version.attname in values
            else {}
        )
        super().refresh_from_db(using, fields, from_queryset)
        skips_fields = from_queryset is not None and bool(from_queryset.query.deferred_loading[0])
        note_refreshed(self, fields, from_queryset)
        if version is None or (fields is None and not skips_fields):
            mark_version_late(self, False)
        elif not before:
            mark_version_late(self, True)
        elif version.name not in (fields or ()):
            values.update(before)


class LockablePart(LockableModel):
    """A part of a whole. Writing it needs the whole free, and moves the whole's version."""

    # The name of the foreign key to the whole.
    lock_parent: ClassVar[str | None] = None

    class Meta:
        abstract = True


@receiver(class_prepared)
def _prepare_lockable(sender: type[models.Model], **kwargs: Any) -> None:
    if not is_lockable(sender):
        return
    options = sender._meta
    for name in {"objects", "_guarded"} - options.managers_map.keys():
        if name in (options.default_manager_name, options.base_manager_name):
            models.Manager().contribute_to_class(sender, name)  # Meta counts on inheriting it.
    choose_columns_of(sender)
    watch_exempt_fields(sender)
    enclose_model(sender, LockableModel)
