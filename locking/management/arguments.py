"""Reads models, keys, users and ages as people type them."""

from __future__ import annotations

import re
import unicodedata
from contextlib import suppress
from decimal import Decimal
from typing import Any

from django.apps import apps
from django.conf import settings
from django.core.exceptions import ValidationError
from django.core.management.base import CommandError
from django.db.models import Model

from locking.rows.keys import key_from_text
from locking.rows.tables import Row, table_of

UNITS = {
    name: seconds
    for names, seconds in [
        ("s sec secs second seconds", 1),
        ("m min mins minute minutes", 60),
        ("h hr hrs hour hours", 3600),
        ("d day days", 86_400),
        ("w week weeks", 604_800),
    ]
    for name in names.split()
}
# A comma is a decimal mark only where it cannot be one that groups thousands.
AMOUNT = re.compile(r"(\d{1,9}(?:\.\d{1,6}|,\d{1,2})?)\s*([a-z]+)[\s,]*")
ESCAPE = re.compile(r"\\(?:[nrt]|x[0-9a-f]{2}|u[0-9a-f]{4}|U00(?:0[0-9a-f]|10)[0-9a-f]{4})")
# What fields and drivers raise for a value that a column cannot hold.
UNFIT = (ValidationError, ValueError, TypeError, ArithmeticError, RecursionError)
MAX_LENGTH = 4096


def as_text(name: str, value: object) -> str:
    """Return an option as text that a database can take. ``call_command()`` passes any type."""
    option = f"--{name.replace('_', '-')}"
    if value == []:  # What argparse makes of --name=--.
        raise CommandError(f"{option} needs a value.")
    try:
        # Under an ASCII locale, the bytes of a UTF-8 terminal arrive as surrogates.
        text = str(value).encode(errors="surrogateescape").decode()
    except UnicodeError:
        raise CommandError(f"{option} is neither in the locale's encoding nor in UTF-8.") from None
    if "\0" in text:
        raise CommandError(f"{option} cannot contain a NUL character.")
    if len(text) > MAX_LENGTH:
        raise CommandError(f"{option} takes at most {MAX_LENGTH:,} characters.")
    return text


def spellings(text: str) -> set[str]:
    """Return what a pasted value could stand for: our tables pad it, and escape some of it."""
    unescaped = ESCAPE.sub(lambda match: match[0].encode().decode("unicode_escape"), text.strip())
    return {text, text.strip(), unescaped}


def folded(name: str) -> str:
    """Return a name as it compares, whatever its case, its spacing and its Unicode form."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def parse_age(text: str) -> float:
    """Return the seconds in ``2h``, ``90 min`` or ``1h 30m``."""
    rest, total = text.strip().lower(), 0.0
    while (match := AMOUNT.match(rest)) and match[2] in UNITS:
        total += float(match[1].replace(",", ".")) * UNITS[match[2]]
        rest = rest[match.end() :]
        if not rest:
            return total
    raise CommandError(
        f"--older-than needs a number and a unit, as in 45s, 10m, 2h or 1d, not {text!r}."
    )


def find_model(text: str) -> type[Model]:
    name = text.strip().lower()
    models = [
        model
        for model in apps.get_models()
        if name in {model._meta.label_lower, model._meta.model_name}
        and model._meta.app_label != "locking"
    ]
    if len(models) > 1:
        labels = ", ".join(model._meta.label for model in models)
        raise CommandError(f"--model {text!r} could be any of: {labels}.")
    if not models:
        raise CommandError(f"--model {text!r} is not an installed model. Write app_label.Model.")
    return models[0]


def find_rows(model: type[Model], text: str) -> list[Row]:
    """Return the rows that a key could mean: text keys may really end in spaces."""
    table, rows = table_of(model), []
    for spelling in spellings(text):
        with suppress(*UNFIT):
            key = key_from_text(table.key_fields, spelling)
            rows += [] if key is None or _is_endless(key) else [Row(table, key)]
    if not rows:
        raise invalid_key(model, text)
    return rows


def _is_endless(key: object) -> bool:
    """Spelling out a decimal such as 1e999999999 would take a gigabyte."""
    if isinstance(key, tuple):
        return any(map(_is_endless, key))
    return isinstance(key, Decimal) and abs(key.adjusted()) > MAX_LENGTH


def invalid_key(model: type[Model], text: str) -> CommandError:
    return CommandError(f"--pk {text!r} is not a valid key for {model._meta.label}.")


def find_user(text: str) -> Model | None:
    """Return the one user with this username or, failing that, this key."""
    try:
        model: Any = apps.get_model(settings.AUTH_USER_MODEL)
    except LookupError:  # A project may have no users.
        return None
    for lookup in (model.USERNAME_FIELD, f"{model.USERNAME_FIELD}__iexact", "pk"):
        with suppress(*UNFIT):
            users: list[Model] = list(model._base_manager.filter(**{lookup: text.strip()})[:2])
            if len(users) == 1:
                return users[0]
    return None
