"""Two admin sites, configured in the ways that projects configure theirs."""

from django import forms
from django.contrib import admin
from django.contrib.auth.admin import GroupAdmin, UserAdmin
from django.contrib.auth.models import Group, User
from django.db import models
from django.http import HttpResponse
from django.utils import timezone

from locking.admin import LeaseAdmin, LockingAdminMixin
from locking.models import Lease
from tests.testapp.models import Doc, Event, Guest, Page, Report, Slide, Tag

site = admin.AdminSite(name="tests")
odd_site = admin.AdminSite(name="odd")


class SlideInline(admin.TabularInline):
    model = Slide
    extra = 1


class GuestInline(admin.StackedInline):
    model = Guest
    extra = 0


@admin.action(description="Publish")
def publish(model_admin, request, queryset):
    for event in queryset.order_by("pk"):
        event.public = True
        event.save()
        model_admin.message_user(request, f"Published {event}.")


@admin.action(description="Rename")
def rename(model_admin, request, queryset):
    queryset.update(name="renamed")


@admin.action(description="Export", permissions=["view"])
def export(model_admin, request, queryset):
    return HttpResponse(",".join(queryset.values_list("name", flat=True)))


@admin.register(Event, site=site)
class EventAdmin(LockingAdminMixin, admin.ModelAdmin):
    exclude = ["views"]
    inlines = [SlideInline, GuestInline]
    list_display = ["id", "title", "kind", "price"]
    list_editable = ["title", "price"]
    list_filter = ["public"]
    actions = [publish]
    save_as = True
    formfield_overrides = {models.DecimalField: {"localize": True}}


@admin.register(Tag, site=site)
class TagAdmin(LockingAdminMixin, admin.ModelAdmin):
    list_display = ["id", "name"]
    list_editable = ["name"]
    actions = [rename, export]


@admin.register(Group, site=site)
class LockingGroupAdmin(LockingAdminMixin, GroupAdmin):
    pass


@admin.register(User, site=site)
class LockingUserAdmin(LockingAdminMixin, UserAdmin):
    pass


@admin.register(Page, Guest, Slide, site=site)
class PlainAdmin(LockingAdminMixin, admin.ModelAdmin):
    pass


@admin.register(Doc, Report, site=site)
class DocAdmin(LockingAdminMixin, admin.ModelAdmin):
    fields = ["title"]


site.register(Lease, LeaseAdmin)


class EventForm(forms.ModelForm):
    opened_at = forms.CharField(initial=timezone.now, required=False)

    class Meta:
        model = Event
        fields = ["title", "notes"]


class LinkInline(admin.TabularInline):
    model = Event.tags.through
    extra = 1


class ViewOnlySlideInline(SlideInline):
    def has_change_permission(self, request, obj=None):
        return False


@admin.register(Event, site=odd_site)
class OddEventAdmin(LockingAdminMixin, admin.ModelAdmin):
    """None of its overrides calls super()."""

    form = EventForm
    inlines = [LinkInline, ViewOnlySlideInline]
    change_form_template = "testapp/own_change_form.html"

    def get_fieldsets(self, request, obj=None):
        return [(None, {"fields": [("title", "opened_at"), "notes"]})]

    def has_change_permission(self, request, obj=None):
        return True

    def save_model(self, request, obj, form, change):
        obj.save()
