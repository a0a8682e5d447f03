"""The hidden inputs by which a page says who it is, and what it showed."""

from __future__ import annotations

from typing import Any, NamedTuple

from django.core import signing
from django.db.models import Model
from django.http import HttpRequest
from django.utils.translation import gettext as _

from locking.editing.logins import user_of

PAGE_INPUT = "_lease_page"
SHOWN_INPUT = "_lease_shown"
OUTLINES_INPUT = "_lease_outlines"


class BadInput(Exception):
    """A hidden input cannot be trusted. The message tells the user why."""


class Page(NamedTuple):
    """One load of a page. Each has a token of its own."""

    model: str
    # None for a page that adds a record.
    key: str | None
    # Empty for an anonymous visitor.
    user: str
    token: str
    revision: str

    @classmethod
    def of(
        cls, request: HttpRequest, model: type[Model], obj: Model | None, token: str, revision: str
    ) -> Page:
        key = None if obj is None else str(obj.pk)
        return cls(model._meta.label_lower, key, user_of(request) or "", token, revision)

    @classmethod
    def read(cls, request: HttpRequest, model: type[Model], obj: Model | None = None) -> Page:
        page = cls(*_unsign(request, PAGE_INPUT, PAGE_INPUT))
        is_of_another_row = obj is not None and page.key != str(obj.pk)
        if page.model != model._meta.label_lower or is_of_another_row:
            raise BadInput(_("The form’s hidden lease fields belong to another record."))
        if page.user != (user_of(request) or ""):
            raise BadInput(_("The form’s hidden lease fields belong to another user."))
        return page

    @classmethod
    def posted(cls, request: HttpRequest, model: type[Model]) -> Page | None:
        try:
            return cls.read(request, model)
        except BadInput:
            return None

    def signed(self) -> str:
        return signing.Signer(salt=PAGE_INPUT).sign_object(self)


def sign_shown(shown: Any, model: type[Model], key: str = "") -> str:
    """Sign what a page showed, for one row or, with no key, for a list of them."""
    return signing.Signer(salt=_salt(model, key)).sign_object(shown, compress=True)


def read_shown(request: HttpRequest, model: type[Model], key: str = "") -> Any:
    return _unsign(request, SHOWN_INPUT, _salt(model, key))


def sign_outlines(outlines: dict[str, Any]) -> str:
    signer = signing.Signer(salt=OUTLINES_INPUT)
    return signer.sign_object(outlines, compress=True) if outlines else ""


def read_outlines(request: HttpRequest) -> dict[str, Any]:
    """With none, fields are merged as wholes. Each names its value, so none can be misapplied."""
    try:
        return dict(_unsign(request, OUTLINES_INPUT, OUTLINES_INPUT))
    except BadInput:
        return {}


def _salt(model: type[Model], key: str) -> str:
    return f"{SHOWN_INPUT}:{model._meta.label_lower}:{key}"


def _unsign(request: HttpRequest, name: str, salt: str) -> Any:
    value = request.POST.get(name, "").strip()
    if not value:
        raise BadInput(_("The form’s hidden lease fields are missing."))
    try:
        return signing.Signer(salt=salt).unsign_object(value)
    except signing.BadSignature:
        raise BadInput(_("The form’s hidden lease fields have been altered.")) from None
