"""Runs an admin action, ``delete_selected`` among them, as one guarded write."""

from __future__ import annotations

from typing import Any

from django.contrib.admin.helpers import ACTION_CHECKBOX_NAME
from django.db.models import QuerySet
from django.forms import BooleanField
from django.http import HttpRequest
from django.template.response import TemplateResponse

from locking.admin.responses import confirming, turn_back
from locking.editing.hidden_inputs import SHOWN_INPUT, BadInput, read_shown
from locking.editing.logins import acting_as_login, writing_as_login
from locking.exceptions import LockError, ObjectOutdated
from locking.guards.deletes import guarding_every_model
from locking.guards.matching import rows_matched
from locking.guards.writes import writing
from locking.rows.revisions import revision_of_all
from locking.rows.tables import is_guarded
from locking.rows.targets import write_alias


def run_action(
    model_admin: Any, original: Any, request: HttpRequest, queryset: QuerySet[Any], **kwargs: Any
) -> Any:
    """Wraps ``response_action()``."""
    functions, using = _chosen_actions(model_admin, request), write_alias(queryset)
    if functions and all(
        list(getattr(f, "allowed_permissions", ())) == ["view"] for f in functions
    ):
        return original(request, queryset=queryset, **kwargs)
    try:
        if any(getattr(function, "_non_atomic_requests", None) for function in functions):
            with acting_as_login(request, using), guarding_every_model():
                if not is_guarded(queryset.model):
                    with writing(using) as write:
                        write.rows.claim(rows_matched(_selected(request, queryset).using(using)))
                return original(request, queryset=queryset, **kwargs)
        with writing_as_login(request, using) as write:
            confirmed = SHOWN_INPUT in request.POST and "post" in request.POST
            selected = _selected(request, queryset).using(using)
            # A lockable model's writes speak for themselves. For others, assume the worst.
            if confirmed or not is_guarded(queryset.model):
                write.rows.claim(rows_matched(selected))
            if confirmed and read_shown(request, queryset.model) != revision_of_all(selected):
                raise ObjectOutdated(queryset.model)
            response = original(request, queryset=queryset, **kwargs)
            if isinstance(response, TemplateResponse) and "post" not in request.POST:
                confirming(response, queryset.model, revision_of_all(selected))
            return response
    except (LockError, BadInput) as error:
        return turn_back(model_admin, request, error, request.get_full_path())


def _selected(request: HttpRequest, queryset: QuerySet[Any]) -> QuerySet[Any]:
    across = BooleanField().to_python(request.POST.get("select_across"))
    return (
        queryset if across else queryset.filter(pk__in=request.POST.getlist(ACTION_CHECKBOX_NAME))
    )


def _chosen_actions(model_admin: Any, request: HttpRequest) -> list[Any]:
    actions = model_admin.get_actions(request)
    chosen = (actions[name] for name in request.POST.getlist("action") if name in actions)
    return [each[0] if isinstance(each, tuple) else each.func for each in chosen]  # 6.1 has func.
