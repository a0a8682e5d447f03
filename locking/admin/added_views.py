"""Views that a project or a library adds to a ``ModelAdmin``, whose writes we cannot foresee."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial, wraps
from typing import Any

from asgiref.sync import iscoroutinefunction
from django.contrib.admin.utils import unquote
from django.db import router
from django.db.models import Model
from django.http import HttpRequest
from django.urls import URLPattern, URLResolver

from locking.admin.responses import admin_url, turn_back
from locking.editing.logins import (
    acting_as_login,
    passing_own_pages,
    taking_back_messages,
    writing_as_login,
)
from locking.exceptions import LockError
from locking.guards.deletes import guarding_every_model
from locking.guards.plain_models import guarding_also
from locking.guards.requests import is_from_a_commit_hook
from locking.rows.tables import Row, row_of
from locking.rows.versions import version_in_memory
from locking.scopes import Scoped
from locking.store import store_for

View = Callable[..., Any]

SAFE_METHODS = frozenset({"GET", "HEAD", "OPTIONS", "TRACE"})
KEY_ARGUMENTS = ("object_id", "object_pk", "id", "pk")

# The row that the running view is about, and has locked.
_named: Scoped[Row | None] = Scoped("locking.admin.named")


def guard_views(model_admin: Any, patterns: Iterable[URLPattern | URLResolver]) -> None:
    for pattern in patterns:
        if isinstance(pattern, URLResolver):
            guard_views(model_admin, pattern.url_patterns)
        elif not iscoroutinefunction(pattern.callback):
            # Django's own routes begin with the object. A later number may be a revision's.
            leads = str(pattern.pattern).removeprefix("^").startswith(("<", "("))
            pattern.callback = guard_view(model_admin, pattern.callback, leads)


def guard_view(
    model_admin: Any, view: Callable[..., Any], leads: bool = False
) -> Callable[..., Any]:
    @wraps(view)
    def guarded(request: HttpRequest, *args: Any, **kwargs: Any) -> Any:
        respond = partial(view, request, *args, **kwargs)
        if not model_admin.admin_site.has_permission(request):
            return respond()
        obj = None
        if request.method not in SAFE_METHODS:
            model_name = model_admin.opts.model_name
            names = (*KEY_ARGUMENTS, f"{model_name}_id", f"{model_name}_pk")
            keys = [*map(kwargs.get, names), *([*args, *kwargs.values()][:1] if leads else ())]
            obj = _editable_object(model_admin, request, keys)
        atomic = not getattr(view, "_non_atomic_requests", None)
        return run_view(model_admin, request, respond, obj, atomic=atomic)

    return guarded


def _editable_object(model_admin: Any, request: HttpRequest, keys: list[Any]) -> Model | None:
    key = next((key for key in keys if key is not None), None)
    obj: Model | None = None if key is None else model_admin.get_object(request, unquote(str(key)))
    return obj if obj is not None and model_admin.has_change_permission(request, obj) else None


def run_view(
    model_admin: Any,
    request: HttpRequest,
    respond: Callable[[], Any],
    obj: Model | None = None,
    *,
    atomic: bool = True,
) -> Any:
    """Run a view as its login, all or nothing. ``obj`` must be free, whatever the view writes."""
    using = router.db_for_write(model_admin.model)
    models = [model_admin.model, *(inline.model for inline in model_admin.inlines)]
    try:
        with guarding_also(models), _as_login(request, using, obj, atomic):
            return respond()
    except LockError as error:
        if is_from_a_commit_hook(error):
            raise
        # The page that was posted from, if there seems to be one. A GET would be refused again.
        has_page = obj is not None and request.method == "POST"
        url = request.get_full_path() if has_page else admin_url(model_admin, "changelist")
        return turn_back(model_admin, request, error, url, obj)


@contextmanager
def _as_login(request: HttpRequest, using: str, obj: Model | None, atomic: bool) -> Iterator[None]:
    with ExitStack() as stack:
        if request.method in SAFE_METHODS:  # An order's arrow writes, but most only read.
            stack.enter_context(passing_own_pages(request))
            stack.enter_context(guarding_every_model())
            if atomic:
                stack.enter_context(taking_back_messages(request))
                stack.enter_context(store_for(using).atomic_for_readers())
        else:
            if obj is not None or atomic:
                write = stack.enter_context(writing_as_login(request, using))
                write.store.open_now()
                if obj is not None:
                    write.rows.claim(existing=[obj])
            if not atomic:
                stack.close()
                stack.enter_context(acting_as_login(request, using))
                stack.enter_context(guarding_every_model())
        with _named.set(None if obj is None else row_of(obj)):
            yield


def is_restoring(request: HttpRequest, obj: Model) -> bool:
    """Whether an added view has made up a state of the row that it is about, as a revert does.

    An instance that was read, or whose version was posted, speaks for an editor and is checked.
    """
    if obj._state.db or _named.get() is None or row_of(obj) != _named.get():
        return False
    version = version_in_memory(obj)
    posted = (value for _, values in request.POST.lists() for value in values)
    return not obj._state.adding or bool(version and not any(str(version) in v for v in posted))
