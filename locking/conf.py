"""Settings, read on access so that ``override_settings`` works, and fixed limits."""

import math
from datetime import timedelta
from decimal import Decimal

from django.conf import settings
from django.core.exceptions import ImproperlyConfigured

Duration = float | timedelta

MAX_TARGETS = 10_000
MAX_LABEL_LENGTH = 200
MAX_INFO_BYTES = 4096
MAX_BATCH_ITEMS = 1000
MAX_WAITERS = 20

# In seconds, how long a request for a row outlasts its asker's latest sign of life.
POLLING_PATIENCE = 20
UNATTENDED_PATIENCE = 300

DEFAULT_SECONDS = {
    "LOCKING_TTL": 150,
    "LOCKING_HEARTBEAT": 30,
    "LOCKING_IDLE_TIMEOUT": 900,
    "LOCKING_MAX_TTL": 86_400,
    "LOCKING_BUSY_TIMEOUT": 2,
}


def seconds(duration: Duration, name: str) -> float:
    """Convert a duration to seconds. Errors call it ``name``."""
    if isinstance(duration, timedelta):
        return duration.total_seconds()
    if isinstance(duration, bool) or not isinstance(duration, int | float | Decimal):
        raise TypeError(f"{name} must be a number of seconds or a timedelta, not {duration!r}.")
    try:
        value = float(duration)
    except OverflowError:
        value = math.inf
    if not math.isfinite(value):
        raise ValueError(f"{name} must be a finite number of seconds, not {value}.")
    return value


def duration_setting(name: str) -> float:
    try:
        value = seconds(getattr(settings, name, DEFAULT_SECONDS[name]), name)
    except (TypeError, ValueError) as error:
        raise ImproperlyConfigured(str(error)) from None
    if value <= 0:
        raise ImproperlyConfigured(f"{name} must be more than 0 seconds, not {value:g}.")
    return value


def ttl() -> float:
    return duration_setting("LOCKING_TTL")


def heartbeat() -> float:
    return duration_setting("LOCKING_HEARTBEAT")


def idle_timeout() -> float:
    return duration_setting("LOCKING_IDLE_TIMEOUT")


def polling_patience() -> float:
    """For an asker who polls every few seconds."""
    return min(POLLING_PATIENCE, ttl())


def background_patience() -> float:
    """For one who polls once a heartbeat, and may miss one. No reservation lasts longer."""
    return min(2 * heartbeat() + POLLING_PATIENCE, ttl())


def max_ttl() -> float:
    return duration_setting("LOCKING_MAX_TTL")


def busy_timeout() -> float:
    return duration_setting("LOCKING_BUSY_TIMEOUT")


def max_leases_per_user() -> int:
    limit = getattr(settings, "LOCKING_MAX_LEASES_PER_USER", 1000)
    if isinstance(limit, bool) or not isinstance(limit, int) or limit < 1:
        raise ImproperlyConfigured(
            f"LOCKING_MAX_LEASES_PER_USER must be a positive integer, not {limit!r}."
        )
    return limit


def drafts() -> bool:
    enabled = getattr(settings, "LOCKING_DRAFTS", True)
    if not isinstance(enabled, bool):
        raise ImproperlyConfigured(f"LOCKING_DRAFTS must be True or False, not {enabled!r}.")
    return enabled


def holder_info() -> str | None:
    return getattr(settings, "LOCKING_HOLDER_INFO", None)


def clean_ttl(duration: Duration | None) -> float:
    """Return a lease's lifetime in seconds; ``None`` stands for ``LOCKING_TTL``."""
    value = ttl() if duration is None else seconds(duration, "ttl")
    if value <= 0:
        raise ValueError(f"ttl must be more than 0 seconds, not {value:g}.")
    if duration is not None and value > max_ttl():  # A system check looks at the default.
        raise ValueError(
            f"ttl must be at most {max_ttl():g} seconds (LOCKING_MAX_TTL), not {value:g}."
        )
    return value


def clean_wait(duration: Duration) -> float:
    value = seconds(duration, "wait")
    if value < 0:
        raise ValueError(f"wait must be 0 seconds or more, not {value:g}.")
    return value
