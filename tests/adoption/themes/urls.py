from importlib import import_module

from django.conf import settings
from django.contrib import admin
from django.urls import include, path

from locking.admin import LockingAdminMixin
from tests.adoption.themes.models import Ingredient, Recipe

bases = import_module("unfold.admin") if settings.THEME == "unfold" else admin


class IngredientInline(bases.TabularInline):
    model = Ingredient
    extra = 0


@admin.register(Recipe)
class RecipeAdmin(LockingAdminMixin, bases.ModelAdmin):
    inlines = [IngredientInline]


urlpatterns = [path("admin/", admin.site.urls)]
if settings.THEME == "grappelli":
    urlpatterns += [path("grappelli/", include("grappelli.urls"))]
