"""A model may have a ``__len__()``, as a cart does. An empty one is still a row."""

import pytest

import locking
from locking import LockNotAvailable, UnitOfWork
from tests.drf.clients import Api, problem
from tests.testapp.models import Doc, Quote
from tests.users import make_user

pytestmark = pytest.mark.django_db


@pytest.fixture(autouse=True)
def _empty(monkeypatch):
    for model in (Doc, Quote):
        monkeypatch.setattr(model, "__len__", lambda self: 0, raising=False)


class TestTheApi:
    @pytest.fixture
    def api(self):
        return Api(make_user("Ann"))

    def test_a_read_has_a_tag_and_a_refusal_has_the_row(self, api, doc):
        url = f"/t/docs/{doc.pk}/"
        old = api.etag(url)
        assert api.call("patch", url, {"title": "first"}, if_match=old).status_code == 200
        refusal = api.call("patch", url, {"title": "second"}, if_match=old)
        assert problem(refusal) == (412, "outdated")
        assert refusal.json()["current"]["title"] == "first"

    def test_a_user_finds_their_lease_on_it(self, api, doc):
        api.lock(f"/t/docs/{doc.pk}/")
        [lease] = api.get("/t/docs/-/my-locks/").json()["leases"]
        assert lease["id"] == str(doc.pk)


class TestAUnitOfWork:
    def test_it_saves_one_that_has_no_version(self):
        quote = Quote.objects.create()
        with UnitOfWork() as work:
            work.get(Quote, pk=quote.pk).text = "mine"
        assert Quote.objects.get().text == "mine"

    def test_it_saves_a_change_that_was_made_before_add(self):
        quote = Quote.objects.create()
        quote.text = "mine"
        with UnitOfWork() as work:
            work.add(quote)
        assert Quote.objects.get().text == "mine"

    def test_it_reloads_one_that_is_outdated(self, doc):
        with UnitOfWork(on_outdated="reload") as work:
            mine = work.get(Doc, pk=doc.pk)
            Doc.objects.update(count=7)
            mine.title = "mine"
        assert Doc.objects.values_list("title", "count").get() == ("mine", 7)


class TestTheOrm:
    def test_a_refusal_names_it(self, doc, alice):
        locking.acquire(doc, owner=alice)
        with pytest.raises(LockNotAvailable) as refusal:
            doc.save()
        assert refusal.value.target is doc
        with pytest.raises(LockNotAvailable) as refusal:
            Doc.objects.update(count=1)
        assert refusal.value.target == doc

    def test_it_can_be_expected_at_its_revision(self, doc, alice):
        locking.acquire(doc, owner=alice, expect=locking.revision(doc))
        assert locking.is_locked(doc)
