"""Primary keys of any type, as canonical values, as text and as digests."""

from __future__ import annotations

import base64
import hashlib
import json
from datetime import UTC, datetime
from decimal import Decimal
from typing import TYPE_CHECKING, Any, TypeVar

from django.db.models import AutoField, BigAutoField, ForeignKey, IntegerField, UUIDField

if TYPE_CHECKING:
    from collections.abc import Callable, Sequence

    from django.db.models import Field

    KeyFields = Sequence[Field[Any, Any]]

T = TypeVar("T")

PLAIN_INTEGERS = {AutoField, BigAutoField}


def has_one_spelling(field: Field[Any, Any]) -> bool:
    while isinstance(field, ForeignKey):
        field = field.target_field
    is_djangos = type(field).__module__.startswith("django.")
    return is_djangos and isinstance(field, IntegerField | UUIDField)


def as_spelled(keys: list[Any], read: Callable[[list[Any]], dict[Any, T]]) -> dict[Any, T]:
    """Return what ``read`` finds for each key, though it gives keys back as they are stored.

    Only the database knows which spellings it takes for one key, so narrow it down by asking again.
    """
    stored = read(keys)
    if len(keys) == 1:
        return dict(zip(keys, stored.values(), strict=False))
    found = {key: stored[key] for key in keys if key in stored}
    if stored and (rest := [key for key in keys if key not in stored]):
        half = len(rest) // 2
        for some in [rest] if found else [rest[:half], rest[half:]]:
            found |= as_spelled(some, read)
    return found


def clean_key(fields: KeyFields, key: Any) -> Any:
    """Return the key as the database would give it back (``"7"`` is 7), or ``None`` if unset."""
    if type(key) is int and type(fields[0]) in PLAIN_INTEGERS:
        return key
    if len(fields) > 1:
        parts = tuple(clean_key([field], part) for field, part in zip(fields, key, strict=True))
        return None if None in parts else parts
    if key is None or hasattr(key, "resolve_expression"):
        return None
    key = fields[0].to_python(key)
    return bytes(key) if isinstance(key, memoryview) else key


def key_to_text(key: Any) -> str:
    """Spell a clean key so that equal keys give equal text, in any process."""
    if isinstance(key, int | str):
        return str(key)
    if isinstance(key, tuple):
        return json.dumps([key_to_text(part) for part in key], ensure_ascii=False)
    if isinstance(key, bytes):
        return base64.b64encode(key).decode()
    if isinstance(key, datetime) and key.tzinfo:
        return str(key.astimezone(UTC))
    if isinstance(key, Decimal):
        text = format(key, "f")
        return text.rstrip("0").rstrip(".") if "." in text else text
    return str(key)


def key_from_text(fields: KeyFields, text: str) -> Any:
    return clean_key(fields, json.loads(text) if len(fields) > 1 else text)


def digest(text: str) -> int:
    """Reduce a name to 63 bits, which index quickly and which no collation can confuse.

    Should two targets ever collide, they exclude each other: the safe way to be wrong.
    """
    return int.from_bytes(hashlib.blake2b(text.encode(), digest_size=8).digest()) >> 1
