"""Writes breaks and takeovers to the admin's history, whichever door they came through."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

from django.apps import apps
from django.conf import settings
from django.db import connections, router, transaction
from django.db.models import Model
from django.utils.text import capfirst
from django.utils.translation import gettext as _

from locking.owners import Owner
from locking.rows.tables import Row, saved_row_of
from locking.signals import logger
from locking.store.records import StoredLease, holders_of, user_text

CHANGE = 2  # The admin's action flag. Its module can be imported only where it is installed.
ENTRIES_AT_ONCE = 500


def record_break(
    leases: Sequence[StoredLease], by: object, targets: Sequence[object], using: str
) -> None:
    _record(_("Broke the edit lease of %s."), leases, by, targets, using)


def record_takeover(
    leases: Sequence[StoredLease], by: Owner, targets: Sequence[object], using: str
) -> None:
    # Whoever continues in another browser takes nothing from anybody.
    user = user_text(by.user_id)
    taken = [lease for lease in leases if not (lease.login and lease.user_id == user)]
    _record(_("Took over the edit lease from %s."), taken, by, targets, using)


def _record(
    note: str, leases: Sequence[StoredLease], by: object, targets: Sequence[object], using: str
) -> None:
    if not (leases and apps.is_installed("django.contrib.admin")):
        return
    if (user_id := _user_id(by)) is None:
        return
    alias = router.db_for_write(apps.get_model("admin", "LogEntry"))
    write = partial(_write, alias, user_id, _entries(note, leases, targets))
    if alias == using:
        write()
    else:  # Or the entry would outlast a break that is rolled back.
        transaction.on_commit(write, using)


def _user_id(by: Any) -> Any:
    if isinstance(by, Owner):
        return by.user_id
    user: Any = apps.get_model(settings.AUTH_USER_MODEL)
    return by.pk if isinstance(by, user._meta.concrete_model) else None


def _write(alias: str, user_id: Any, entries: Iterator[Any]) -> None:
    users = apps.get_model(settings.AUTH_USER_MODEL)._base_manager.using(alias)
    try:
        with transaction.atomic(alias):
            # A stateless token's user has no row, and the foreign key would fail at the commit.
            if not users.filter(pk=user_id).exists():
                return
            made = list(entries)
            for entry in made:
                entry.user_id = user_id
            if len(made) == 1:  # As the admin does, so that post_save is sent.
                made[0].save(using=alias)
            else:
                made[0].__class__.objects.using(alias).bulk_create(made, ENTRIES_AT_ONCE)
    except Exception:
        if connections[alias].needs_rollback:  # The break has gone with the transaction.
            raise
        logger.exception("Could not write a broken lease to the admin's history.")


def _entries(note: str, leases: Sequence[StoredLease], targets: Sequence[object]) -> Iterator[Any]:
    """Yield one unsaved entry for each row or model, however many owners shared it."""
    log_entry: Any = apps.get_model("admin", "LogEntry")
    content_types: Any = apps.get_model("contenttypes", "ContentType")._default_manager
    in_hand: dict[Row | None, Model] = {
        row: target
        for target in targets
        if isinstance(target, Model) and (row := saved_row_of(target))
    }
    by_subject = defaultdict(list)
    for lease in leases:
        by_subject[lease.subject_key].append(lease)
    for shares in by_subject.values():
        lease, row = shares[0], shares[0].row()
        obj = in_hand.get(row)
        model = lease.model_class() if obj is None else obj.__class__
        names = sorted(holder.label or _("someone else") for holder in holders_of(shares))
        yield log_entry(
            content_type=model and content_types.get_for_model(model, for_concrete_model=False),
            object_id=str(row.key) if row else None,
            # "Recent actions" shows this to the actor, who may not be allowed to see the row.
            object_repr=(_by_key(lease, model) if obj is None else str(obj))[:200],
            action_flag=CHANGE,
            change_message=note % ", ".join(names),
        )


def _by_key(lease: StoredLease, model: type[Model] | None) -> str:
    if lease.object_pk is None:
        return _("All %s") % (model._meta.verbose_name_plural if model else lease.model)
    return f"{capfirst(model._meta.verbose_name) if model else lease.model} {lease.object_pk}"
