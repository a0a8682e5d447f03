from django.contrib import admin
from django.urls import path

from locking.admin import LockingAdminMixin
from tests.adoption.tenants.models import Memo


@admin.register(Memo)
class MemoAdmin(LockingAdminMixin, admin.ModelAdmin):
    pass


urlpatterns = [path("admin/", admin.site.urls)]
