from django.contrib.auth.decorators import login_required
from django.urls import include, path

from project.urls import urlpatterns as demo
from tests.testapp.sites import odd_site, site
from tests.testapp.views import EventCreate, EventUpdate

urlpatterns = [
    path("tests/", site.urls),
    path("odd/", odd_site.urls),
    path("t/", include("tests.testapp.api")),
    path("events/add/", login_required(EventCreate.as_view())),
    path("events/<pk>/", login_required(EventUpdate.as_view())),
    *demo,
]
