from django.contrib import admin
from django.urls import include, path
from drf_spectacular.views import SpectacularAPIView, SpectacularSwaggerView

from project import views

urlpatterns = [
    path("", views.front, name="front"),
    path("as/<username>/", views.log_in_as, name="log-in-as"),
    path("services/<uuid:pk>/edit/", views.ServiceUpdate.as_view(), name="service-edit"),
    path("admin/", admin.site.urls),
    path("api/schema/", SpectacularAPIView.as_view(), name="schema"),
    path("api/docs/", SpectacularSwaggerView.as_view(), name="swagger"),
    path("api/auth/", include("rest_framework.urls")),
    path("api/", include("registry.api.urls")),
]
