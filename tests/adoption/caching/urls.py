from django.contrib import admin
from django.urls import path
from rest_framework import routers, serializers, viewsets

from locking.admin import LockingAdminMixin
from locking.drf import LockingViewSetMixin
from tests.adoption.caching.models import Flyer, Notice

router = routers.SimpleRouter()
for model in (Notice, Flyer):
    admin.site.register(model, type("Admin", (LockingAdminMixin, admin.ModelAdmin), {}))
    meta = type("Meta", (), {"model": model, "fields": ["title", "remark"]})
    serializer = type("Serializer", (serializers.ModelSerializer,), {"Meta": meta})
    options = {"queryset": model.objects, "serializer_class": serializer}
    views = type("Views", (LockingViewSetMixin, viewsets.ModelViewSet), options)
    router.register(model._meta.model_name, views)

urlpatterns = [path("admin/", admin.site.urls), *router.urls]
