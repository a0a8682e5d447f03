"""Every view of the admin is a door, and its refusals name only what this user may see."""

from functools import partial

import pytest
from django.contrib import admin, messages
from django.db import connection, transaction
from django.db.models import Manager
from django.db.models.signals import pre_save
from django.http import HttpResponse
from django.urls import include, path, re_path

from locking import LockNotAvailable
from locking.admin import LockingAdminMixin
from locking.admin.responses import explain
from locking.editing.deleting import revision_to_ask_about
from locking.guards.writes import writing
from locking.rows.revisions import revisions_of
from locking.testing import held_by_other
from tests.admin.clients import Browser, text_of, url_of
from tests.connections import elsewhere
from tests.receivers import receiving
from tests.testapp.models import Article, BulkQuote, Doc, Folder, Quote, Tag
from tests.users import PASSWORD, make_user

pytestmark = [pytest.mark.django_db, pytest.mark.urls(__name__)]


def swap(model, request, how):
    """Write something, say so, and then write every row of the model."""
    Quote.objects.create()
    messages.success(request, "Done successfully")
    rows = list(model.objects.all())
    name = "name" if model is Tag else "title"
    if how == "update":
        model.objects.update(**{name: "swapped"})
    for row in rows:
        setattr(row, name, "swapped")
        if how == "save":
            row.save()
    if how == "bulk_update":
        model.objects.bulk_update(rows, [name])
    return HttpResponse("ok")


def save_docs(request):
    return swap(Doc, request, "save")


class Site(admin.AdminSite):
    def get_urls(self):
        view = self.admin_view(save_docs)
        return [path("own/", view), *super().get_urls()]


site = Site(name="tests")


@admin.register(Doc, Tag, Folder, site=site)
class Admin(LockingAdminMixin, admin.ModelAdmin):
    hides = False

    def get_queryset(self, request):
        rows = super().get_queryset(request)
        return rows.none() if self.hides else rows

    def get_urls(self):
        def note(request, *args, **kwargs):
            Quote.objects.create()
            return HttpResponse("ok")

        def read(request):
            elsewhere(Quote.objects.create)
            return HttpResponse(str(connection.in_atomic_block))

        def write(request, how):
            return swap(self.model, request, how)

        return [
            path("swap/<how>/", write),
            path("loose/<how>/", transaction.non_atomic_requests(lambda *a, **k: write(*a, **k))),
            path("more/", include([path("<how>/", write)])),
            path("read/", read),
            path("<int:anything>/note/", note),
            re_path(r"^(\d+)/positional/$", note),
            path("named/<int:doc_id>/", note),
            path("recover/<int:revision>/", note),
            *super().get_urls(),
        ]


# A common way to add a view to a site whose class is not the project's.
patched = admin.AdminSite(name="patched")
patched.get_urls = partial(lambda urls: [path("own/", save_docs), *urls()], patched.get_urls)
patched.register(Doc, Admin)

urlpatterns = [path("tests/", site.urls), path("patched/", patched.urls)]


@pytest.fixture(params=[Doc, Tag], ids=["lockable", "plain"])
def row(request):
    return request.param.objects.create()


def is_swapped(row):
    row.refresh_from_db()
    return "swapped" in vars(row).values()


@pytest.mark.parametrize("method", ["get", "post", "put"])
@pytest.mark.parametrize("route", ["swap/save", "swap/update", "swap/bulk_update", "more/save"])
def test_a_refusal_leaves_nothing_and_is_a_message(row, ann, method, route):
    base = url_of(row, "changelist")
    with held_by_other(row):
        response = getattr(ann, method)(f"{base}{route}/", headers={"Accept": "text/html"})
    assert (response.status_code, response.url) == (302, base)
    said = text_of(ann.get(base))
    assert "is held by Someone else" in said
    assert "successfully" not in said
    assert (is_swapped(row), Quote.objects.count()) == (False, 0)


@pytest.mark.parametrize("method", ["get", "post"])
@pytest.mark.parametrize("route", ["swap/save", "loose/save"])
def test_your_own_tab_never_blocks_you(row, ann, method, route):
    ann.open(row)
    assert getattr(ann, method)(f"{url_of(row, 'changelist')}{route}/").content == b"ok"
    assert is_swapped(row)


@pytest.mark.parametrize("method", ["get", "post"])
def test_a_view_can_opt_out_of_the_transaction(row, ann, method):
    with held_by_other(row):
        assert getattr(ann, method)(url_of(row, "changelist") + "loose/save/").status_code == 302
    assert (is_swapped(row), Quote.objects.count()) == (False, 1)


@pytest.mark.parametrize(
    "headers", [{"X-Requested-With": "XMLHttpRequest"}, {"Sec-Fetch-Dest": "empty"}]
)
def test_a_script_gets_a_status_and_the_next_page_the_message(doc, ann, headers):
    base = url_of(doc, "changelist")
    with held_by_other(doc):
        assert ann.post(base + "swap/save/", headers=headers).status_code == 423
    assert "is held by" in text_of(ann.get(base))


@pytest.mark.parametrize(
    ("route", "names_it"),
    [("%d/note", True), ("%d/positional", True), ("named/%d", True), ("recover/%d", False)],
)
def test_a_post_that_names_an_object_needs_it_free_whatever_it_writes(doc, ann, route, names_it):
    url = f"{url_of(doc, 'changelist')}{route % doc.pk}/"
    with held_by_other(doc):
        assert ann.get(url).content == b"ok"
        assert ann.post(url).status_code == (302 if names_it else 200)


@pytest.mark.django_db(transaction=True)
def test_a_view_that_only_reads_keeps_no_writer_waiting(ann, short_patience):
    assert ann.get(url_of(Doc, "changelist") + "read/").content == b"True"


def test_a_subclass_may_have_its_own_use_for_a_post_to_the_list(ann, monkeypatch):
    tag = Tag.objects.create()
    monkeypatch.setattr(
        admin.ModelAdmin, "changelist_view", lambda _, request, extra: swap(Tag, request, "update")
    )
    with held_by_other(tag):
        assert ann.post(url_of(tag, "changelist"), {"cmd": "move"}).status_code == 302
    assert (is_swapped(tag), Quote.objects.count()) == (False, 0)


class TestViewsOfTheSite:
    @pytest.mark.parametrize(("method", "url"), [("get", "/tests/"), ("post", "/tests/own/")])
    @pytest.mark.parametrize("atomic", [False, True])
    def test_a_refusal_is_a_message(self, doc, ann, monkeypatch, method, url, atomic):
        monkeypatch.setitem(connection.settings_dict, "ATOMIC_REQUESTS", atomic)
        with held_by_other(doc):
            assert getattr(ann, method)("/tests/own/").url == url
        assert "is held by" in text_of(ann.get("/tests/"))
        assert Quote.objects.count() == (not atomic)

    @pytest.mark.parametrize("url", ["/tests/own/", "/patched/own/"])
    def test_your_own_tab_never_blocks_you(self, doc, ann, url):
        ann.open(doc)
        assert ann.post(url).content == b"ok"


@pytest.mark.parametrize(
    ("permissions", "hides", "is_named"),
    [([], False, False), (["view_doc"], False, True), (["view_doc"], True, False)],
)
def test_a_cascade_names_a_held_row_only_to_those_who_may_see_it(
    monkeypatch, permissions, hides, is_named
):
    folder = Folder.objects.create()
    doc = Doc.objects.create(nulled=folder)
    monkeypatch.setattr(site.get_model_admin(Doc), "hides", hides)
    cy = Browser(make_user("Cy", only=["view_folder", "delete_folder", *permissions]))
    with held_by_other(doc):
        said = text_of(cy.post(url_of(folder, "delete"), {"post": "yes"}, follow=True))
    assert "is held by Someone else" in said
    assert (str(doc) in said) == is_named


@pytest.mark.parametrize("permissions", [[], ["view_article"], ["change_article"]])
def test_where_its_model_has_no_admin_its_permissions_decide(rf, permissions):
    request = rf.get("/")
    request.user, article = make_user("Cy", only=permissions), Article.objects.create()
    said = explain(site, request, LockNotAvailable(article))
    assert (str(article) in said) == bool(permissions)


def test_a_refused_change_of_your_own_password_is_a_message(doc, ann):
    data = {"old_password": PASSWORD, "new_password1": "n3w-pass-x", "new_password2": "n3w-pass-x"}
    with held_by_other(doc), receiving(pre_save, lambda **_: doc.save(), type(ann.user)):
        assert ann.post("/tests/password_change/", data).url == "/tests/password_change/"
    assert "is held by Someone else" in text_of(ann.get("/tests/"))


def test_a_plain_row_can_be_deleted_though_its_base_manager_reads_more_of_it(db, monkeypatch):
    """As a polymorphic one does, which gives the child where the admin has the parent."""

    class Widening(Manager):
        def get_queryset(self):
            return BulkQuote.objects.all()

    quote = Quote.objects.get(pk=BulkQuote.objects.create().pk)
    monkeypatch.setitem(vars(Quote._meta), "base_manager", Widening())
    seen = revision_to_ask_about(quote)
    with writing("default") as write:
        write.rows.require_revision(quote, [seen])
    assert seen != revisions_of([quote], "default")[0]
