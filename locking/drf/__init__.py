"""Leases and conditional requests for Django REST framework."""

from locking.drf.mixins import LockingViewMixin, LockingViewSetMixin
from locking.drf.writes import guarded

__all__ = ["LockingViewMixin", "LockingViewSetMixin", "guarded"]
