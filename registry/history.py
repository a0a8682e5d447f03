"""Status changes in the admin's history."""

from collections.abc import Sequence
from typing import Any

from django.apps import apps
from django.contrib.auth import get_user_model
from django.db.models import Model

STATUS_CHANGED = [{"changed": {"fields": ["Status"]}}]


def log_status_change(user: Any, objects: Sequence[Model]) -> None:
    """Write what the admin's own actions write, if the admin is installed and this is a user."""
    if apps.is_installed("django.contrib.admin") and isinstance(user, get_user_model()):
        from django.contrib.admin.models import CHANGE, LogEntry

        entries: Any = LogEntry.objects
        entries.log_actions(user.pk, objects, CHANGE, STATUS_CHANGED)
