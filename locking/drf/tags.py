"""The entity tag for a body: the row's revision, and a digest of whatever that does not fix."""

from __future__ import annotations

import hashlib
import json
import secrets
from collections.abc import Mapping
from datetime import date, datetime, time
from typing import Any

from django.db.models import Model
from django.utils import timezone
from rest_framework.serializers import BaseSerializer, PrimaryKeyRelatedField
from rest_framework.utils.encoders import JSONEncoder

from locking.drf.fields import serializer_if_any
from locking.drf.preconditions import etag
from locking.rows.exempt import exempt_fields
from locking.rows.tables import is_guarded, table_of


def tag_for(view: Any, response: Any, row: Model, revision: str) -> str:
    """Return a tag that no other body of this row has, so that a 304 for it is always right.

    The revision alone names just one body: the plain copy of the row, in the default media type.
    """
    media_type = view.request.accepted_media_type
    if hasattr(response, "data") and "html" not in media_type:
        is_default = media_type == view.get_renderers()[0].media_type
        if is_default and _is_plain_copy(response.data, _usual_serializer(view), row):
            return etag(revision)
        content = _encoded([media_type, response.data])
    elif response.streaming or not getattr(response, "is_rendered", True):
        content = None  # It is yet to be made, and a template may show anything.
    else:
        content = response.content
    digest = hashlib.blake2b(content or secrets.token_bytes(), digest_size=8).hexdigest()
    return etag(revision, digest)


def _encoded(data: Any) -> bytes | None:
    try:
        return json.dumps(data, cls=JSONEncoder).encode()
    except (TypeError, ValueError):  # Only the project's own renderer can read it.
        return None


def _usual_serializer(view: Any) -> Any:
    """With no context, so that its fields are the same for every user and request."""
    return serializer_if_any(lambda: type(view).serializer_class())


def _is_plain_copy(data: Any, serializer: Any, row: Model) -> bool:
    if not (isinstance(data, Mapping) and hasattr(serializer, "fields")):
        return False
    fields = {name: field for name, field in serializer.fields.items() if not field.write_only}
    return data.keys() == fields.keys() and all(
        _is_column(data[name], field, row) or _is_relation(data[name], field, row)
        for name, field in fields.items()
    )


def _is_column(value: Any, field: Any, row: Model) -> bool:
    name = field.source
    column = next((c for c in row._meta.concrete_fields if c.name == name), None)
    if column and column.is_relation and not isinstance(field, PrimaryKeyRelatedField):
        return False  # It shows another row.
    exempt = exempt_fields(row.__class__)
    # These change while the version stays. A timestamp may ride along with an exempt field.
    if column is None or name in exempt or (exempt and getattr(column, "auto_now", False)):
        return False
    stored = vars(row).get(column.attname)  # Past any descriptor, which may translate it.
    if isinstance(stored, datetime) and timezone.is_aware(stored):
        stored = stored.astimezone(timezone.get_default_timezone())
    text = JSONEncoder().default(stored) if isinstance(stored, date | time) else str(stored)
    return value in (stored, text)


def _is_relation(value: Any, field: Any, row: Model) -> bool:
    """Whether the value is all of the row's parts of one kind, or the keys of all its links."""
    is_link = any(link.name == field.source for link in row._meta.many_to_many)
    is_part = any(
        relation.accessor_name == field.source
        and is_guarded(relation.related_model)
        and table_of(relation.related_model).parent == relation.field
        for relation in row._meta.related_objects
    )
    if not (isinstance(value, list) and (is_link or is_part)):
        return False
    related = getattr(row, field.source).all()
    # A manager or a Prefetch that filters may hide a row today which it showed yesterday.
    if not hasattr(related, "query") or len(related.query.where.children) != 1:
        return False
    child = getattr(field, "child", None)
    if isinstance(child, BaseSerializer):
        return (
            is_part
            and len(related) == len(value)
            and all(map(_is_plain_copy, value, [child] * len(value), related))
        )
    keys = [obj.pk for obj in related]
    # Links may be ordered by the far rows' columns.
    return value == (sorted(keys) if is_link else keys)
