"""We register the Leases page on the default site, which a project may not serve."""

from django.contrib import admin
from django.contrib.auth.models import User
from django.urls import path

from locking.admin import LeaseAdmin
from locking.models import Lease

backoffice = admin.AdminSite(name="backoffice")
backoffice.register(User)
urlpatterns = [path("backoffice/", backoffice.urls)]


def apps_listed(site, rf, user):
    request = rf.get("/")
    request.user = user
    # What every page of admindocs asks of the default site.
    return [app["app_label"] for app in site.each_context(request)["available_apps"]]


def test_a_site_that_is_served_lists_it(rf, boss):
    assert "locking" in apps_listed(admin.site, rf, boss.user)


def test_a_site_that_is_not_served_leaves_it_out(rf, boss, settings):
    settings.ROOT_URLCONF = __name__
    unserved = admin.AdminSite(name="admin")
    unserved.register(Lease, LeaseAdmin)
    assert apps_listed(unserved, rf, boss.user) == []
