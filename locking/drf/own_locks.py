"""A user's own leases on a view's model, for one who has lost their tokens."""

from __future__ import annotations

from typing import Any

from django.db import router
from django.db.models import Model
from rest_framework.response import Response

from locking.drf.access import require_user
from locking.drf.holders import readable
from locking.drf.views import lookup_of, model_of
from locking.editing.clients import is_a_pages, leases_of_user
from locking.editing.held_records import rows_by_key
from locking.editing.problems import timed_holder_document
from locking.leases.held import remove_leases
from locking.rows.tables import concrete, row_of, table_of
from locking.store import store_for
from locking.store.records import to_datetime

OF_THE_HOLDER = ("shared", "info", "acquired_at", "expires_at", "expires_in")


class OwnLeases:
    def __init__(self, view: Any) -> None:
        model = model_of(view)
        self.store = store_for(router.db_for_write(model))
        self.now, leases = leases_of_user(self.store, require_user(view.request))
        leases = [lease for lease in leases if lease.root == table_of(model).label]
        keys = {lease.id: row.key for lease in leases if (row := lease.row())}
        found = rows_by_key(model._base_manager.using(self.store.using), list(keys.values()))
        # By each lease's id, the row that it is on.
        self.rows = {pk: found[key] for pk, key in keys.items() if key in found}
        # Models that inherit from one another share a table, and each has a view of its own.
        self.leases = [
            lease
            for lease in leases
            if lease.id in self.rows or issubclass(lease.model_class() or Model, concrete(model))
        ]


def list_own(view: Any) -> Response:
    own, leases = OwnLeases(view), []
    shown = set(map(row_of, readable(view, list(own.rows.values()))))
    for lease in own.leases:
        row = own.rows.get(lease.id)
        holder = timed_holder_document(lease.holder(), view.request.user, to_datetime(own.now))
        leases.append(
            {
                "id": lookup_of(view, row) if row is not None and row_of(row) in shown else None,
                "whole_model": lease.object_pk is None,
                "in_page": is_a_pages(lease),
                **{name: holder[name] for name in OF_THE_HOLDER},
            }
        )
    return Response({"leases": leases}, headers={"Cache-Control": "no-store"})


def release_own(view: Any) -> Response:
    own = OwnLeases(view)
    remove_leases(own.store, own.leases)
    return Response(status=204)


OPERATIONS = {"my_locks_list": list_own, "my_locks_release": release_own}
