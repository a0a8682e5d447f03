"""Views that an admin adds, and that hand ``save_model()`` a copy which is not current."""

import pytest
from django.contrib import admin
from django.forms import modelform_factory
from django.http import HttpResponse
from django.urls import path

from locking import ObjectOutdated
from locking.admin import LockingAdminMixin
from locking.testing import held_by_other
from tests.testapp.models import Doc

pytestmark = [pytest.mark.django_db, pytest.mark.urls(__name__)]

site = admin.AdminSite(name="tests")
Form = modelform_factory(Doc, fields=["title", "version"])


@admin.register(Doc, site=site)
class DocAdmin(LockingAdminMixin, admin.ModelAdmin):
    def get_urls(self):
        return [path("<int:pk>/<how>/own/", self.own_view), *super().get_urls()]

    def own_view(self, request, pk, how):
        doc = Doc.objects.get(pk=pk)
        if how == "revert":  # As if from a history table.
            doc = Doc(pk=pk, version=1)
            doc._state.adding = False
        if how in {"assign", "build"}:
            doc = doc if how == "assign" else Doc(pk=pk)
            doc.title, doc.version = "mine", 1
            self.save_model(request, doc, None, change=True)
        form = Form(request.POST, instance=doc)
        self.save_model(request, form.save(commit=False), form, change=True)
        return HttpResponse("saved")


urlpatterns = [path("", site.urls)]


def post(client, doc, how):
    data = {"title": "mine", "version": str(Form(instance=Doc(version=1))["version"].value())}
    return client.post(f"/testapp/doc/{doc.pk}/{how}/own/", data)


def test_a_revert_overwrites_and_outdates_older_copies(doc, ann):
    assert post(ann, doc, "revert").content == b"saved"
    with pytest.raises(ObjectOutdated):
        doc.save()


def test_a_revert_obeys_leases(doc, ann):
    with held_by_other(doc):
        assert post(ann, doc, "revert").status_code == 302
    assert Doc.objects.get().title == "first"


@pytest.mark.parametrize("how", ["edit", "assign", "build"])
def test_a_version_that_an_old_page_posts_is_still_checked(doc, ann, how):
    assert post(ann, doc, how).status_code == 302
    assert Doc.objects.get().title == "first"
