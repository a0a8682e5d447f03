"""Views that a project or a library adds to a ``ModelAdmin``, whose writes we cannot foresee."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import partial, wraps
from typing import Any

from asgiref.sync import iscoroutinefunction
from django.contrib.admin.utils import unquote
from django.db import router
from django.db.models import Model
from django.http import HttpRequest
from django.urls import URLPattern, URLResolver

from locking.admin.responses import admin_url, turn_back
from locking.editing.any_view import SAFE_METHODS, safe_request, unsafe_request
from locking.editing.turning_away import View
from locking.exceptions import LockError
from locking.guards.plain_models import guarding_also
from locking.guards.requests import is_from_a_commit_hook

KEY_ARGUMENTS = ("object_id", "object_pk", "id", "pk")


def guard_views(model_admin: Any, patterns: Iterable[URLPattern | URLResolver]) -> None:
    for pattern in patterns:
        if isinstance(pattern, URLResolver):
            guard_views(model_admin, pattern.url_patterns)
        elif not iscoroutinefunction(pattern.callback):
            # Django's own routes begin with the object. A later number may be a revision's.
            leads = str(pattern.pattern).removeprefix("^").startswith(("<", "("))
            pattern.callback = guard_view(model_admin, pattern.callback, leads)


def guard_view(model_admin: Any, view: View, leads: bool = False) -> View:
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
    atomic: bool = True,
) -> Any:
    using = router.db_for_write(model_admin.model)
    models = [model_admin.model, *(inline.model for inline in model_admin.inlines)]
    if request.method in SAFE_METHODS:
        running = safe_request(request, using, atomic)
    else:
        running = unsafe_request(request, using, obj, atomic)
    try:
        with guarding_also(models), running:
            return respond()
    except LockError as error:
        if is_from_a_commit_hook(error):
            raise
        # The page that was posted from, if there seems to be one. A GET would be refused again.
        has_page = obj is not None and request.method == "POST"
        url = request.get_full_path() if has_page else admin_url(model_admin, "changelist")
        return turn_back(model_admin, request, error, url, obj)
