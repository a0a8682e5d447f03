"""The values that go into the lease table and come out of it. Times are Unix microseconds."""

from __future__ import annotations

from collections.abc import Iterable
from datetime import UTC, datetime, timedelta
from typing import Any, NamedTuple

from django.apps import apps
from django.conf import settings
from django.core.exceptions import ValidationError
from django.db.models import Model

from locking.owners import Holder, decode_info
from locking.rows import keys
from locking.rows.tables import Row, concrete_label, row_digest, table_of

EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
MICROSECOND = timedelta(microseconds=1)


def to_datetime(instant: int) -> datetime:
    return EPOCH + instant * MICROSECOND


def to_microseconds(seconds: float) -> int:
    return max(1, round(seconds * 1_000_000))


class Subject(NamedTuple):
    """One thing to hold: a row, or every row of a concrete model."""

    # Every exclusive lease on it wants this id, so the primary key lets only one exist.
    exclusive_id: int
    # What writers look up: the row's digest, or for a model its table's.
    target: int
    root: str
    model: str
    object_pk: str | None
    # On PostgreSQL, which of several schemas' tables of that name. 0 stands for any.
    table_oid: int = 0

    @classmethod
    def on_row(cls, row: Row, model: type[Model]) -> Subject:
        text = keys.key_to_text(row.key)
        target = row_digest(row.table, text)
        return cls(target, target, row.table.label, concrete_label(model), text)

    @classmethod
    def on_model(cls, model: type[Model]) -> Subject:
        table, label = table_of(model), model._meta.label_lower
        return cls(keys.digest(f"{label}*"), table.digest, table.label, label, None)

    @property
    def subject_key(self) -> int | str:
        """What the lease is on, whatever its id: a row's digest, or a model's label."""
        return self.model if self.object_pk is None else self.target

    def lease_id(self, owner: str, shared: bool) -> int:
        """An owner's shared and exclusive leases are separate, so an upgrade is easy to undo."""
        return self.exclusive_id ^ int(owner[:15], 16) if shared else self.exclusive_id

    def inner_lease_id(self, owner: str) -> int:
        """The id for a task that takes what the block around it holds exclusively already."""
        return keys.digest(f"{self.exclusive_id}/{owner}")


class Grant(NamedTuple):
    """What the leases granted by one call have in common."""

    owner: str
    # Tells this grant from a later one of the same lease to the same owner.
    nonce: int
    shared: bool
    label: str
    user_id: str | None
    info: str
    login: str
    wanted_by: str
    ttl: int
    acquired_at: int
    expires_at: int
    # For a grant of many leases, the id of the one that speaks for them all: see fences.py.
    anchor: int = 0
    stamp: int = 0


class StoredLease(NamedTuple):
    """A stored lease: a subject's columns, then those of its grant."""

    id: int
    target: int
    root: str
    model: str
    object_pk: str | None
    table_oid: int
    owner: str
    nonce: int
    shared: bool
    label: str
    user_id: str | None
    info: str
    login: str
    wanted_by: str
    ttl: int
    acquired_at: int
    expires_at: int
    anchor: int
    stamp: int

    @property
    def subject_key(self) -> int | str:
        """What the lease is on, whatever its id: a row's digest, or a model's label."""
        return self.model if self.object_pk is None else self.target

    def model_class(self) -> type[Model] | None:
        """Return the model through which the lease was taken, if that is still installed."""
        for label in (self.model,) if self.object_pk is None else (self.model, self.root):
            try:
                return apps.get_model(label)
            except LookupError:
                continue
        return None

    def row(self) -> Row | None:
        """Return the leased row, unless the lease is model-wide or no longer fits its model."""
        model = self.model_class()
        if model is None or self.object_pk is None:
            return None
        table = table_of(model)
        try:
            return Row(table, keys.key_from_text(table.key_fields, self.object_pk))
        except (ValidationError, ValueError, TypeError):
            return None

    def stand_in(self) -> Model | type[Model] | None:
        """Name what is held, with no query."""
        row = self.row()
        return row.stand_in() if row else self.model_class()

    def holder(self) -> Holder:
        return Holder(
            label=self.label,
            user_id=user_key(self.user_id),
            info=decode_info(self.info),
            shared=bool(self.shared),
            acquired_at=to_datetime(self.acquired_at),
            expires_at=to_datetime(self.expires_at),
        )


def holders_of(leases: Iterable[StoredLease]) -> list[Holder]:
    """Describe each owner once, by its strongest lease; the longest-standing owner first."""
    strongest: dict[str, StoredLease] = {}
    for lease in sorted(leases, key=lambda lease: (lease.shared, -lease.expires_at)):
        strongest.setdefault(lease.owner, lease)
    ordered = sorted(strongest.values(), key=lambda lease: lease.acquired_at)
    return [lease.holder() for lease in ordered]


def user_text(user_id: Any) -> str | None:
    return None if user_id is None else keys.key_to_text(user_id)


def user_key(text: str | None) -> Any:
    if text is None:
        return None
    try:
        return keys.key_from_text(apps.get_model(settings.AUTH_USER_MODEL)._meta.pk_fields, text)
    except (LookupError, ValidationError):
        return text
