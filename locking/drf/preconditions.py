"""Reads the state that a request says it is based on: entity tags, or a version in the body."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from django.db.models import Model
from django.utils.translation import gettext as _
from rest_framework.request import Request

from locking.editing.problems import Problem
from locking.rows.tables import table_of, version_field

ANY = "*"
# For forms, which can set no header.
QUERY_PARAMETER = "if_match"

REVISION = re.compile(r"[0-9]{1,19}|[0-9a-f]{32}")
# After the revision, in the tag of a body that the revision does not fix.
DIGEST = re.compile(r"\.[0-9a-f]{16}$")
QUOTED = re.compile(r'"([\x21\x23-\x7e]*)"')
# Compressing proxies weaken a tag, or add the name of the coding to it.
CODING = re.compile(r"(?:--|[-;])(?:gzip|br|zstd|deflate|df)$")
# Pasted from JSON, a shell or a word processor. Headers arrive decoded as Latin-1.
PASTED_QUOTE = re.compile(r"""\\?["']|[\u201c\u201d]|\xe2\x80[\x9c\x9d]|&quot;|%22""")
ITEM = re.compile(r'(?:"[^"]*"|[^,])+')
MAX_LENGTH = 4096


def etag(revision: str, digest: str = "") -> str:
    return f'"{revision}.{digest}"' if digest else f'"{revision}"'


def revision_in(tag: str) -> str:
    """A write is based on the row, so only this part of a tag counts for it."""
    return DIGEST.sub("", tag.strip('"'))


@dataclass(frozen=True)
class Precondition:
    if_match: frozenset[str] = frozenset()
    if_none_match: frozenset[str] = frozenset()
    version: str | None = None

    @classmethod
    def from_headers(cls, request: Request) -> Precondition:
        wanted = request.headers.get("If-Match") or request.query_params.get(QUERY_PARAMETER, "")
        unwanted = request.headers.get("If-None-Match", "")
        return cls(parse_tags(wanted, "If-Match"), parse_tags(unwanted, "If-None-Match"))

    def require(self, name: str | None = "version") -> None:
        """Refuse a write that is based on nothing. A body gives its version under that name."""
        if not self.if_match and self.version is None:
            detail = _("Say which state this is based on: send If-Match.")
            if name:
                detail = _("Say which state this is based on: send If-Match, or %s in the body.")
                detail %= name
            raise Problem(428, "precondition_required", detail)

    def matches(self, revision: str) -> bool:
        return not self.if_match or _names(self.if_match, revision)

    def failure(self, current: Model, revision: str) -> int | None:
        """Return the status with which to refuse a write to the row as it now is, if any."""
        if not self.matches(revision) or _names(self.if_none_match, revision):
            return 412
        # A model that is not lockable may have a version too, which its clients know it by.
        field = version_field(current.__class__)
        known_as = {None, revision, str(getattr(current, field.attname)) if field else None}
        return None if self.version in known_as else 409


def parse_tags(header: str, name: str) -> frozenset[str]:
    if len(header) > MAX_LENGTH:
        raise _malformed(
            _("%(name)s is longer than %(limit)d characters.") % {"name": name, "limit": MAX_LENGTH}
        )
    tags = set()
    for item in ITEM.findall(PASTED_QUOTE.sub('"', header)):
        text = re.sub(r'"{2,}(?=\w)|(?<=\w)"{2,}', '"', item.strip())
        text = re.sub(r'^"?[Ww]/"?(?=.)', lambda m: '"' if '"' in m[0] else "", text)
        quoted = QUOTED.fullmatch(text)
        tag = CODING.sub("", quoted[1] if quoted else text).lower()
        if not (quoted or tag in {ANY, ""} or REVISION.fullmatch(DIGEST.sub("", tag))):
            raise _malformed(_('%s must be * or a list of tags such as "123".') % name)
        tags.add(tag)
    return frozenset(tags - {""})


def version_in(data: Any, name: str | None, model: type[Model]) -> str | None:
    """Return the version that a request's body carries under this name, if it does."""
    value = data.get(name) if name and isinstance(data, Mapping) else None
    if isinstance(value, float) and value.is_integer() and abs(value) < 2**53:
        value = int(value)
    text = revision_in(str(value).strip().lower()) if isinstance(value, int | str) else value
    if text is None or text == "":
        return None
    is_number = isinstance(text, str) and text.isascii() and text.isdigit() and len(text) <= 19
    if is_number:
        return str(int(text))
    if isinstance(text, str) and REVISION.fullmatch(text) and not table_of(model).version:
        return text
    raise _malformed(_("%s must be the value that was read, unchanged.") % name)


def _names(tags: frozenset[str], revision: str) -> bool:
    return ANY in tags or revision in map(revision_in, tags)


def _malformed(detail: str) -> Problem:
    return Problem(400, "malformed_version", detail)
