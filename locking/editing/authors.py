"""Who has saved a record since a page showed it, as far as the admin's history knows."""

from __future__ import annotations

from datetime import UTC, datetime

from django.apps import apps
from django.conf import settings
from django.db.models import Model
from django.http import HttpRequest
from django.utils import timezone
from django.utils.translation import gettext as _

from locking.editing import wording
from locking.owners import Owner

MOST = 3


def saves_since(request: HttpRequest, obj: Model, seconds: float) -> list[str]:
    """The history is for staff, so nobody else is told."""
    if not getattr(getattr(request, "user", None), "is_staff", False):
        return []
    try:
        entries = apps.get_model("admin", "LogEntry")._default_manager
    except LookupError:
        return []
    since = datetime.fromtimestamp(seconds, UTC)
    types = apps.get_model("contenttypes", "ContentType")._default_manager
    saves = entries.filter(
        content_type=types.get_for_model(obj, for_concrete_model=False),
        object_id=str(obj.pk),
        action_time__gte=since if settings.USE_TZ else timezone.make_naive(since),
        # Django lists a save's changes as JSON. Other entries, such as a takeover, are sentences.
        change_message__startswith="[{",
    )
    return [
        _("Saved by %(name)s (%(time)s).")
        % {"name": Owner(user=entry.user).label, "time": wording.moment(_aware(entry.action_time))}
        for entry in reversed(saves.select_related("user").order_by("-action_time")[:MOST])
    ]


def _aware(moment: datetime) -> datetime:
    return moment if timezone.is_aware(moment) else timezone.make_aware(moment)
