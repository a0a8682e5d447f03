"""What the registry refuses, whichever door a write comes through.

A withdrawn object takes no edits and no new references. A service becomes approved, or moves while
it is approved, only into an approved organization.

The checks run inside the write, when the row and its whole are locked. Any other row that a rule
reads is leased shared first. Inside a transaction that keeps its writers out until the commit,
while any number of others can rely on it as well.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable
from typing import Any

from django.apps import apps
from django.core.exceptions import ValidationError
from django.db import router
from django.db.models import Model, QuerySet
from django.utils.translation import gettext as _

import locking
from registry.statuses import Status

# Takes the instance, its database, and the fields that are being saved, or None for all.
Check = Callable[[Any, str, Collection[str] | None], None]


def check_object(obj: Any, using: str, fields: Collection[str] | None) -> None:
    """Whichever class it came as: a service can be approved through ``RegistryObject``."""
    columns = ("name", "status", "service__organization")
    # Not pk: until it is saved, a child that was built by hand has its key in id alone.
    stored = _objects(using).filter(pk=obj.id).values_list(*columns).first()
    name, old_status, old_organization = stored or (obj.name, None, None)
    if old_status == Status.WITHDRAWN:
        raise _withdrawn(name)
    status = _saved_value(obj, "status", old_status, fields)
    organization_id = _saved_value(obj, "organization_id", old_organization, fields)
    moves = organization_id != old_organization
    if not (moves or old_status != status == Status.APPROVED):
        return
    for organization in _relied_on([organization_id], using):
        if status == Status.APPROVED and organization.status != Status.APPROVED:
            text = (
                _("“%(name)s” is approved, so “%(organization)s” must be approved to offer it.")
                if old_status == Status.APPROVED
                else _("“%(name)s” cannot be approved unless “%(organization)s” is approved.")
            )
            params = {"name": obj.name, "organization": organization.name}
            raise ValidationError(text, code="organization_not_approved", params=params)
        _refuse_references([organization])


def check_part(part: Any, using: str, fields: Collection[str] | None = None) -> None:
    """Writing a slot or a binding is an edit of its whole, and of the one that it leaves."""
    column = f"{part.lock_parent}_id"
    stored = _stored(part, using).values_list(column, flat=True).first()
    refuse_edits([stored, _saved_value(part, column, stored, fields)], using)


def check_association(association: Any, using: str, fields: Collection[str] | None) -> None:
    columns = ("source_id", "target_id", "type")
    stored = _stored(association, using).values(*columns).first() or {}
    saved = {name: _saved_value(association, name, stored.get(name), fields) for name in columns}
    if saved != stored:
        _refuse_references(_relied_on([saved["source_id"], saved["target_id"]], using))


def refuse_edits(keys: Iterable[Any], using: str) -> None:
    withdrawn = _objects(using).filter(pk__in=keys, status=Status.WITHDRAWN)
    for name in withdrawn.values_list("name", flat=True)[:1]:
        raise _withdrawn(name)


def validate(instance: Model, check: Check) -> None:
    """Run a check for a form, which can show a ``ValidationError`` and nothing else."""
    try:
        check(instance, router.db_for_write(instance.__class__, instance=instance), None)
    except locking.LockNotAvailable as refusal:
        # Passing here would leave it to the save, which may find the row free and withdrawn.
        names = ", ".join(holder.label or _("someone else") for holder in refusal.holders)
        raise ValidationError(
            _("This depends on a record that is held by %(names)s. Save again once it is free."),
            code="held",
            params={"names": names or _("someone else")},
        ) from refusal


def _relied_on(keys: Iterable[Any], using: str) -> list[Any]:
    """Return the objects as they are, and as they will stay until this transaction ends."""
    if not (keys := [key for key in keys if key is not None]):
        return []
    objects = _objects(using).filter(pk__in=keys)
    with locking.lock(objects, shared=True, using=using):
        return list(objects.all())


def _refuse_references(objects: Iterable[Any]) -> None:
    for obj in objects:
        if obj.status == Status.WITHDRAWN:
            text = _("“%(name)s” is withdrawn, and nothing new can refer to it.")
            raise ValidationError(text, code="withdrawn", params={"name": obj.name})


def _withdrawn(name: str) -> ValidationError:
    text = _("“%(name)s” is withdrawn, and can no longer be changed.")
    return ValidationError(text, code="withdrawn", params={"name": name})


def _saved_value(instance: Model, column: str, stored: Any, fields: Collection[str] | None) -> Any:
    """Return what a column will hold after the save, as the database would give it back."""
    for field in instance._meta.concrete_fields:
        if field.attname == column and (fields is None or {field.name, column} & {*fields}):
            return field.to_python(getattr(instance, column))
    return stored


def _stored(instance: Model, using: str) -> QuerySet[Any]:
    rows = instance.__class__._base_manager.using(using)
    return rows.none() if instance.pk is None else rows.filter(pk=instance.pk)


def _objects(using: str) -> QuerySet[Any]:
    return apps.get_model("registry", "RegistryObject")._base_manager.using(using)
