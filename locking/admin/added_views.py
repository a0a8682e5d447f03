"""Views that a project or a library adds in ``get_urls()``."""

from __future__ import annotations

from collections.abc import Callable
from functools import wraps
from typing import Any

from django.contrib.admin.utils import unquote
from django.db import router
from django.db.models import Model
from django.http import HttpRequest

from locking.admin.responses import admin_url, turn_back
from locking.editing.logins import acting_as_login, writing_as_login
from locking.exceptions import LockError
from locking.rows.tables import row_of, rows_of, table_of
from locking.rows.versions import version_in_memory
from locking.scopes import Scoped
from locking.store.rows import State

# The row that the running view is about, as it was when the view began and locked it.
_locked: Scoped[State] = Scoped("locking.admin.locked")


def guard_view(model_admin: Any, view: Callable[..., Any]) -> Callable[..., Any]:
    """Guard the POSTs to a view that a project or a library adds in ``get_urls()``."""

    @wraps(view)
    def guarded(request: HttpRequest, *args: Any, **kwargs: Any) -> Any:
        if request.method != "POST" or not model_admin.admin_site.has_permission(request):
            return view(request, *args, **kwargs)
        using = router.db_for_write(model_admin.model)
        object_id = next(filter(None, [*map(kwargs.get, ("object_id", "id", "pk")), *args]), None)
        obj = object_id and model_admin.get_object(request, unquote(str(object_id)))
        try:
            if not (obj and model_admin.has_change_permission(request, obj)):
                with acting_as_login(request, using):
                    return view(request, *args, **kwargs)
            with writing_as_login(request, using) as write:
                write.rows.claim(existing=[obj])
                [row] = rows_of([obj])
                with _locked.set(write.rows.states[row]):
                    return view(request, *args, **kwargs)
        except LockError as error:
            url = request.get_full_path() if obj else admin_url(model_admin, "changelist")
            return turn_back(model_admin, request, error, url)

    return guarded


def is_restoring(obj: Model, form: Any) -> bool:
    """Whether an added view has built its form on an earlier state of its row, as a revert does.

    The row has been locked since the view began, so the view did not read that state by accident.
    """
    locked, version = _locked.get(), table_of(obj.__class__).version
    if not (locked and version and row_of(obj) == locked.row):
        return False
    # A version that was posted, and is on the instance by now, is the editor's and must be checked.
    built_at = getattr(form, "initial", {}).get(version.name, version_in_memory(obj))
    return bool(built_at != locked.version)
