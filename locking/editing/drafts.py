"""The server's small part in drafts, which the script keeps in the browser."""

from __future__ import annotations

import re
from typing import Any
from urllib.parse import urlsplit

from django.http import HttpRequest, HttpResponseBase

from locking import conf
from locking.editing.hidden_inputs import Page
from locking.forms.fingerprints import digest

# The script names the draft that holds what it posts.
DRAFT_INPUT = "_lease_draft"
# It posts a draft to have it merged and shown, and not saved.
RESTORE_INPUT = "_lease_restore"
DRAFT_ID = re.compile(r"[0-9a-f]{16}")
LIFETIME = 24 * 60 * 60


def context(request: HttpRequest, page: Page, lease_url: str) -> dict[str, Any]:
    # A draft belongs to one user, one record and one form of it. The page's own URL would not
    # do: after "Save as new", the admin shows its add form at the URL of the original.
    scope = digest([page.user, page.model, page.key, urlsplit(lease_url).path]).hex()
    return {
        "scope": scope if conf.drafts() else "",
        # All anonymous visitors look alike, so theirs must not outlast the tab.
        "storage": "localStorage" if page.user else "sessionStorage",
        "posted": _posted_id(request),
    }


def mark_saved(request: HttpRequest, response: HttpResponseBase) -> None:
    """The page that follows may be anyone's, so a cookie tells the one that is leaving."""
    if draft := _posted_id(request):
        options: Any = {"max_age": LIFETIME, "secure": request.is_secure(), "samesite": "Lax"}
        response.set_cookie(f"lease_saved_{draft}", "1", **options)


def _posted_id(request: HttpRequest) -> str:
    draft = request.POST.get(DRAFT_INPUT, "")
    return draft if DRAFT_ID.fullmatch(draft) else ""
