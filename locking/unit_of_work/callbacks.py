"""The functions that a unit of work calls as it ends."""

from collections.abc import Callable, Sequence

from locking.signals import logger

Callback = Callable[[], object]


def call_all(callbacks: Sequence[Callback], *, quietly: bool = False) -> None:
    """Call each, whatever the others do. Raise the first failure, unless it would mask another."""
    failure = None
    for callback in callbacks:
        try:
            callback()
        except Exception as error:
            if quietly or failure:
                logger.exception("A callback of a unit of work failed.")
            else:
                failure = error
    if failure:
        raise failure
