"""``lock()``: leases for the length of a ``with`` block."""

from __future__ import annotations

import asyncio
import os
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial

from asgiref.sync import sync_to_async
from django.core.exceptions import SynchronousOnlyOperation
from django.db import Error, connections

from locking.conf import Duration
from locking.exceptions import LockNotAvailable
from locking.leases.acquiring import Expect, aobtain, make_acquisition, obtain
from locking.leases.grants import Acquisition, OnOutdated
from locking.leases.held import Lock, fence_of, relying_on
from locking.owners import ActingOwner, Owner, acting_digests, acting_owner, current_flow
from locking.rows.targets import Target
from locking.signals import logger
from locking.store.fences import current_fences


def lock(
    *targets: Target,
    owner: Owner | None = None,
    shared: bool = False,
    ttl: Duration | None = None,
    wait: Duration = 0,
    on_outdated: OnOutdated = "raise",
    expect: Expect = None,
    using: str | None = None,
) -> Block:
    """Hold the targets for a ``with`` or ``async with`` block, and fence its writes.

    The block acts as ``owner``, else as the current owner, else as a new one. Afterwards the
    owner holds just what it held before.
    """

    def acquisition() -> Acquisition:
        acting = owner_for_block(owner)
        made = make_acquisition(targets, acting, shared, ttl, wait, on_outdated, expect, using)
        made.for_block = True
        return made

    return Block(acquisition)


class Block:
    """What ``lock()`` returns. Nothing is checked or held until it is entered."""

    def __init__(self, acquisition: Callable[[], Acquisition]) -> None:
        self._acquisition = acquisition
        self._entries: list[tuple[Lock, ExitStack]] = []

    def __enter__(self) -> Lock:
        acquisition = self._acquisition()
        return self._enter(obtain(acquisition), acquisition.acting)

    async def __aenter__(self) -> Lock:
        acquisition = self._acquisition()
        return self._enter(await aobtain(acquisition), acquisition.acting)

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        held = self._leave()
        try:
            release_after(held, error)
        except SynchronousOnlyOperation:
            # A generator that ran in a thread has been dropped in an event loop.
            asyncio.get_running_loop().run_in_executor(None, _release_and_disconnect, held)

    async def __aexit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        release = partial(sync_to_async(release_after), self._leave(), error)
        running = asyncio.ensure_future(release())
        try:
            await asyncio.shield(running)
        except asyncio.CancelledError:
            # A loop that is shutting down cancels every task, the shielded one too.
            await asyncio.wait([running])
            if running.cancelled():
                await release()
            raise

    def _enter(self, held: Lock, acting: ActingOwner) -> Lock:
        stack = ExitStack()
        stack.enter_context(relying_on(held, acting))
        self._entries.append((held, stack))
        return held

    def _leave(self) -> Lock:
        # Several tasks may be inside one Block, and each must leave its own entry.
        ours = [entry for entry in self._entries if fence_of(entry[0]) in current_fences.all()]
        held, stack = entry = (ours or self._entries)[-1]
        self._entries.remove(entry)
        stack.close()
        fence_of(held).hand_over(current_fences.all())
        return held


def release_after(held: Lock, error: BaseException | None) -> None:
    """Release at the end of a block, without ever masking the exception that ended it."""
    fence = fence_of(held)
    try:
        # A transaction that is bound to roll back takes the leases along. A process that was
        # forked inside the block leaves them to its parent, which is still in there.
        doomed, forked = connections[fence.using].needs_rollback, fence.process != os.getpid()
        if not (fence.released or doomed or forked):
            held.release()
    except (Error, LockNotAvailable) as failure:
        # A refusal here would read as if the block's work had been refused.
        if error is None and not isinstance(failure, LockNotAvailable):
            raise
        logger.warning("Could not release %r. It will expire.", held, exc_info=True)
    finally:
        fence.released = True


def _release_and_disconnect(held: Lock) -> None:
    try:
        held.release()
    finally:
        connections[fence_of(held).using].close()


def owner_for_block(owner: Owner | None) -> ActingOwner:
    if owner is not None:
        return ActingOwner.chosen(owner)
    current, flow = acting_owner.get(), current_flow()
    if current and current.made_in in (None, flow) and current.process == os.getpid():
        return current
    # Tasks, threads and processes begun in a block may use its leases, but exclude one another.
    owner = Owner(label=current.owner.label if current else None)
    return ActingOwner(owner, acting_digests() | {owner.digest}, made_in=flow)
