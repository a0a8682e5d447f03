"""``on_commit()`` hooks of the receivers that an admin or API request sets off."""

import pytest
from django.db import transaction
from django.db.models.signals import post_save

import locking
from locking.testing import held_by_other
from tests.admin.clients import Browser, saved
from tests.drf.clients import Api, problem
from tests.receivers import receiving, swallow_an_orm_error
from tests.testapp.models import Account, Doc
from tests.users import make_user

pytestmark = pytest.mark.django_db(transaction=True)


def in_the_admin(doc, keep):
    tab = Browser(make_user("Ann")).open(doc)
    saved(tab.save("_continue" if keep else "_save", title="mine"))


def in_the_api(doc, keep):
    api, url = Api(make_user("Ann")), f"/t/docs/{doc.pk}/"
    headers = {"lock_token": api.lock(url), "if_match": api.etag(url)}
    response = api.call("patch", f"{url}?keep_lock={keep}", {"title": "mine"}, **headers)
    assert response.status_code == 200


def after_each_save(hook):
    def register(**kwargs):
        transaction.on_commit(hook)

    return receiving(post_save, register, Doc)


@pytest.mark.parametrize("keep", [True, False])
@pytest.mark.parametrize("edit", [in_the_admin, in_the_api])
def test_the_editors_own_lease_does_not_block_them(doc, edit, keep):
    with after_each_save(lambda: Doc.objects.update(count=1)):
        edit(doc, keep)
    assert Doc.objects.values_list("title", "count").get() == ("mine", 1)
    assert locking.is_locked(doc) is keep


@pytest.mark.parametrize("edit", [in_the_admin, in_the_api])
def test_one_that_is_refused_does_not_make_the_request_look_refused(doc, edit):
    account = Account.objects.create()
    with (
        held_by_other(account),
        after_each_save(account.save),
        pytest.raises(RuntimeError, match="changes are stored, but .* is held by"),
    ):
        edit(doc, keep=False)
    assert Doc.objects.get().title == "mine"


def test_the_api_does_not_answer_200_for_a_broken_transaction(doc):
    api, url = Api(make_user("Ann")), f"/t/docs/{doc.pk}/"
    with receiving(post_save, swallow_an_orm_error, Doc):
        response = api.call("patch", url, {"title": "mine"}, if_match=api.etag(url))
    assert problem(response) == (503, "backend_error")
