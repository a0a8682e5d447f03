"""The hidden inputs by which a page says who it is, and what it showed."""

from __future__ import annotations

from typing import Any, NamedTuple

from django.core import signing
from django.db.models import Model
from django.http import HttpRequest
from django.utils.translation import gettext as _

from locking.rows.keys import key_to_text

PAGE_INPUT = "_lease_page"
SHOWN_INPUT = "_lease_shown"


class BadInput(Exception):
    """A hidden input cannot be trusted. The message tells the user why."""


class Page(NamedTuple):
    """One load of a change page. Each has a token of its own."""

    model: str
    key: str
    user: str
    token: str
    revision: str

    @classmethod
    def of(
        cls, request: HttpRequest, model: type[Model], obj: Model, token: str, revision: str
    ) -> Page:
        return cls(
            model._meta.label_lower, str(obj.pk), key_to_text(request.user.pk), token, revision
        )

    @classmethod
    def read(cls, request: HttpRequest, model: type[Model], obj: Model | None = None) -> Page:
        page = cls(*_unsign(request, PAGE_INPUT, PAGE_INPUT))
        if page.model != model._meta.label_lower or (obj and page.key != str(obj.pk)):
            raise BadInput(_("The form’s hidden lease fields belong to another record."))
        if page.user != key_to_text(request.user.pk):
            raise BadInput(_("The form’s hidden lease fields belong to another user."))
        return page

    def signed(self) -> str:
        return signing.Signer(salt=PAGE_INPUT).sign_object(self)


def sign_shown(shown: Any, model: type[Model], key: str = "") -> str:
    """Sign what a page showed, for one row or, with no key, for a list of them."""
    return signing.Signer(salt=_salt(model, key)).sign_object(shown, compress=True)


def read_shown(request: HttpRequest, model: type[Model], key: str = "") -> Any:
    return _unsign(request, SHOWN_INPUT, _salt(model, key))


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
