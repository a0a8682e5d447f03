"""Who may hold and save a record through a project's own view."""

import pytest
from django.contrib.auth.mixins import PermissionRequiredMixin, UserPassesTestMixin
from django.core.exceptions import PermissionDenied
from django.http import HttpResponseForbidden
from django.test import Client
from django.views.generic import UpdateView

from locking.views import LockingUpdateMixin
from tests.admin.clients import refused, saved, text_of
from tests.forms.test_merging import meanwhile
from tests.testapp.models import Event
from tests.views.pages import Options, OwnTab, Plain, holders, stored

pytestmark = pytest.mark.django_db


def test_an_anonymous_visitor_takes_no_lease_learns_no_name_and_gets_the_merge(serve, event, ann):
    serve(Plain)
    tab = OwnTab(Client(), event.pk)
    assert (tab.state("take"), holders(event)) == ("free", [])
    holder = ann.open(event)
    for page in (tab.save(title="Mine"), tab.tell("ask"), Client().get(tab.url)):
        assert "Someone else is editing" in page.content.decode()
        assert "Ann" not in text_of(page)
    assert tab.tell("take_over").status_code == 403
    saved(holder.save(notes="Theirs"))
    assert "Saved by" not in refused(tab.save())
    saved(tab.save())
    assert (stored(), holders(event)) == (("Mine", "Theirs"), [])


def test_a_project_with_neither_users_nor_sessions(serve, event, settings):
    settings.MIDDLEWARE = []
    serve(Plain)
    tab = OwnTab(Client(), event.pk)
    meanwhile(Event.objects, notes="Theirs")
    refused(tab.save(title="Mine"))
    saved(tab.save())
    assert stored() == ("Mine", "Theirs")


def allowed(view):
    return view.request.user.has_perm("testapp.change_event")


class RuleFirst(PermissionRequiredMixin, Plain):
    permission_required = "testapp.change_event"


class RuleLast(Options, LockingUpdateMixin, UserPassesTestMixin, UpdateView):
    def test_func(self):
        return self.get_object() and allowed(self)


class RuleInQueryset(Plain):
    def get_queryset(self):
        return Event.objects.all() if allowed(self) else Event.objects.none()


class RuleInHandlers(Plain):
    def get(self, *args, **kwargs):
        response = super().get(*args, **kwargs)
        if not allowed(self):
            raise PermissionDenied
        return response

    def post(self, *args, **kwargs):
        self.get_object()
        return super().post(*args, **kwargs) if allowed(self) else HttpResponseForbidden()


@pytest.mark.parametrize("view", [RuleFirst, RuleLast, RuleInQueryset, RuleInHandlers])
def test_the_views_own_rules_cover_its_lease_requests(serve, event, ann, view):
    serve(view)
    tab = OwnTab(ann, event.pk)
    assert tab.state("release") == "free"
    ann.user.user_permissions.clear()
    answer = tab.tell("take")
    assert answer.status_code == 403 or answer.json()["state"] == "deleted"
    assert ann.get(tab.url).status_code in {403, 404}
    assert tab.save(title="Mine").status_code in {403, 404}
    assert (holders(event), stored()[0]) == ([], "Launch")


def test_a_page_cannot_hold_another_record(serve, event, ann):
    serve(Plain)
    tab, other = OwnTab(ann, event.pk), Event.objects.create(title="Other")
    tab.lease_url = f"/v/{other.pk}/"
    assert (tab.tell("take").status_code, holders(other)) == (403, [])
