from django.contrib import admin
from django.urls import path
from import_export.admin import ImportExportModelAdmin
from simple_history.admin import SimpleHistoryAdmin
from unfold.admin import ModelAdmin

from locking.admin import LockingAdminMixin
from tests.adoption.neighbours.models import Book, Shelf


@admin.register(Book)
class BookAdmin(LockingAdminMixin, SimpleHistoryAdmin, ModelAdmin, ImportExportModelAdmin):
    pass


@admin.register(Shelf)
class ShelfAdmin(LockingAdminMixin, ModelAdmin):
    fields = ["name", "version"]


urlpatterns = [path("admin/", admin.site.urls)]
