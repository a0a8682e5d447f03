from adminsortable2.admin import SortableAdminMixin, SortableTabularInline
from django.contrib import admin
from django.urls import path
from mptt.admin import DraggableMPTTAdmin
from nested_admin import NestedModelAdmin, NestedStackedInline, NestedTabularInline
from ordered_model.admin import OrderedModelAdmin
from parler.admin import TranslatableAdmin
from polymorphic.admin import PolymorphicChildModelAdmin, PolymorphicParentModelAdmin
from reversion.admin import VersionAdmin
from safedelete.admin import SafeDeleteAdmin
from treebeard.admin import TreeAdmin
from treebeard.forms import movenodeform_factory

from locking.admin import LockingAdminMixin
from tests.adoption.packages import models


def register(model, *bases, **options):
    admin.site.register(model, type("Admin", (LockingAdminMixin, *bases), options))


def inline(model, base, *inlines):
    return type("Inline", (base,), {"model": model, "extra": 0, "inlines": inlines})


register(models.Contract, VersionAdmin, inlines=[inline(models.Clause, admin.TabularInline)])
register(models.Genre, DraggableMPTTAdmin)
register(models.Folder, TreeAdmin, form=movenodeform_factory(models.Folder))
register(models.Region, TreeAdmin, form=movenodeform_factory(models.Region))
register(models.Vehicle, PolymorphicParentModelAdmin, child_models=[models.Lorry])
register(models.Lorry, PolymorphicChildModelAdmin)
register(models.Photo, admin.ModelAdmin)
register(models.Product, TranslatableAdmin)
register(models.Guide, TranslatableAdmin)
register(models.Ticket, admin.ModelAdmin)
register(models.Album, SafeDeleteAdmin)
register(models.Track, SafeDeleteAdmin)
entries = inline(models.Entry, SortableTabularInline)
register(models.Playlist, SortableAdminMixin, admin.ModelAdmin, inlines=[entries])
register(models.Banner, SortableAdminMixin, admin.ModelAdmin)
register(models.Stage, OrderedModelAdmin)
register(models.Chore, OrderedModelAdmin)
answers = inline(models.Answer, NestedTabularInline)
questions = inline(models.Question, NestedStackedInline, answers)
register(models.Survey, NestedModelAdmin, inlines=[questions])

urlpatterns = [path("admin/", admin.site.urls)]
