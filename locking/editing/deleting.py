"""A page that asks whether to delete a row, and its answer."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

from django.db import router
from django.db.models import Model
from django.http import HttpRequest

from locking.editing.hidden_inputs import SHOWN_INPUT, read_shown
from locking.editing.logins import leases_of_login, writing_as_login
from locking.leases.held import remove_leases
from locking.leases.inspecting import live_leases
from locking.rows.revisions import revision, revisions_of
from locking.rows.tables import row_of, table_of
from locking.store.coverage import refusal


def ask_to_delete(request: HttpRequest, obj: Model) -> None:
    """Refuse if another holds the row."""
    using = router.db_for_write(obj.__class__, instance=obj)
    owners = {lease.owner for lease in leases_of_login(request, using)}
    if rivals := [lease for lease in live_leases(obj, using) if lease.owner not in owners]:
        raise refusal(rivals, [obj], using)


def revision_to_ask_about(obj: Model) -> str:
    using = router.db_for_write(obj.__class__, instance=obj)
    if table_of(obj.__class__).version:
        return revisions_of([obj], using)[0]
    # As the answer will read it. A base manager may give another class, with more columns.
    return revision(obj, using=using)


@contextmanager
def deleting(request: HttpRequest, model: type[Model], obj: Model) -> Iterator[None]:
    """The block deletes the row, if that is free and is as the question showed it."""
    using, row = router.db_for_write(obj.__class__, instance=obj), row_of(obj)
    own = leases_of_login(request, using)
    with writing_as_login(request, using) as write:
        write.rows.claim(existing=[obj])
        if SHOWN_INPUT in request.POST:
            write.rows.require_revision(obj, [read_shown(request, model)])
        yield
        remove_leases(write.store, [lease for lease in own if lease.row() == row])
