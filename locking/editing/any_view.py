"""Runs a view whose writes we cannot foresee."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from django.db.models import Model
from django.http import HttpRequest

from locking.editing.logins import (
    acting_as_login,
    passing_own_pages,
    taking_back_messages,
    writing_as_login,
)
from locking.guards.deletes import guarding_every_model
from locking.rows.tables import Row, row_of
from locking.rows.versions import version_in_memory
from locking.scopes import Scoped
from locking.store import store_for

SAFE_METHODS = frozenset({"GET", "HEAD", "OPTIONS", "TRACE"})

# The row that the running view is about, and has locked.
_named: Scoped[Row | None] = Scoped("locking.editing.named")


@contextmanager
def safe_request(request: HttpRequest, using: str, atomic: bool) -> Iterator[None]:
    """Run a view for one of the ``SAFE_METHODS``. An order's arrow writes, but most only read."""
    with passing_own_pages(request), guarding_every_model(), ExitStack() as stack:
        if atomic:
            stack.enter_context(taking_back_messages(request))
            stack.enter_context(store_for(using).atomic_for_readers())
        yield


@contextmanager
def unsafe_request(
    request: HttpRequest, using: str, obj: Model | None, atomic: bool
) -> Iterator[None]:
    """Run a view as its login, all or nothing. ``obj`` must be free, whatever the view writes."""
    with ExitStack() as stack:
        if obj is not None or atomic:
            write = stack.enter_context(writing_as_login(request, using))
            write.store.open_now()
            if obj is not None:
                write.rows.claim(existing=[obj])
        if not atomic:
            stack.close()  # That write was only to check the row.
            stack.enter_context(acting_as_login(request, using))
            stack.enter_context(guarding_every_model())
        with _named.set(None if obj is None else row_of(obj)):
            yield


def is_restoring(request: HttpRequest, obj: Model) -> bool:
    """Whether the view has made up a state of the row that it is about, as a revert does.

    An instance that was read, or whose version was posted, speaks for an editor and is checked.
    """
    if obj._state.db or _named.get() is None or row_of(obj) != _named.get():
        return False
    version = version_in_memory(obj)
    posted = (value for _, values in request.POST.lists() for value in values)
    return not obj._state.adding or bool(version and not any(str(version) in v for v in posted))
