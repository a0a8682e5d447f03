"""Views that a project or a library adds in ``get_urls()``."""

from __future__ import annotations

from collections.abc import Callable
from functools import wraps
from typing import Any

from django.contrib.admin.utils import unquote
from django.db import router
from django.http import HttpRequest

from locking.admin.responses import admin_url, turn_back
from locking.editing.logins import acting_as_login, writing_as_login
from locking.exceptions import LockError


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
                return view(request, *args, **kwargs)
        except LockError as error:
            url = request.get_full_path() if obj else admin_url(model_admin, "changelist")
            return turn_back(model_admin, request, error, url)

    return guarded
