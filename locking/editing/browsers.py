"""What a browser's request says: whether a person made it, what they want, and what they typed."""

from __future__ import annotations

import re

from django.http import HttpRequest

PURPOSE_HEADERS = ("Sec-Purpose", "Purpose", "X-Purpose", "X-Moz")
NOT_TYPED = re.compile(r"^(_|initial-|csrf)|_FORMS$|-lease-choice(-\d+)?$|__prefix__")
# A project's own field may have the name, so the value must be ours too: signed, or a clock's.
VERSION = re.compile(r"(.*-)?(lock_)?version=(\d+:[\w-]{27,}|\d{15,})")
HUMP = re.compile(r"(?<=[a-z])(?=[A-Z])")
# The short ones count only as whole words: "passage" and "shipping" are no secrets.
SECRET = re.compile(
    r"pass_?(word|wd|phrase|code)|secret(?!ar)|token|(api|private).?key"
    r"|(?<![a-z])(pass|pwd?|pin|otp|cv[cv])(?![a-z])",
    re.IGNORECASE,
)


def is_opened_by_a_person(request: HttpRequest) -> bool:
    """Rule out HEAD, prefetches, and the page being loaded as an image, a script or the like."""
    headers = request.headers
    if request.method != "GET" or any(name in headers for name in PURPOSE_HEADERS):
        return False
    if destination := headers.get("Sec-Fetch-Dest"):
        is_own_frame = destination == "iframe" and headers.get("Sec-Fetch-Site") == "same-origin"
        return destination == "document" or is_own_frame
    # Over plain HTTP, browsers send no fetch metadata. But only a navigation asks for HTML.
    accept = headers.get("Accept", "text/html")
    is_browser = headers.get("User-Agent", "").startswith("Mozilla")
    return "text/html" in accept or (accept == "*/*" and not is_browser)


def wants_a_page(request: HttpRequest) -> bool:
    """Go by the Accept header. Where that takes either, by whether a form could have sent this."""
    is_from_a_form = request.method in {"GET", "HEAD", "POST"} and not (
        request.content_type or ""
    ).endswith("json")
    json = ["application/json", "application/problem+json"]
    offered = ["text/html", *json] if is_from_a_form else [*json, "text/html"]
    return request.get_preferred_type(offered) == "text/html"


def uploaded_names(request: HttpRequest) -> list[str]:
    return [str(upload.name) for _name, uploads in request.FILES.lists() for upload in uploads]


def typed_values(request: HttpRequest) -> list[tuple[str, str]]:
    """Return what the user submitted, for when no form is left to show it in."""
    return [
        (name, ", ".join(values))
        for name, values in request.POST.lists()
        if any(values)
        and not (NOT_TYPED.search(name) or VERSION.fullmatch(f"{name}={values[0]}"))
        and not _is_secret(request, name)
    ]


def _is_secret(request: HttpRequest, name: str) -> bool:
    # Django's decorator of that name sets it.
    declared = getattr(request, "sensitive_post_parameters", ())
    return declared == "__ALL__" or name in declared or sounds_secret(name)


def sounds_secret(name: str) -> bool:
    return bool(SECRET.search(HUMP.sub("_", name)))


def is_from_a_script(request: HttpRequest) -> bool:
    return (
        request.headers.get("Sec-Fetch-Dest") == "empty"
        or request.headers.get("X-Requested-With") == "XMLHttpRequest"
        or not wants_a_page(request)
    )
