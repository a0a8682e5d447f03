"""Reads models, keys, users and ages as people type them."""

from __future__ import annotations

import re
from contextlib import suppress
from typing import Any

from django.apps import apps
from django.contrib.auth import get_user_model
from django.core.exceptions import ValidationError
from django.core.management.base import CommandError
from django.db.models import Model

from locking.rows.keys import key_from_text
from locking.rows.tables import Row, table_of
from locking.store.records import user_text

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
    for spelling in {text, text.strip()}:
        with suppress(ValidationError, ValueError, TypeError):
            key = key_from_text(table.key_fields, spelling)
            rows += [] if key is None else [Row(table, key)]
    if not rows:
        raise CommandError(f"--pk {text!r} is not a valid key for {model._meta.label}.")
    return rows


def find_user(text: str) -> str | None:
    """Return the stored key of the user with this username or, failing that, this key."""
    model: Any = get_user_model()
    name = text.strip()
    for lookup in (model.USERNAME_FIELD, f"{model.USERNAME_FIELD}__iexact", "pk"):
        with suppress(ValidationError, ValueError):
            keys = list(
                model._base_manager.filter(**{lookup: name}).values_list("pk", flat=True)[:2]
            )
            if len(keys) == 1:
                return user_text(keys[0])
    raise CommandError(f"--user {text!r} is neither the username nor the key of one user.")
