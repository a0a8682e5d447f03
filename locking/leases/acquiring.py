"""``acquire()``: checks the arguments, and waits between attempts."""

from __future__ import annotations

import asyncio
import random
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any, get_args

from asgiref.sync import sync_to_async
from django.db.transaction import TransactionManagementError

from locking import conf, signals
from locking.conf import Duration
from locking.exceptions import LockError, LockNotAvailable, describe
from locking.leases.grants import Acquisition, OnOutdated, attempt, visible_refusal
from locking.leases.held import Lock
from locking.owners import ActingOwner, Owner
from locking.rows.targets import Selection, Target
from locking.store import store_for
from locking.store.records import to_microseconds

Expect = str | Mapping[Any, str] | None

FIRST_PAUSE = 0.01
LONGEST_PAUSE = 0.2


def acquire(
    *targets: Target,
    owner: Owner,
    shared: bool = False,
    ttl: Duration | None = None,
    wait: Duration = 0,
    on_outdated: OnOutdated = "raise",
    expect: Expect = None,
    using: str | None = None,
) -> Lock:
    """Take leases that last until they are released or expire. Repeating it only renews."""
    acting = ActingOwner.chosen(owner)
    return obtain(make_acquisition(targets, acting, shared, ttl, wait, on_outdated, expect, using))


async def aacquire(
    *targets: Target,
    owner: Owner,
    shared: bool = False,
    ttl: Duration | None = None,
    wait: Duration = 0,
    on_outdated: OnOutdated = "raise",
    expect: Expect = None,
    using: str | None = None,
) -> Lock:
    """The async form of ``acquire()``. Other tasks run while it waits."""
    acting = ActingOwner.chosen(owner)
    return await aobtain(
        make_acquisition(targets, acting, shared, ttl, wait, on_outdated, expect, using)
    )


def make_acquisition(
    targets: Sequence[Target],
    acting: ActingOwner,
    shared: bool = False,
    ttl: Duration | None = None,
    wait: Duration = 0,
    on_outdated: OnOutdated = "raise",
    expect: Expect = None,
    using: str | None = None,
) -> Acquisition:
    if on_outdated not in {"raise", "reload", "ignore"}:
        raise ValueError(f"on_outdated must be one of {get_args(OnOutdated)}, not {on_outdated!r}.")
    return Acquisition(
        selection=Selection(targets, using),
        acting=acting,
        shared=bool(shared),
        ttl=to_microseconds(conf.clean_ttl(ttl)),
        wait=conf.clean_wait(wait),
        on_outdated=on_outdated,
        expected=_expected(targets, expect),
    )


def obtain(acquisition: Acquisition) -> Lock:
    deadline, pause = time.monotonic() + acquisition.wait, 0.0
    while not (lock := _poll(acquisition, deadline)):
        time.sleep(pause := _next_pause(pause, deadline))
    return lock


async def aobtain(acquisition: Acquisition) -> Lock:
    deadline, pause = time.monotonic() + acquisition.wait, 0.0
    while not (lock := await _apoll(acquisition, deadline)):
        await asyncio.sleep(pause := _next_pause(pause, deadline))
    return lock


def _poll(acquisition: Acquisition, deadline: float) -> Lock | None:
    """Try once. Return ``None`` if the targets are held and there is time to try again."""
    selection = acquisition.selection
    try:
        if acquisition.wait and selection.targets:
            if not store_for(selection.using).can_wait():
                raise TransactionManagementError(
                    "wait cannot be used inside a SQLite transaction, which would keep the "
                    "holder from releasing. Take the lease before atomic()."
                )
            # Looking first keeps a waiter from taking row locks that the holder needs.
            if refusal := visible_refusal(acquisition):
                raise refusal
        return attempt(acquisition)
    except LockError as error:
        if isinstance(error, LockNotAvailable) and time.monotonic() < deadline:
            return None
        signals.refused(selection.targets, selection.using, acquisition.acting.owner, error)
        raise


async def _apoll(acquisition: Acquisition, deadline: float) -> Lock | None:
    running = asyncio.ensure_future(sync_to_async(_poll)(acquisition, deadline))
    try:
        return await asyncio.shield(running)
    except asyncio.CancelledError:
        # The thread cannot be stopped, and no block will be there to release what it gets.
        with suppress(LockError):
            if (lock := await running) and acquisition.for_block:
                await lock.arelease()
        raise


def _next_pause(last: float, deadline: float) -> float:
    pause = min(max(last, FIRST_PAUSE) * random.uniform(1, 2), LONGEST_PAUSE)  # noqa: S311
    return max(0, min(pause, deadline - time.monotonic()))


def _expected(targets: Sequence[Target], expect: Expect) -> dict[Target, str]:
    if expect is None:
        return {}
    if not isinstance(expect, Mapping):
        if len(targets) != 1:
            raise ValueError(
                f"With {len(targets)} targets, expect must be a mapping from target to revision."
            )
        expect = {targets[0]: expect}
    known = set(targets)
    for target, value in expect.items():
        if target not in known:
            raise ValueError(f"expect names {describe(target)}, which is not among the targets.")
        if not isinstance(value, str):
            raise TypeError(f"expect takes strings from revision(), not {type(value).__name__}.")
    return {target: value.strip() for target, value in expect.items()}
