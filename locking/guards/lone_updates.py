"""A save that is one UPDATE and nothing else makes its claim in that statement's WHERE.

Like Django's fast delete, this is only for where nothing could tell the difference. Any other save
claims its row first and has a transaction, so that a refusal runs no receiver and stores no upload.
"""

from __future__ import annotations

from collections.abc import Callable, Collection
from typing import Any

from django.db import (
    DataError,
    InterfaceError,
    InternalError,
    NotSupportedError,
    OperationalError,
    ProgrammingError,
)
from django.db.models import DateField, DateTimeField, Field, Model, QuerySet, TimeField
from django.db.models.signals import post_save

from locking.exceptions import LockBackendError
from locking.guards import plain_models, raw_saves
from locking.guards.writes import keep_despite_other_databases
from locking.rows.baselines import watched_fields
from locking.rows.tables import concrete, per_model, row_of, table_of, unmark_deleted
from locking.rows.versions import (
    advance_version,
    knows_version,
    mark_version_late,
    version_in_memory,
)
from locking.signals import pre_save_receivers
from locking.store import store_for
from locking.store.fences import claim_of, current_fences

# These at most set an attribute.
HARMLESS = {kind.pre_save for kind in (Field, DateField, DateTimeField, TimeField)}
OUR_RECEIVERS = {plain_models.claim_before_save, raw_saves.refuse_raw_save_early}
# With these the database has stored nothing, and may not have got as far as the claim.
REJECTIONS = DataError, InternalError, NotSupportedError, ProgrammingError


class Missed(Exception):
    """The UPDATE has written nothing. Django would go on to insert."""


def save_at_once(
    instance: Model, using: str, names: Collection[str] | None, save: Callable[[], None]
) -> bool:
    """Save a current copy of a free row. If it is not that, leave everything as it was."""
    store = store_for(using)
    # In a transaction, a miss would keep its row lock until the end.
    if not store.claims_in_updates or store.in_transaction() or not _is_lone(instance, using):
        return False
    if _writes_deferred_fields(instance, names):
        return False
    claim = claim_of(row, current_fences.all(), using) if (row := row_of(instance)) else None
    if claim is None or (claiming := store.claiming(claim)) is None:
        return False
    before = dict(vars(instance))
    vars(instance._state)["condition"] = f"{claiming} = {version_in_memory(instance):d}"
    try:
        save()
    except BaseException as error:
        vars(instance).update(before)
        # The fault may be ours, or may hide a refusal. If it is neither, it will come again.
        if isinstance(error, (Missed, *REJECTIONS)):
            return False
        if isinstance(error, OperationalError | InterfaceError):
            raise LockBackendError(error) from error
        raise
    finally:
        vars(instance._state).pop("condition", None)
    mark_version_late(instance, False)
    unmark_deleted(instance)
    keep_despite_other_databases([instance])
    return True


def is_saving_at_once(instance: Model) -> bool:
    return "condition" in vars(instance._state)


def update_at_once(
    instance: Model, rows: QuerySet[Any], update: Callable[[QuerySet[Any], int], Any]
) -> Any:
    """``update`` takes the rows to write, and the new version."""
    claimed = rows.extra(where=[vars(instance._state)["condition"]])  # noqa: S610
    if not (updated := update(claimed, advance_version(instance))):
        raise Missed
    return updated


def _is_lone(instance: Model, using: str) -> bool:
    model, state = instance.__class__, instance._state
    return (
        _leaves_saving_to_django(model)
        and not state.adding
        and state.db == using
        and knows_version(instance)
        and type(version_in_memory(instance)) is int
        and not post_save.has_listeners(model)
        and OUR_RECEIVERS.issuperset(pre_save_receivers(model))
    )


def _writes_deferred_fields(instance: Model, names: Collection[str] | None) -> bool:
    """Django would load those before the claim, from a row that may be newer, or gone."""
    loaded = vars(instance)
    return any(
        names is None or field.name in names or field.attname in names
        for field in instance._meta.concrete_fields
        if field.attname not in loaded and not field.generated
    )


@per_model
def _leaves_saving_to_django(model: type[Model]) -> bool:
    version, options = table_of(model).version, concrete(model)._meta

    def is_overridden(name: str) -> bool:
        return sum(name in vars(cls) for cls in model.__mro__) > 2  # Django's, and our guard.

    do_update: Any = model._do_update
    # Not through a library's wrapper, which copies our attributes.
    is_ours = getattr(do_update, "chooses_columns", None) is do_update
    return (
        is_ours
        # Under ours is django-concurrency's, which has replaced any that the class itself had.
        and do_update.__wrapped__.__wrapped__ is Model._do_update
        and not any(map(is_overridden, ("save_base", "_save_table", "_do_update")))
        and not (options.parents or options.select_on_save or watched_fields(model))
        and all(type(f).pre_save in HARMLESS or f == version for f in options.concrete_fields)
    )
