"""What a page that holds nothing itself says of others' leases."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from django.db import router
from django.db.models import Model
from django.http import HttpRequest
from django.utils.html import format_html
from django.utils.safestring import SafeString
from django.utils.translation import gettext as _

from locking.editing import wording
from locking.editing.editors import Status
from locking.editing.logins import user_of
from locking.exceptions import LockError, LockNotAvailable
from locking.owners import Holder
from locking.rows.tables import row_of
from locking.store import store_for
from locking.store.coverage import Affected, live_leases_by_row
from locking.store.records import holders_of


def status_for_adding(request: HttpRequest, model: type[Model]) -> Status:
    """Warn of a model-wide lease before the user types a record that could not be saved."""
    leases = Affected(inserts=[model]).live_leases(store_for(router.db_for_write(model)))
    if not leases:
        return Status("free")
    if not user_of(request):
        return Status("held", _("Someone else is editing this."))
    return Status("held", wording.held_by(leases[0].model_class(), holders_of(leases)))


def explain_to_visitor(request: HttpRequest, error: LockError, obj: Model | None) -> str:
    """Outside the admin, only the page's own row is named, and nobody to an anonymous visitor."""
    if isinstance(error, LockNotAvailable) and not user_of(request):
        return _("Someone else is editing this.")
    return wording.explain(error, lambda row: row == obj)


def holders_by_id(objs: Iterable[Model], using: str) -> dict[int, list[Holder]]:
    """Return the holders of those objects that are held, by each object's ``id()``."""
    rows = {id(obj): row for obj in objs if (row := row_of(obj))}
    leases = live_leases_by_row(store_for(using), rows.values())
    return {key: holders_of(leases[row]) for key, row in rows.items() if row in leases}


def holders_as_html(holders: Sequence[Holder]) -> SafeString:
    if not holders:
        return SafeString("&nbsp;")
    names = ", ".join(map(wording.name_of, holders))
    return format_html('<span title="{}">{}</span>', wording.who_and_since(holders), names)
