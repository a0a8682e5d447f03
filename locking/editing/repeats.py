"""Knows a submission that has been saved already, as when Save is pressed twice.

A save leaves a row in its own transaction. A repeat that arrives meanwhile waits on that row's key,
and then goes where the first one went.
"""

from __future__ import annotations

from datetime import timedelta

from django.db import IntegrityError
from django.http import HttpRequest, HttpResponseBase
from django.utils import timezone

from locking.editing.hidden_inputs import SHOWN_INPUT, Page
from locking.forms.fingerprints import digest
from locking.models import SavedForm

LIFETIME = timedelta(hours=1)
# Each save adds one row and removes up to so many old ones, which keeps the table small.
REMOVED_PER_SAVE = 2
# They say only where to go next. Any other button, such as Publish, asks for something else.
SAVE_BUTTONS = ("_save", "_continue", "_addanother")


class AlreadySaved(Exception):
    def __init__(self, attempt: Attempt) -> None:
        self.attempt = attempt


class Attempt:
    """One page's try at saving these very values, whichever of its Save buttons was pressed."""

    def __init__(self, request: HttpRequest, page: Page, using: str) -> None:
        values = {
            name: texts
            for name, texts in request.POST.lists()
            if name == SHOWN_INPUT
            or not (name in SAVE_BUTTONS or name.startswith(("_lease_", "csrf")))
        }
        files = [(name, f.name, f.size) for name, each in request.FILES.lists() for f in each]
        asked = [page.token, page.key, request.get_full_path(), values, files]
        self._id = int.from_bytes(digest(asked), signed=True)
        self._all = SavedForm.objects.using(using)

    def begin(self) -> None:
        """Call it before any lock is taken, or a repeat would be refused instead of waiting."""
        try:
            self._all.bulk_create([SavedForm(id=self._id, saved_at=timezone.now())])
        except IntegrityError:
            raise AlreadySaved(self) from None

    def end(self, response: HttpResponseBase, saved: bool) -> None:
        if not saved:
            self._all.filter(id=self._id).delete()
            return
        self._all.filter(id=self._id).update(location=response.headers.get("Location", ""))
        self._forget_old()

    def location(self) -> str:
        """Return where the first one led, or "" if that was no redirect."""
        return self._all.filter(id=self._id).values_list("location", flat=True).first() or ""

    def _forget_old(self) -> None:
        old = self._all.filter(saved_at__lt=timezone.now() - LIFETIME)
        free = old.select_for_update(skip_locked=True).values_list("id", flat=True)
        # One by one: for a list, MariaDB may scan the table, and wait for other people's saves.
        for pk in free[:REMOVED_PER_SAVE]:
            self._all.filter(id=pk).delete()
