"""Leases in the Django admin."""

from locking.admin.lease_admin import LeaseAdmin
from locking.admin.mixin import LockingAdminMixin

__all__ = ["LeaseAdmin", "LockingAdminMixin"]
