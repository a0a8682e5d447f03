import io

import pytest
from django.core.management import call_command

from registry.models import Association, Category, Organization, RegistryObject, Service, Slot
from tests.admin.clients import Browser, Tab, text_of, url_of
from tests.drf.clients import Api, problem
from tests.users import make_user

pytestmark = pytest.mark.django_db


@pytest.fixture
def demo():
    for _ in range(2):  # The second time must be harmless.
        output = io.StringIO()
        call_command("load_demo", stdout=output)
    return output.getvalue()


@pytest.fixture
def browser():
    return Browser(make_user("Ann"))


@pytest.fixture
def api():
    return Api(make_user("Ben"))


def act(browser, action, obj):
    data = {"action": action, "index": 0, "_selected_action": obj.pk}
    return text_of(browser.post(url_of(obj, "changelist", "admin"), data, follow=True))


def test_the_demo_prints_logins_that_work(demo, client):
    assert (Organization.objects.count(), Service.objects.count()) == (2, 4)
    for username in ("demo1", "demo2"):
        assert f"username: {username}   password: demo" in demo
        assert client.login(username=username, password="demo")
        assert client.get("/admin/locking/lease/").status_code == 200


@pytest.mark.parametrize("model", [RegistryObject, Organization, Service, Category, Association])
def test_each_admin_lists_searches_and_saves(demo, browser, model):
    assert browser.get(url_of(model, "changelist", "admin") + "?q=a").status_code == 200
    assert browser.open(model.objects.first(), "admin").save().status_code == 302


def test_searching_and_filtering(demo, browser):
    def found(query):
        page = browser.get(f"/admin/registry/service/?{query}")
        return [service.name for service in page.context["cl"].result_list]

    assert found("q=storm-warnings/v1") == ["Storm warnings"]
    assert found("q=transit&status__exact=approved") == ["Timetables"]


def test_a_service_is_added_with_its_parts(organization, browser):
    typed = {
        "name": "Radar",
        "organization": organization.pk,
        "bindings-TOTAL_FORMS": 1,
        "bindings-0-access_uri": " wss://example.org/radar ",
        "slots-TOTAL_FORMS": 1,
        "slots-0-name": "formats",
        "slots-0-values": " PNG \r\n\r\nGeo JSON\r\n",
    }
    assert Tab(browser, url_of(Service, "add", "admin")).save(**typed).status_code == 302
    assert Service.objects.get().bindings.get().access_uri == "wss://example.org/radar"
    assert Slot.objects.get().values == ["PNG", "Geo JSON"]


def test_status_actions_in_the_admin(service, organization, browser):
    assert "must be deprecated" in act(browser, "withdraw", service)
    other = Browser(make_user("Cat", only=["change_organization"]))
    tab = other.open(organization, "admin")
    assert "“Weather Office” is held by Cat" in act(browser, "approve", service)
    tab.save("_cancel")
    assert "1 object was changed" in act(browser, "approve", service)
    assert "No action selected" in act(other, "deprecate_with_services", organization)
    assert "2 objects were changed" in act(browser, "deprecate_with_services", organization)
    assert RegistryObject.objects.filter(status="deprecated").count() == 2


@pytest.mark.parametrize(
    "name", ["organizations", "services", "bindings", "slots", "associations", "categories"]
)
def test_each_endpoint_needs_a_login_pages_and_takes_back_what_it_gives(demo, api, name):
    Organization.objects.first().slots.create(name="a")
    assert Api().get(f"/api/{name}/").status_code == 401
    page = api.get(f"/api/{name}/?page_size=1").json()
    assert (len(page["results"]), page["next"] is None) == (1, page["count"] == 1)
    [row] = page["results"]
    assert api.put(f"/api/{name}/{row['id']}/", row).status_code == 200
    assert problem(api.put(f"/api/{name}/{row['id']}/", row)) == (409, "outdated")


def test_a_list_runs_no_query_for_each_row(demo, api, django_assert_num_queries):
    with django_assert_num_queries(6):
        assert api.get("/api/services/?with_locks=1").data["count"] == 4


def test_status_actions_in_the_api(service, organization, api):
    def move(client, obj, action):
        url = f"/api/{obj._meta.model_name}s/{obj.pk}/"
        return client.call("post", f"{url}{action}/", if_match=api.etag(url))

    assert (
        move(Api(make_user("Adder", only=["add_service"])), service, "approve").status_code == 403
    )
    assert "must be approved" in move(api, service, "deprecate").json()["status"][0]
    assert move(api, service, "approve").data["status"] == "approved"
    narrow = Api(make_user("Cat", only=["change_organization"]))
    assert move(narrow, organization, "deprecate_with_services").status_code == 403
    assert move(api, organization, "deprecate_with_services").data["status"] == "deprecated"
    assert move(api, organization, "undeprecate").data["status"] == "approved"
    assert move(api, service, "withdraw").data["status"] == "withdrawn"


def test_the_api_refuses_what_the_database_would(service, organization, api):
    loop = {"source": service.pk, "target": service.pk, "type": "uses"}
    assert api.post("/api/associations/", loop).status_code == 400
    assert (
        api.call("delete", f"/api/organizations/{organization.pk}/", if_match="*").status_code
        == 400
    )
