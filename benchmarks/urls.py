from django.contrib import admin
from django.urls import path

from benchmarks.models import Lockable, Plain
from locking.admin import LockingAdminMixin

site = admin.AdminSite()


@admin.register(Plain, site=site)
class PlainAdmin(admin.ModelAdmin):
    list_display = ["name", "count", "active"]


@admin.register(Lockable, site=site)
class LockableAdmin(LockingAdminMixin, PlainAdmin):
    pass


urlpatterns = [path("admin/", site.urls)]
