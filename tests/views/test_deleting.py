import pytest
from django.test import Client
from django.views.generic import DeleteView

from locking.models import Lease
from locking.views import LockingDeleteMixin
from tests.admin.clients import Tab, saved, text_of
from tests.testapp.models import Event, Tag


class View(LockingDeleteMixin, DeleteView):
    template_name = "testapp/event_form.html"
    success_url = "/done/"


@pytest.fixture(params=[Event, Tag])
def row(request, serve, db):
    serve(View, model=request.param)
    return request.param.objects.create()


def url(row):
    return f"/v/{row.pk}/"


def test_a_held_row_is_refused_until_it_is_free(row, ann, ben):
    holder = ben.open(row)
    assert "is held by Ben" in text_of(ann.get(url(row)))
    assert "Ben" not in text_of(Client().get(url(row)))
    tab = Tab(ann, url(row))
    assert "could not be done" in text_of(tab.save())
    assert ann.delete(url(row)).status_code == 423
    holder.tell("release")
    saved(tab.save())
    assert not type(row).objects.exists()


def test_a_row_that_changed_since_the_question_is_asked_about_again(row, ann):
    tab = Tab(ann, url(row))
    row.title = row.name = "Changed"
    row.save()
    assert "was changed by someone else" in text_of(tab.save())
    saved(tab.save())


def test_my_own_page_is_not_in_the_way(row, ann):
    ann.open(row)
    saved(ann.delete(url(row)))
    assert not Lease.objects.exists()
