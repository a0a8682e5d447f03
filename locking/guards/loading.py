"""Makes ``only()`` and ``defer()`` load the version, on joined models too.

A version that is fetched later would vouch for fields that were read earlier. Adding its name to
those given would change what a later ``defer()`` means. So this module, and no other, wraps the
private methods by which a query turns those names into columns.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import wraps
from typing import Any

from django.db.models.sql import Query

from locking.rows.parents import is_lockable
from locking.rows.tables import table_of

Mask = dict[Any, Any]
MASK_METHODS = ("_get_defer_select_mask", "_get_only_select_mask")


def install() -> None:
    for name in MASK_METHODS:
        if not hasattr(getattr(Query, name), "adds_version"):
            setattr(Query, name, _adding_version(getattr(Query, name)))


def _adding_version(djangos: Callable[..., Mask]) -> Callable[..., Mask]:
    @wraps(djangos)
    def get_mask(query: Query, options: Any, *args: Any, **kwargs: Any) -> Mask:
        mask = djangos(query, options, *args, **kwargs)
        if is_lockable(options.model) and (version := table_of(options.model).version):
            mask.setdefault(version, {})
        return mask

    vars(get_mask)["adds_version"] = True
    return get_mask
