"""Entity tags, preconditions, and errors that a client can act on."""

import pytest
from django.contrib.auth.models import Group, Permission
from django.db import OperationalError, connection
from django.test.utils import CaptureQueriesContext
from rest_framework.response import Response

import locking
from locking.testing import held_by_other
from tests.drf.clients import Api, problem
from tests.testapp import api
from tests.testapp.models import Account, Doc, Event, Legacy, Page, Section, Slide, Tag
from tests.users import make_user

pytestmark = pytest.mark.django_db

# For each kind of view: its list URL, a body that creates a row, and one that changes it.
KINDS = {
    "versioned": ("/t/docs/", {"title": "a"}, {"title": "b"}),
    "unversioned": ("/t/groups/", {"name": "a"}, {"name": "b"}),
    "no version field": ("/t/pages/", {"code": 7}, {"title": "b"}),
    "generic view": ("/t/accounts/", {}, {"balance": 2}),
    "version by another name": ("/t/legacy/", {}, {"title": "b"}),
}


@pytest.fixture(params=KINDS)
def row(request, ann):
    """A row's URL, the tag that creating it gave, and a change to it."""
    base, create, change = KINDS[request.param]
    response = ann.post(base, create)
    assert response.status_code == 201
    return f"{base}{response.data.get('id', 7)}/", response["ETag"], change


@pytest.mark.parametrize("method", ["put", "patch"])
def test_one_tag_for_each_state(ann, row, method):
    url, created, change = row
    assert ann.etag(url) == ann.head(url)["ETag"] == created
    changed = ann.call(method, url, change, if_match=created)
    assert changed.status_code == 200
    assert changed["ETag"] == ann.etag(url) != created


@pytest.mark.parametrize("method", ["put", "patch", "delete"])
def test_an_outdated_write_is_told_the_current_state_and_can_retry_at_once(ann, ben, row, method):
    url, old, change = row
    ben.call("patch", url, change, if_match=old)
    now = ann.get(url)
    in_header = ann.call(method, url, change, if_match=old)
    name = "revision" if "legacy" in url else "version"
    in_body = ann.call(method, url, {**change, name: old.strip('"')})

    assert (problem(in_header), problem(in_body)) == ((412, "outdated"), (409, "outdated"))
    for refusal in (in_header, in_body):
        assert (refusal.json()["current"], refusal["ETag"]) == (now.json(), now["ETag"])
    assert ann.call(method, url, change, if_match=in_header["ETag"]).status_code in {200, 204}


@pytest.mark.parametrize("method", ["put", "patch", "delete"])
@pytest.mark.parametrize("body", [{}, {"version": None}, {"version": " "}])
def test_a_precondition_is_required(ann, row, method, body):
    url, tag, change = row
    refusal = ann.call(method, url, {**change, **body}, if_match="" if body else '""')
    assert problem(refusal) == (428, "precondition_required")
    assert ann.etag(url) == tag


def test_a_deleted_row_is_a_404(ann, row):
    url, tag, change = row
    assert ann.call("delete", url, if_match=tag).status_code == 204
    assert problem(ann.call("put", url, change, if_match=tag)) == (404, "not_found")


def test_a_logically_deleted_row_is_a_404_to_a_stale_write(ann, url):
    tag = ann.etag(url)
    Doc.objects.update(trashed=True)
    assert problem(ann.call("patch", url, if_match=tag)) == (404, "not_found")
    assert problem(ann.call("post", url + "lock/", if_match=tag)) == (404, "not_found")


@pytest.mark.parametrize(
    "spelling",
    [
        "*",
        '"1", "{}"',
        '"a,b" ,, W/"{}" ',
        'W/"{}"',
        "w/{}",
        '"{}-gzip"',
        'W/"{}-br"',
        '"{};gzip"',
        '"{}--gzip"',
        "{}",
        " '{}' ",
        r"\"{}\"",
        r'"\"{}\""',
        r'"W/\"{}\""',
        "\xe2\x80\x9c{}\xe2\x80\x9d",
    ],
)
def test_if_match_as_proxies_and_people_send_it(ann, row, spelling):
    url, tag, change = row
    assert (
        ann.call("patch", url, change, if_match=spelling.format(tag.strip('"'))).status_code == 200
    )
    stale = ann.call("patch", url, change, if_match=spelling.format(tag.strip('"')))
    assert stale.status_code == (200 if spelling == "*" else 412)


@pytest.mark.parametrize("header", ['"123', "abc", '"a b"', "-1", "1" * 5000])
def test_a_malformed_header(ann, url, header):
    assert problem(ann.call("patch", url, if_match=header)) == (400, "malformed_version")


@pytest.mark.parametrize("version", ["abc", [1], {"a": 1}, 2.9, True, -1, 10**30, "١٢", "a" * 32])
def test_a_malformed_version(ann, url, version):
    assert problem(ann.patch(url, {"version": version})) == (400, "malformed_version")


@pytest.mark.parametrize("spell", [int, float, str, lambda version: f' "0{version}" '])
def test_a_version_as_clients_send_it(ann, doc, url, spell):
    assert ann.patch(url, {"version": spell(doc.version)}).status_code == 200
    assert (
        ann.patch(url, {"version": Doc.objects.get().version}, format="multipart").status_code
        == 200
    )


def test_a_header_does_not_excuse_a_stale_version_in_the_body(ann, url):
    assert problem(ann.call("patch", url, {"version": 1}, if_match="*")) == (409, "outdated")


@pytest.mark.parametrize("version", [-1, 5, "abc", None])
def test_a_version_on_create_is_ignored(ann, version):
    created = ann.post("/t/docs/", {"version": version})
    assert created.data["version"] == Doc.objects.get().version > 5


def test_conditional_reads(ann, url):
    tag = ann.etag(url)
    unchanged = ann.call("get", url, if_none_match=f"W/{tag}")
    assert (unchanged.status_code, unchanged["ETag"], unchanged.content) == (304, tag, b"")
    assert ann.call("get", url, if_none_match='"1"').status_code == 200
    assert ann.call("get", url, if_match='"1"').status_code == 412
    assert ann.call("put", url, if_match=tag, if_none_match="*").status_code == 412


def test_links_move_the_tag_and_the_body_agrees(ann, url):
    response = ann.call("patch", url, {"tags": [Tag.objects.create().pk]}, if_match=ann.etag(url))
    assert f'"{response.data["version"]}"' == response["ETag"] == ann.etag(url)
    group = Group.objects.create(name="a")
    tag = ann.etag(group_url := f"/t/groups/{group.pk}/")
    group.permissions.add(Permission.objects.first())
    assert ann.call("patch", group_url, {"name": "b"}, if_match=tag).status_code == 412


class TestNested:
    @pytest.fixture(autouse=True)
    def _event(self, ann):
        self.slide = Event.objects.create(title="Launch").slides.create(title="Welcome")
        self.url = f"/t/events/{self.slide.event_id}/"

        def patch(version):
            slides = [{"id": self.slide.pk, "version": version, "title": "Mine"}]
            return ann.call("patch", self.url, {"title": "Mine", "slides": slides}, if_match="*")

        self.patch = patch

    def test_the_answer_has_the_version_after_the_nested_write(self, ann):
        response = self.patch(self.slide.version)
        assert f'"{response.data["version"]}"' == response["ETag"] == ann.etag(self.url)

    def test_a_refused_nested_row_undoes_the_rest(self):
        refusal = self.patch(self.slide.version - 1)
        assert (problem(refusal), refusal.json()["current"]["title"]) == (
            (409, "outdated"),
            "Launch",
        )
        assert self.patch("abc").status_code == 400
        assert (Event.objects.get().title, Slide.objects.get().title) == ("Launch", "Welcome")


def test_a_refusal_that_is_returned_rather_than_raised_is_undone(ann):
    Page.objects.create(slug="a", code=7)
    token = ann.lock("/t/pages/7/")
    assert (
        ann.call("put", "/t/pages/7/", {"title": "bad"}, if_match="*", lock_token=token).status_code
        == 422
    )
    assert (Page.objects.get().title, locking.is_locked(Page)) == ("", True)


def test_current_leaks_nothing(ann, doc, url, monkeypatch):
    Doc.objects.update(data=["secret"])
    refusal = ann.call("patch", url, if_match='"1"')
    assert set(refusal.json()["current"]) == {"id", "version", "title", "count", "tags"}
    assert b"secret" not in refusal.content
    monkeypatch.setattr(
        api.Unless13, "has_permission", lambda s, request, v: request.method != "GET"
    )
    blind = ann.call("patch", url, if_match='"1"')
    assert (problem(blind), "current" in blind.json()) == ((412, "outdated"), False)


def test_423_names_the_holder_and_when_to_retry(ann, row):
    url, tag, change = row
    model = {"docs": Doc, "groups": Group, "pages": Page, "accounts": Account, "legacy": Legacy}
    with held_by_other(model[url.split("/")[2]], label="The import") as held:
        refusals = [ann.call(method, url, change, if_match=tag) for method in ("patch", "delete")]
        refusals.append(ann.post(url.rsplit("/", 2)[0] + "/", change))
        assert ann.get(url).status_code == 200
    for refusal in refusals:
        assert problem(refusal) == (423, "locked")
        assert refusal.json()["holders"][0]["label"] == "The import"
        assert 100 < int(refusal["Retry-After"]) <= 150
        assert held.token.encode() not in refusal.content


def test_a_database_failure_is_a_503(ann, url, monkeypatch):
    def fail(*args):
        raise OperationalError("password=secret")

    monkeypatch.setattr(api.DocViewSet, "perform_update", fail)
    refusal = ann.call("patch", url, if_match="*")
    assert problem(refusal) == (503, "backend_error")
    assert b"secret" not in refusal.content


def handler_that_commits(error, context):
    return Response({"oops": True})


@pytest.mark.django_db(transaction=True)
@pytest.mark.parametrize("atomic_requests", [True, False])
def test_whatever_the_exception_handler_and_atomic_requests(
    ann, settings, monkeypatch, atomic_requests
):
    settings.REST_FRAMEWORK = {
        **settings.REST_FRAMEWORK,
        "EXCEPTION_HANDLER": f"{__name__}.handler_that_commits",
    }
    monkeypatch.setitem(connection.settings_dict, "ATOMIC_REQUESTS", atomic_requests)
    slide = Event.objects.create(title="Launch").slides.create(title="Welcome")
    url = f"/t/events/{slide.event_id}/"
    stale = {"title": "Mine", "slides": [{"id": slide.pk, "version": 1, "title": "Mine"}]}
    assert problem(ann.call("patch", url, stale, if_match="*")) == (409, "outdated")
    missing = {"title": "Mine", "slides": [{"id": 0, "title": "Mine"}]}
    assert ann.call("patch", url, missing, if_match="*").data == {"oops": True}
    assert Event.objects.get().title == "Launch"
    token = ann.lock(url)
    assert problem(ann.call("patch", url, if_match="*")) == (423, "locked")
    assert ann.call("patch", url, if_match="*", lock_token=token).status_code == 200


@pytest.mark.parametrize(
    ("url", "create"),
    [
        ("/t/docs/", Doc.objects.create),
        ("/t/groups/", lambda: Group.objects.create(name=str(Group.objects.count()))),
        ("/t/sections/", lambda: Section.objects.create(doc=Doc.objects.create())),
    ],
)
def test_a_list_tells_versions_and_holders_with_no_query_for_each_row(ann, alice, url, create):
    assert ann.get(url + "?with_locks=true").data == []
    counts = []
    for _ in range(2):
        for _ in range(3):
            locking.acquire(create(), owner=alice)
        create()
        with CaptureQueriesContext(connection) as queries:
            rows = ann.get(url + "?with_locks=True").json()
        counts.append(len(queries))
    assert counts[0] == counts[1]
    assert [len(row["_lock"]["holders"]) for row in rows] == [1, 1, 1, 0] * 2
    assert all(row["_lock"]["etag"] == ann.etag(f"{url}{row['id']}/") for row in rows)
    assert "_lock" not in ann.get(url).json()[0]
    assert problem(ann.get(url + "?with_locks=maybe")) == (400, "invalid")


class TestCustomActions:
    def test_on_a_row_the_rules_are_those_of_patch(self, ann, ben, url):
        Doc.objects.update(count=2)
        assert problem(ann.post(url + "double/")) == (428, "precondition_required")
        token, tag = ann.lock(url), ann.etag(url)
        assert problem(ben.call("post", url + "double/", if_match=tag)) == (423, "locked")
        done = ann.call("post", url + "double/", if_match=tag, lock_token=token)
        assert (done.data["count"], done["ETag"]) == (4, ann.etag(url))
        assert problem(ben.call("post", url + "double/", if_match=tag)) == (412, "outdated")

    def test_on_a_list_it_is_all_or_none(self, ann):
        last = [Doc.objects.create(count=1) for _ in range(2)][-1]
        token = ann.lock(f"/t/docs/{last.pk}/")
        assert problem(ann.post("/t/docs/reset/")) == (423, "locked")
        assert Doc.objects.filter(count=1).count() == 2
        assert ann.call("post", "/t/docs/reset/", lock_token=token).status_code == 204


def test_the_mixin_leaves_descriptions_and_options_alone(url):
    viewer = Api(make_user("Viewer", only=["change_doc"]))
    options = viewer.options(url).json()
    assert (options["description"], options["actions"]["PUT"]["version"]["read_only"]) == ("", True)
    assert set(viewer.options(url + "lock/").json()["actions"]["POST"]) == {
        "ttl",
        "shared",
        "force",
        "resume",
        "ask",
        "info",
    }
