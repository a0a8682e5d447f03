from django.forms import inlineformset_factory
from django.views.generic import CreateView, UpdateView

from locking.views import LockingUpdateMixin
from tests.testapp.models import Event, Slide


class EventPage(LockingUpdateMixin):
    model = Event
    fields = ["title", "notes", "data", "poster", "tags"]
    formset_classes = {"slides": inlineformset_factory(Event, Slide, fields=["title"], extra=1)}
    success_url = "/"


class EventUpdate(EventPage, UpdateView):
    pass


class EventCreate(EventPage, CreateView):
    pass
