"""A GET of one row: the view's own answer, with the tag that belongs to it."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

from django.http import Http404, HttpResponseNotModified

from locking.drf.preconditions import ANY, Precondition, parse_tags, revision_in
from locking.drf.showing import Shown, watch
from locking.drf.tags import tag_for
from locking.drf.views import after_finalizing
from locking.editing.problems import Problem, not_found

ABOUT_THE_BODY = {"content-type", "content-length", "content-encoding", "content-language"}


def retrieve(view: Any, handler: Callable[[], Any]) -> Any:
    wanted = Precondition(parse_tags(view.request.headers.get("If-Match", ""), "If-Match"))
    try:
        shown = watch(view, handler)
    except Http404:
        raise not_found() from None
    if not 200 <= shown.response.status_code < 300:
        return shown.response
    if wanted.if_match:
        tag = _tag(view, shown, shown.response)
        if not wanted.matches(revision_in(tag or "")):
            raise shown.refusal(412, tag)
    # Only then is the body final, and are the headers there that a 304 repeats.
    after_finalizing(view, partial(_finish, view, shown))
    return shown.response


def _tag(view: Any, shown: Shown, response: Any) -> str | None:
    if getattr(response, "is_rendered", False) and "ETag" in response:
        return str(response["ETag"])  # It comes from a page cache, which kept its tag with it.
    if shown.row is not None and shown.revision:
        return tag_for(view, response, shown.row, shown.revision)
    return None


def _finish(view: Any, shown: Shown, response: Any) -> Any:
    if (tag := _tag(view, shown, response)) is None:
        return response
    response["ETag"] = tag
    return _not_modified(response) if _client_has(view, tag.strip('"')) else response


def _client_has(view: Any, tag: str) -> bool:
    known: frozenset[str] = frozenset()
    with suppress(Problem):  # A tag that we cannot read is not this one.
        known = parse_tags(view.request.headers.get("If-None-Match", ""), "If-None-Match")
    # The wildcard speaks of the row, and says nothing of what else the body shows.
    return tag in known or (ANY in known and tag == revision_in(tag))


def _not_modified(response: Any) -> HttpResponseNotModified:
    if hasattr(response, "render"):
        response = response.render()  # Decorators such as cache_page add their headers then.
    short = HttpResponseNotModified(
        headers={k: v for k, v in response.items() if k.lower() not in ABOUT_THE_BODY}
    )
    short.cookies = response.cookies
    return short
