"""For a list of leases: the records that they are on, and which of them to break."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

from django.contrib.auth import get_permission_codename
from django.db import router
from django.db.models import Model, QuerySet
from django.http import HttpRequest
from django.urls import NoReverseMatch
from django.utils.html import format_html
from django.utils.translation import ngettext

from locking.leases.inspecting import break_leases
from locking.models import Lease
from locking.rows.batches import narrowed
from locking.rows.keys import as_spelled
from locking.rows.tables import row_of, table_of
from locking.store import store_for
from locking.store.records import EPOCH, MICROSECOND, StoredLease

NEWEST_INPUT = "_newest_lease"
SHOWN_BEFORE_ASKING = 100


class Record(NamedTuple):
    """A row that the user may see, and how to find the address of its page, if it has one."""

    obj: Model
    url: Callable[[], str] | None = None

    def link(self) -> str:
        try:
            url = self.url and self.url()
        except NoReverseMatch:
            url = None
        return format_html('<a href="{}">{}</a>', url, self.obj) if url else str(self.obj)


# Given a model and some keys, returns by key the rows that the user may see.
Finder = Callable[[type[Model], list[Any]], Mapping[Any, Record]]


def may_view_model(user: Any, model: type[Model]) -> bool:
    """For rows that have no admin or view of their own to decide."""
    codenames = (get_permission_codename(action, model._meta) for action in ("view", "change"))
    return any(user.has_perm(f"{model._meta.app_label}.{codename}") for codename in codenames)


def rows_by_key(rows: Any, keys: list[Any], related: Any = ()) -> dict[Any, Model]:
    """Read some of a queryset's rows, with the related ones that their names may need."""
    table, rows = table_of(rows.model), rows.all()
    if related and isinstance(related, list | tuple) and not rows.query.select_related:
        rows = rows.select_related(*related)

    def read(some: list[Any]) -> dict[Any, Model]:
        found = (obj for batch in narrowed(rows, table, some) for obj in batch)
        return {row.key: obj for obj in found if (row := row_of(obj))}

    return as_spelled(keys, read)


def records_of(leases: Iterable[StoredLease], using: str, find: Finder) -> dict[int, Record]:
    """Return each lease's record by the lease's id, asking once for each model."""
    keys: dict[type[Model], dict[int, Any]] = defaultdict(dict)
    for lease in leases:
        if (row := lease.row()) and (model := lease.model_class()):
            keys[model][lease.id] = row.key
    records = {}
    for model, wanted in keys.items():
        found = find(model, list(dict.fromkeys(wanted.values())))
        for lease_id, key in wanted.items():
            # The same key in another database is another record.
            if key in found and router.db_for_write(model, instance=found[key].obj) == using:
                records[lease_id] = found[key]
    return records


def name_records(leases: Iterable[Lease], using: str, find: Finder) -> None:
    """Give each lease a ``record``: a link, a name, or ``None`` if the user may not see it."""
    records = records_of(map(_as_stored, leases), using, find)
    for lease in leases:
        vars(lease)["record"] = records[lease.pk].link() if lease.pk in records else None


class Breaking:
    """A request to break the selected leases: first the question, then the answer.

    A row's lease has the same id whoever holds it. So the question carries the time of the newest
    lease that it was about, and the answer spares any that has been taken since.
    """

    def __init__(self, request: HttpRequest, selected: QuerySet[Lease], find: Finder) -> None:
        self.request, self.using, self.find = request, selected.db, find
        self.selected = list(selected)
        self.leases = [_as_stored(lease) for lease in self.selected]
        try:
            self.newest: int | None = int(request.POST.get(NEWEST_INPUT, ""))
        except ValueError:
            self.newest = None

    def question(self) -> dict[str, Any] | None:
        """Return what the page that asks shows and posts back, unless there is nothing to ask."""
        if self.newest is not None or not self.leases:
            return None
        shown = self.selected[:SHOWN_BEFORE_ASKING]
        name_records(shown, self.using, self.find)
        inputs = [
            (name, value)
            for name in ("select_across", "_selected_action")
            for value in self.request.POST.getlist(name)
        ]
        inputs.append((NEWEST_INPUT, str(max(lease.acquired_at for lease in self.leases))))
        count = len(self.leases)
        title = ngettext("Break %d lease?", "Break %d leases?", count) % count
        return {"title": title, "leases": shown, "more": count - len(shown), "inputs": inputs}

    def carry_out(self) -> str:
        """Break those that the question was about, and say what happened."""
        asked = [lease for lease in self.leases if lease.acquired_at <= (self.newest or 0)]
        seen = records_of(asked[:SHOWN_BEFORE_ASKING], self.using, self.find)
        targets = [seen[each.id].obj if each.id in seen else each.stand_in() for each in asked]
        count = break_leases(store_for(self.using), asked, self.request.user, targets)
        text = ngettext("%d lease was broken.", "%d leases were broken.", count) % count
        if spared := len(self.leases) - len(asked):
            left = ngettext(
                "%d lease was taken after you were asked, and stays.",
                "%d leases were taken after you were asked, and stay.",
                spared,
            )
            text += " " + left % spared
        return text


def _as_stored(lease: Lease) -> StoredLease:
    values = {name: getattr(lease, name) for name in StoredLease._fields}
    for name in ("acquired_at", "expires_at"):
        values[name] = (values[name] - EPOCH) // MICROSECOND
    return StoredLease(**values)
