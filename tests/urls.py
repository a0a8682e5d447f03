from django.urls import include, path

from project.urls import urlpatterns as demo
from tests.testapp.sites import odd_site, site

urlpatterns = [
    path("tests/", site.urls),
    path("odd/", odd_site.urls),
    path("t/", include("tests.testapp.api")),
    *demo,
]
