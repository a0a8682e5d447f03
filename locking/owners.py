"""Who holds a lease: owners, what others may know of them, and who is acting now."""

from __future__ import annotations

import asyncio
import hashlib
import json
import os
import re
import secrets
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import datetime
from functools import partial
from typing import TYPE_CHECKING, Any

from django.core.serializers.json import DjangoJSONEncoder
from django.utils.module_loading import import_string

from locking import conf
from locking.scopes import Scoped

if TYPE_CHECKING:
    from django.http import HttpRequest

# Whoever copies or renders info recurses, on a stack that is in use already.
MAX_INFO_DEPTH = 32
SURROGATE = re.compile(r"[\ud800-\udfff]")


class Owner:
    """Someone who can hold leases. Whoever knows the secret ``token`` is this owner."""

    __slots__ = ("digest", "info", "info_json", "label", "token", "user_id")

    def __init__(
        self,
        *,
        user: Any = None,
        label: str | None = None,
        info: Mapping[str, Any] | None = None,
        token: str | None = None,
    ) -> None:
        if user is not None and not hasattr(user, "pk"):
            raise TypeError(f"user must be a user instance, not {type(user).__name__}.")
        self.user_id = None if user is None else user.pk
        self.label = _name_of(user) if label is None else _clean_label(label)
        self.info_json = _encode_info(info)
        self.info = dict(info or {})
        self.token = secrets.token_urlsafe(24) if token is None else _clean_token(token)
        # Only this reaches the database, so SQL logs and dumps hold no token.
        self.digest = secret_digest(self.token)

    def __repr__(self) -> str:
        return f"<Owner {self.label!r}>"

    def __eq__(self, other: object) -> bool:
        return self.digest == other.digest if isinstance(other, Owner) else NotImplemented

    def __hash__(self) -> int:
        return hash(self.digest)


@dataclass(frozen=True, slots=True)
class Holder:
    """What anyone may know about an owner's live lease. Times are aware, in UTC."""

    label: str
    user_id: Any
    info: dict[str, Any]
    shared: bool
    acquired_at: datetime
    expires_at: datetime

    def __str__(self) -> str:
        name = repr(self.label) if self.label else "an unnamed owner"
        return f"{name} since {self.acquired_at:%Y-%m-%d %H:%M:%S} UTC"


@dataclass(frozen=True, slots=True)
class ActingOwner:
    """The owner that ``acting_as()`` or a block has made current, and how it came to be so."""

    owner: Owner
    # Digests of the owners whose leases do not stand in its way, its own among them.
    counts_as: frozenset[str]
    # The thread and task in which lock() made it up, or None if the caller chose it.
    made_in: object = None
    process: int = field(default_factory=os.getpid)

    @classmethod
    def chosen(cls, owner: Owner) -> ActingOwner:
        return cls(require_owner(owner), frozenset([owner.digest]))


acting_owner: Scoped[ActingOwner] = Scoped("locking.acting")
# Asked for the name of the request's login only once a page's lease is in the way: that may take
# a query.
request_login: Scoped[Callable[[], str]] = Scoped("locking.login")


@contextmanager
def acting_as(owner: Owner) -> Iterator[Owner]:
    """Make the block's writes and ``lock()`` calls those of ``owner``. Takes no lease."""
    with acting_owner.set(ActingOwner.chosen(owner)):
        yield owner


def current_flow() -> object:
    """Return what tells this process, this thread and this asyncio task in it from every other."""
    try:
        task = asyncio.current_task()
    except RuntimeError:  # No event loop.
        task = None
    return os.getpid(), threading.current_thread(), task


def acting_digests() -> frozenset[str]:
    acting = acting_owner.get()
    return acting.counts_as if acting else frozenset()


def may_pass(acting: ActingOwner | None, owner: str, login: str) -> bool:
    """Whether a lease with this owner's digest and this login is no rival to whoever is acting."""
    if acting and owner in acting.counts_as:
        return True
    # An owner that the caller chose speaks for itself, and not for the request.
    name_login = None if acting and acting.made_in is None else request_login.get()
    return bool(login and name_login and login == name_login())


def require_owner(owner: object) -> Owner:
    if not isinstance(owner, Owner):
        # The value stays out of the message: it may well be a token.
        raise TypeError(
            f"Expected a locking.Owner, not {type(owner).__name__}. "
            "Use Owner(user=...) or Owner(token=...)."
        )
    return owner


def owner_for_request(
    request: HttpRequest, token: str | None = None, info: Mapping[str, Any] | None = None
) -> Owner:
    """Return an owner for the request's user, described by ``LOCKING_HOLDER_INFO`` if set."""
    label = None
    if path := conf.holder_info():
        label, known = import_string(path)(request)
        # The user did not choose these, and must not be kept from editing by them.
        label, info = label and _fit_label(label), {**(info or {}), **well_formed(known or {})}
    return Owner(user=getattr(request, "user", None), label=label, info=info, token=token)


def secret_digest(secret: str) -> str:
    return hashlib.blake2b(secret.encode(errors="replace"), digest_size=16).hexdigest()


def _name_of(user: Any) -> str:
    if user is None or user.pk is None:
        return ""
    full_name = user.get_full_name() if hasattr(user, "get_full_name") else ""
    return _fit_label(full_name or user)


def _fit_label(name: object) -> str:
    """A name that we did not choose must never stop its owner from editing."""
    text = str(name).replace("\0", "").encode(errors="replace").decode()
    return text.strip()[: conf.MAX_LABEL_LENGTH]


def _clean_label(label: str) -> str:
    text = str(label).strip()
    if len(text) > conf.MAX_LABEL_LENGTH:
        raise ValueError(
            f"label must be at most {conf.MAX_LABEL_LENGTH} characters, not {len(text)}."
        )
    if text != _fit_label(text):
        raise ValueError("label must not contain NUL characters or lone surrogates.")
    return text


def _clean_token(token: str) -> str:
    if not isinstance(token, str):
        raise TypeError(f"token must be a string, not {type(token).__name__}.")
    if not token.strip():
        raise ValueError("token must not be empty. Leave it out to get a new one.")
    return token.strip()


def _encode_info(info: Mapping[str, Any] | None) -> str:
    if info is None:
        return "{}"
    if not isinstance(info, Mapping):
        raise TypeError(f"info must be a mapping, not {type(info).__name__}.")
    info = dict(info)
    if _is_too_deep(info):
        raise ValueError(f"info must be nested at most {MAX_INFO_DEPTH} levels deep.")
    encode = partial(json.dumps, info, cls=DjangoJSONEncoder, allow_nan=False)
    try:
        size = len(encode(ensure_ascii=False, separators=(",", ":")).encode())
    except UnicodeEncodeError:
        raise ValueError(
            "info must not contain lone surrogates. Was a text cut in the middle of an emoji?"
        ) from None
    except (TypeError, ValueError) as error:
        raise ValueError(f"info must be JSON-serializable: {error}") from None
    if size > conf.MAX_INFO_BYTES:
        raise ValueError(f"info must be at most {conf.MAX_INFO_BYTES} bytes as JSON, not {size}.")
    return encode()  # In ASCII, which a column of any character set can hold.


def decode_info(text: str) -> dict[str, Any]:
    """Read stored info. What an earlier release let in must not fail those who are shown it."""
    try:
        info = json.loads(text, parse_constant=lambda name: None)
    except (ValueError, RecursionError):
        return {}
    return well_formed(info) if isinstance(info, dict) and not _is_too_deep(info) else {}


def well_formed(value: Any) -> Any:
    """Replace the lone surrogates in a text, or anywhere in JSON. UTF-8 cannot encode them."""
    if isinstance(value, Mapping):
        return {well_formed(key): well_formed(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [well_formed(item) for item in value]
    if isinstance(value, str) and SURROGATE.search(value):
        return SURROGATE.sub("\N{REPLACEMENT CHARACTER}", value)
    return value


def _is_too_deep(value: Any, room: int = MAX_INFO_DEPTH) -> bool:
    if not isinstance(value, dict | list | tuple):
        return False
    items = value.values() if isinstance(value, dict) else value
    return room == 0 or any(_is_too_deep(item, room - 1) for item in items)
