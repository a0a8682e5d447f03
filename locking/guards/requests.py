"""One HTTP request's writes, as the admin and the API make them."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from traceback import walk_tb

from django.db.backends.base.base import BaseDatabaseWrapper

from locking.exceptions import LockError
from locking.guards.deletes import guarding_every_model
from locking.guards.writes import Write, writing

# The methods, one of them private, from which Django calls an on_commit() hook.
HOOK_CALLERS = {
    BaseDatabaseWrapper.on_commit.__qualname__,
    BaseDatabaseWrapper.run_and_clear_commit_hooks.__qualname__,
}


@contextmanager
def writing_for_request(using: str) -> Iterator[Write]:
    """Run the block as one write. A ``LockError`` that leaves it means that nothing was stored."""
    write = None
    try:
        with writing(using) as write, guarding_every_model():
            write.rows.for_request = True
            yield write
    except LockError as error:
        if write and write.done:
            # Told that it was refused, the user would send it again.
            raise RuntimeError(
                f"The request's changes are stored, but then an on_commit() hook failed: {error}"
            ) from error
        raise


def is_from_a_commit_hook(error: LockError) -> bool:
    frames = walk_tb(error.__traceback__)
    return any(frame.f_code.co_qualname in HOOK_CALLERS for frame, _line in frames)
