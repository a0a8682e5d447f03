"""The values that go into the lease table and come out of it. Times are Unix microseconds."""

from __future__ import annotations

import json
from collections.abc import Iterable
from datetime import UTC, datetime, timedelta
from typing import Any, NamedTuple

from django.apps import apps
from django.conf import settings
from django.core.exceptions import ValidationError
from django.db.models import Model

from locking.owners import Holder
from locking.rows import keys
from locking.rows.tables import Row, concrete_label, row_digest, table_of

EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
MICROSECOND = timedelta(microseconds=1)

# What a lease is on, whatever its id: a row's digest, or a model's label.
Subject = int | str


def to_datetime(instant: int) -> datetime:
    return EPOCH + instant * MICROSECOND


def to_microseconds(seconds: float) -> int:
    return max(1, round(seconds * 1_000_000))


class Claim(NamedTuple):
    """One thing to hold: a row, or every row of a concrete model."""

    # The id of an exclusive lease on it. The primary key thus allows only one.
    seat: int
    # What writers look up: the row's digest, or for a model its table's.
    target: int
    root: str
    model: str
    object_pk: str | None
    # On PostgreSQL, which of several schemas' tables of that name. 0 stands for any.
    table_oid: int = 0

    @classmethod
    def on_row(cls, row: Row, model: type[Model]) -> Claim:
        text = keys.key_to_text(row.key)
        target = row_digest(row.table, text)
        return cls(target, target, row.table.label, concrete_label(model), text)

    @classmethod
    def on_model(cls, model: type[Model]) -> Claim:
        table, label = table_of(model), model._meta.label_lower
        return cls(keys.digest(f"{label}*"), table.digest, table.label, label, None)

    @property
    def subject(self) -> Subject:
        return self.model if self.object_pk is None else self.target

    def lease_id(self, owner: str, shared: bool) -> int:
        """An owner's shared and exclusive leases are separate, so an upgrade is easy to undo."""
        return self.seat ^ int(owner[:15], 16) if shared else self.seat

    def inner_lease_id(self, owner: str) -> int:
        """The id for a task that takes what the block around it holds exclusively already."""
        return keys.digest(f"{self.seat}/{owner}")


class Terms(NamedTuple):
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


class Record(NamedTuple):
    """A stored lease: a claim's columns, then those of its terms."""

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

    @property
    def subject(self) -> Subject:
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
            info=json.loads(self.info),
            shared=bool(self.shared),
            acquired_at=to_datetime(self.acquired_at),
            expires_at=to_datetime(self.expires_at),
        )


class Standing(NamedTuple):
    """What a fence needs to know of a stored lease."""

    nonce: int
    ttl: int
    expires_at: int
    target: int
    anchor: int
    stamp: int


def holders_of(records: Iterable[Record]) -> list[Holder]:
    """Describe each owner once, by its strongest lease; the longest-standing owner first."""
    strongest: dict[str, Record] = {}
    for record in sorted(records, key=lambda record: (record.shared, -record.expires_at)):
        strongest.setdefault(record.owner, record)
    ordered = sorted(strongest.values(), key=lambda record: record.acquired_at)
    return [record.holder() for record in ordered]


def user_text(user_id: Any) -> str | None:
    return None if user_id is None else keys.key_to_text(user_id)


def user_key(text: str | None) -> Any:
    if text is None:
        return None
    try:
        return keys.key_from_text(apps.get_model(settings.AUTH_USER_MODEL)._meta.pk_fields, text)
    except (LookupError, ValidationError):
        return text
