"""What a client is told when a ``LockError`` escapes a view."""

from contextlib import suppress

import pytest
from django.core.files.uploadedfile import SimpleUploadedFile
from django.db import IntegrityError, connection, transaction
from django.http import HttpResponse
from django.template import engines
from django.template.response import TemplateResponse
from rest_framework import generics, serializers

import locking
from locking import LockBackendError, LockLost, LockNotAvailable, ObjectDeleted, ObjectOutdated
from locking.testing import held_by_other
from tests.admin.clients import text_of
from tests.drf.clients import Api, problem
from tests.middleware.urls import MIDDLEWARE
from tests.middleware.views import arename, raising, rename
from tests.testapp.models import Account, Doc, Tag

pytestmark = pytest.mark.django_db

JSON = {"headers": {"Accept": "application/json"}}


@pytest.fixture
def held(doc, ann):
    with held_by_other(doc, label="<b>Ann</b>", user=ann.user) as lock:
        yield lock


@pytest.fixture
def atomic_requests(monkeypatch):
    monkeypatch.setitem(connection.settings_dict, "ATOMIC_REQUESTS", True)


@pytest.fixture
def own_page(settings, tmp_path):
    def write(source):
        (tmp_path / "locking").mkdir()
        (tmp_path / "locking/refused.html").write_text(source)
        settings.TEMPLATES = [{**settings.TEMPLATES[0], "DIRS": [tmp_path]}]

    return write


@pytest.mark.parametrize(
    ("error", "status", "code", "cause"),
    [
        (LockNotAvailable(), 423, "locked", "is being changed at this moment"),
        (ObjectOutdated(Doc(pk=1), Doc(pk=1)), 409, "outdated", "A record was changed"),
        (LockLost("expired"), 409, "lock_lost", "A lease ran out"),
        (ObjectDeleted(Doc(pk=1)), 404, "not_found", "A record has been deleted"),
        (LockBackendError("at db.internal"), 503, "backend_error", "The database could not"),
    ],
)
def test_each_kind(visit, error, status, code, cause):
    document, page = visit(raising(error), **JSON), visit(raising(error))
    assert problem(document) == (status, code)
    assert (page.status_code, cause in text_of(page)) == (status, True)
    for response in (document, page):
        assert ("Retry-After" in response) is (status in {423, 503})
        assert "no-store" in response["Cache-Control"]
        assert "db.internal" not in response.text


def test_other_errors_are_left_alone(visit):
    with pytest.raises(IntegrityError):
        visit(raising(IntegrityError()))


@pytest.mark.parametrize("view", [rename, arename])
def test_the_document_is_the_apis(visit, doc, held, ben, view):
    ours = visit(view, by=ben, **JSON)
    apis = Api(ben.user).call("patch", f"/t/docs/{doc.pk}/", {}, if_match="*")
    assert (ours.status_code, ours.json()) == (423, apis.json())
    assert int(ours["Retry-After"]) == pytest.approx(int(apis["Retry-After"]), abs=5)


def test_the_public_learns_only_the_holders_label(visit, doc, ann):
    locking.acquire(doc, owner=locking.Owner(user=ann.user, info={"desk": 4}))
    [public], [known] = (visit(rename, by=by, **JSON).json()["holders"] for by in (None, ann))
    assert (known["user_id"], known["info"]) == (ann.user.pk, {"desk": 4})
    assert public == {**known, "user_id": None, "info": {}}


def test_a_drf_view_without_our_mixin(visit, doc, ann):
    class Serializer(serializers.ModelSerializer):
        class Meta:
            model, fields = Doc, "__all__"

    class View(generics.UpdateAPIView):
        serializer_class = Serializer
        get_object = staticmethod(Doc.objects.get)

    options = {"by": ann, "method": "patch", "content_type": "application/json"}
    assert problem(visit(View.as_view(), {"version": 1}, **options)) == (409, "outdated")


@pytest.mark.parametrize(
    ("method", "content_type", "accept", "is_page"),
    [
        ("post", "text/plain", "text/html,application/xhtml+xml,*/*;q=0.8", True),
        ("post", "text/plain", "*/*", True),
        ("post", "text/plain", "application/json, text/plain, */*", False),
        ("post", "text/plain", "application/problem+json", False),
        ("post", "text/plain", "application/vnd.api+json", False),
        ("post", "application/json", "*/*", False),
        ("post", "application/json", "text/html", True),
        ("delete", "text/plain", "*/*", False),
    ],
)
def test_who_gets_a_page(visit, method, content_type, accept, is_page):
    options = {"method": method, "content_type": content_type, "headers": {"Accept": accept}}
    response = visit(raising(LockLost()), "{}", **options)
    assert response["Content-Type"].startswith("text/html") is is_page


class TestThePage:
    def test_it_hands_back_the_text_escaped_and_no_secret(self, visit, held):
        data = {
            "<i>": "</textarea><script>",
            "password": "hunter2",
            "lock_token": held.token,
            "poster": SimpleUploadedFile("<u>.txt", b"x"),
        }
        response = visit(rename, data)
        for text in ("A record is held by <b>Ann</b>", "<i> </textarea><script>", "again: <u>.txt"):
            assert text in text_of(response)
        for text in ("<b>", "<i>", "<u>", "<script>", "hunter2", held.token, "Doc object"):
            assert text not in response.text

    def test_a_body_that_cannot_be_read(self, visit, held, settings):
        settings.MIDDLEWARE, settings.DATA_UPLOAD_MAX_NUMBER_FIELDS = [MIDDLEWARE], 1
        assert visit(rename, {"a": 1, "b": 2, "c": 3, "d": 4}).status_code == 423

    def test_a_project_can_override_it(self, visit, held, ben, own_page):
        own_page(
            '{% extends "locking/refused.html" %}'
            "{% block cause %}Sorry {{ user }}: {{ problem.code }}{% endblock %}"
        )
        text = text_of(visit(rename, {"title": "Mine"}, by=ben))
        assert "Sorry ben: locked" in text
        assert "Mine" in text

    def test_it_needs_no_template_engine_session_or_user(self, visit, held, settings):
        settings.MIDDLEWARE, settings.TEMPLATES = [MIDDLEWARE], []
        assert "title <Mine>" in text_of(visit(rename, {"title": "<Mine>"}))


class TestTransactions:
    def test_atomic_requests_still_roll_back(self, visit, held, atomic_requests):
        def view(request):
            Tag.objects.create()
            return rename(request)

        assert visit(view).status_code == 423
        assert not Tag.objects.exists()

    def test_a_view_that_leaves_the_transaction_broken(self, visit, held, ben, own_page):
        own_page("{{ user }} needs a query")
        tag = Tag.objects.create()

        def view(request):
            try:
                return rename(request)
            finally:
                with suppress(IntegrityError):
                    Tag.objects.create(pk=tag.pk)

        with transaction.atomic():
            response = visit(view, {"title": "Mine"}, by=ben)
        assert (response.status_code, "Mine" in response.text) == (423, True)
        assert int(response["Retry-After"]) > 100

    def test_a_refusal_while_the_response_renders(self, visit, held):
        def view(request):
            template = engines["django"].from_string("{{ write }}")
            return TemplateResponse(request, template, {"write": lambda: rename(request)})

        assert visit(view).status_code == 423

    @pytest.mark.django_db(transaction=True)
    @pytest.mark.parametrize("in_a_transaction", [False, True])
    def test_a_hook_that_is_refused_does_not_make_the_request_look_refused(
        self, visit, held, in_a_transaction
    ):
        def view(request):
            Account.objects.create()
            transaction.on_commit(lambda: rename(request))
            return HttpResponse()

        with pytest.raises(LockNotAvailable):
            visit(transaction.atomic(view) if in_a_transaction else view)
        assert Account.objects.exists()
