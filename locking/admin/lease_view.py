"""The admin's part in answering a page's lease requests."""

from __future__ import annotations

from typing import Any

from django.contrib.admin.utils import quote
from django.core.exceptions import PermissionDenied
from django.db.models import Model
from django.http import HttpRequest

from locking.admin.responses import admin_url


class LeaseDoor:
    def __init__(self, model_admin: Any, request: HttpRequest) -> None:
        self.admin, self.request, self.model = model_admin, request, model_admin.model

    def find(self, key: str) -> Model | None:
        obj: Model | None = self.admin.get_object(self.request, key)
        if not self.admin.has_change_permission(self.request, obj):
            raise PermissionDenied
        return obj

    def may_add(self) -> bool:
        return bool(self.admin.has_add_permission(self.request))

    def page_url(self, key: str) -> str:
        return admin_url(self.admin, "change", quote(key))
