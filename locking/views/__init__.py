"""Leases in a project's own class-based views."""

from locking.views.mixins import LockingDeleteMixin, LockingUpdateMixin

__all__ = ["LockingDeleteMixin", "LockingUpdateMixin"]
