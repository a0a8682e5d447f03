"""The other views of an admin site, such as the one for changing your own password."""

from __future__ import annotations

from functools import partial
from typing import Any
from weakref import WeakSet

from asgiref.sync import iscoroutinefunction
from django.urls import URLPattern, reverse

from locking.admin.responses import explain
from locking.editing.turning_away import with_messages

_guarded: WeakSet[Any] = WeakSet()


def guard_site(site: Any) -> None:
    """Have the site's own views pass their login's pages, and answer a refusal with a message."""
    if site in _guarded:
        return
    _guarded.add(site)
    get_urls, home = site.get_urls, partial(reverse, "admin:index", current_app=site.name)

    def guarding() -> list[Any]:
        patterns: list[Any] = get_urls()
        for pattern in patterns:  # Those of each model's admin come in a resolver.
            if isinstance(pattern, URLPattern) and not iscoroutinefunction(pattern.callback):
                pattern.callback = with_messages(pattern.callback, partial(explain, site), home)
        return patterns

    site.get_urls = guarding
