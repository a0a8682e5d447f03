from django.contrib import admin
from django.urls import path

from benchmarks.models import Lockable, LockableLine, LockableWide, Plain, PlainLine, PlainWide
from locking.admin import LockingAdminMixin

site = admin.AdminSite()


@admin.register(Plain, site=site)
class PlainAdmin(admin.ModelAdmin):
    list_display = ["name", "count", "active"]


@admin.register(Lockable, site=site)
class LockableAdmin(LockingAdminMixin, PlainAdmin):
    pass


class PlainLines(admin.TabularInline):
    model = PlainLine


class LockableLines(admin.TabularInline):
    model = LockableLine


@admin.register(PlainWide, site=site)
class PlainWideAdmin(admin.ModelAdmin):
    inlines = [PlainLines]


@admin.register(LockableWide, site=site)
class LockableWideAdmin(LockingAdminMixin, admin.ModelAdmin):
    inlines = [LockableLines]


urlpatterns = [path("admin/", site.urls)]
