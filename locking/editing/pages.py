"""One request for a page with a form, in the admin or in a project's own view."""

from __future__ import annotations

import secrets
import time
from abc import ABC, abstractmethod
from typing import Any, Literal

from django.conf import settings
from django.db import router
from django.db.models import Model
from django.http import HttpRequest
from django.utils.http import escape_leading_slashes
from django.utils.translation import get_language

from locking import conf
from locking.editing import drafts, script_texts
from locking.editing.browsers import is_opened_by_a_person
from locking.editing.editors import Editor, Status
from locking.editing.hidden_inputs import Page, sign_outlines, sign_shown
from locking.editing.notices import status_for_adding
from locking.forms.comparing import MAIN_FORM, Shown
from locking.forms.outlines import Outlines

LockOn = Literal["open", "edit", "save"]

# The request's attribute by which a view gives ``{% lease %}`` its context.
TAG_CONTEXT = "_lease_context"


class PageRequest(ABC):
    def __init__(self, request: HttpRequest, model: type[Model], lock_on: LockOn) -> None:
        self.request, self.model, self.lock_on = request, model, lock_on
        self.using = router.db_for_write(model)
        self.path = escape_leading_slashes(request.get_full_path())

    @abstractmethod
    def urls(self) -> dict[str, str]:
        """Return ``url`` for lease requests, and ``login_url``: any page that needs this login."""

    def open(self, obj: Model) -> tuple[Editor, Status]:
        """Take the lease if it is time to. Another's lease makes the editor a waiting one."""
        editor = Editor(self.request, obj)
        takes = self.lock_on == "open" and is_opened_by_a_person(self.request)
        status = editor.open() if takes and not editor.is_anonymous else editor.status()
        if status.blocks and self.lock_on != "save":
            editor.waiting = True
            status = waiting if (waiting := editor.status()).blocks else status
        return editor, status

    def context_for_changing(
        self, editor: Editor, status: Status, shown: Shown, outlines: Outlines
    ) -> dict[str, Any]:
        revision = ""
        for row in shown.get(MAIN_FORM, {}).values():
            revision, row["at"] = row["revision"], time.time()
        page = Page.of(self.request, self.model, editor.obj, editor.owner.token, revision)
        return {
            **self._context(page, status),
            "shown": sign_shown(shown, self.model, str(page.key)),
            "outlines": sign_outlines(outlines.carried()),
            "waiting": editor.waiting,
        }

    def context_for_adding(self) -> dict[str, Any]:
        page = Page.of(self.request, self.model, None, secrets.token_urlsafe(16), "")
        return self._context(page, status_for_adding(self.request, self.model))

    def _context(self, page: Page, status: Status) -> dict[str, Any]:
        urls = self.urls()
        return {
            **urls,
            "page": page.signed(),
            "status": status,
            "lock_on": self.lock_on if page.user and page.key is not None else "save",
            "drafts": drafts.context(self.request, page, urls["url"]),
            "script_texts": script_texts.as_attributes(get_language()),
            "path": self.path,
            # As text, which a template does not localize.
            "heartbeat": f"{conf.heartbeat() * 1000:.0f}",
            "idle_timeout": f"{conf.idle_timeout() * 1000:.0f}",
            "post_limit": str(settings.DATA_UPLOAD_MAX_MEMORY_SIZE or 0),
        }
