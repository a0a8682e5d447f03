"""Helpers for the tests of projects that use leases."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import timedelta
from http import HTTPStatus
from typing import Any

from django.test import Client

from locking.leases.acquiring import acquire
from locking.leases.held import Lock
from locking.leases.inspecting import leases_within
from locking.models import Lease
from locking.owners import Owner
from locking.rows.batches import batched
from locking.rows.targets import Selection, Target
from locking.store import store_for
from locking.store.records import to_datetime
from locking.testing.forms import form_data

__all__ = ["admin_form_data", "expire", "held_by_other", "post_admin_form"]


@contextmanager
def held_by_other(
    *targets: Target,
    label: str = "Someone else",
    user: Any = None,
    shared: bool = False,
    using: str | None = None,
) -> Iterator[Lock]:
    """Have another owner hold the targets while the block runs as it otherwise would."""
    other = Owner(label=label, user=user)
    held = acquire(*targets, owner=other, shared=shared, on_outdated="ignore", using=using)
    try:
        yield held
    finally:
        held.release()


def expire(*targets: Target, using: str | None = None) -> None:
    """Make the leases on the targets lapse now, as if their time had run out."""
    selection = Selection(targets, using)
    store = store_for(selection.using)
    past = to_datetime(store.now()) - timedelta(seconds=1)
    leases = leases_within(store, selection)
    store.restamp({lease.anchor for lease in leases} - {0})
    for ids in batched(lease.id for lease in leases):
        Lease.objects.using(store.using).filter(pk__in=ids).update(expires_at=past)


def admin_form_data(client: Client, url: str, **changes: Any) -> dict[str, Any]:
    """Open an admin page, and return what a browser would post from it, with your changes.

    That includes the hidden lease inputs and those of inlines. Keep the result to post it later,
    as an editor with an old copy would. Write ``None`` to leave an input out.
    """
    response = client.get(url)
    if response.status_code != HTTPStatus.OK:
        raise AssertionError(f"GET {url} answered {response.status_code}, not with a form.")
    data = {**form_data(response.content.decode(response.charset)), **changes}
    return {name: value for name, value in data.items() if value is not None}


def post_admin_form(client: Client, url: str, **changes: Any) -> Any:
    """Open an admin page, change some of its inputs, and press Save."""
    return client.post(url, admin_form_data(client, url, **{"_save": "Save", **changes}))
