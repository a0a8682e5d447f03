"""The plainest view, and a tab that shows it."""

from django.forms import inlineformset_factory
from django.views.generic import UpdateView

import locking
from locking.views import LockingUpdateMixin
from tests.admin.clients import Tab
from tests.testapp.models import Event, Slide

SLIDES = {"slides": inlineformset_factory(Event, Slide, fields=["title"], extra=1)}


class Options:
    model = Event
    fields = ["title", "notes"]
    template_name = "testapp/event_form.html"
    success_url = "/done/"


class Plain(Options, LockingUpdateMixin, UpdateView):
    pass


class OwnTab(Tab):
    def __init__(self, browser, key=""):
        url = f"/v/{key}/".replace("//", "/")
        super().__init__(browser, url, url)

    def tell(self, action, **extra):
        return super().tell(action, _lease_request="1", **extra)


def holders(obj):
    return [holder.label for holder in locking.holders(obj)]


def stored():
    return Event.objects.values_list("title", "notes").get()
