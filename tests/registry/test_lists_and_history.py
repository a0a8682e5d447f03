import pytest
from django.apps import apps
from django.contrib.admin.models import LogEntry
from drf_spectacular.generators import SchemaGenerator

from locking.testing import held_by_other
from registry.models import Category, Organization, Service
from tests.admin.clients import Browser, text_of, url_of
from tests.drf.clients import Api
from tests.users import make_user

pytestmark = pytest.mark.django_db


@pytest.fixture
def api():
    return Api(make_user("Ben"))


class TestFilters:
    @pytest.fixture(autouse=True)
    def _rows(self, service, organization):
        self.other = Organization.objects.create(name="Transit")
        Service.objects.create(name="Timetables", organization=self.other)
        radar = Service.objects.create(name="Radar", organization=organization, status="approved")
        radar.categories.set([Category.objects.create(pk=pk, name=pk) for pk in (1, 2)])
        self.other.categories.add(2)

    @pytest.mark.parametrize(
        ("query", "expected"),
        [
            ("services/?status=approved", ["Radar"]),
            ("services/?status=+Approved+", ["Radar"]),
            ("services/?status=approved,+submitted", ["Forecasts", "Radar", "Timetables"]),
            ("services/?status=withdrawn&status=approved", ["Radar"]),
            ("services/?status=&category=", ["Forecasts", "Radar", "Timetables"]),
            ("services/?organization={other}", ["Timetables"]),
            ("services/?organization={other}&status=approved", []),
            ("services/?category=1,2", ["Radar"]),
            ("services/?status=submitted&search=time", ["Timetables"]),
            ("organizations/?category=2", ["Transit"]),
            ("organizations/?status=approved", ["Weather Office"]),
        ],
    )
    def test_a_list_is_narrowed(self, api, query, expected):
        page = api.get("/api/" + query.format(other=self.other.pk.hex.upper())).json()
        assert [row["name"] for row in page["results"]] == expected

    @pytest.mark.parametrize("name", ["status", "organization", "category"])
    def test_an_unknown_value_is_a_400(self, api, service, name):
        for value in ("nope", "3", "\0", "9" * 30, "9" * 5000, "1,x", service.pk):
            response = api.get("/api/services/", {name: value})
            assert response.status_code == 400
            assert "is unknown" in response.json()[name][0]
        many = api.get("/api/services/", {name: list(range(51))})
        assert many.json() == {name: ["Give at most 50 values."]}

    def test_one_object_is_not_filtered(self, api, service):
        assert api.get(f"/api/services/{service.pk}/?status=approved").status_code == 200

    def test_the_schema_lists_them(self):
        paths = SchemaGenerator(urlconf="registry.api.urls").get_schema(public=True)["paths"]
        names = {each["name"] for each in paths["/services/"]["get"]["parameters"]}
        assert names >= {"status", "organization", "category"}


class TestHistory:
    def move(self, api, obj, action):
        url = f"/api/{obj._meta.model_name}s/{obj.pk}/{action}/"
        return api.call("post", url, if_match="*").status_code

    def test_each_object_that_moved_has_an_entry(self, api, service, organization):
        assert self.move(api, service, "approve") == 200
        assert self.move(api, organization, "deprecate_with_services") == 200
        admin = Browser(make_user("Ann"))
        for obj, count in ((service, 2), (organization, 1)):
            page = text_of(admin.get(url_of(obj, "history", "admin")))
            assert page.count("ben (Ben) Changed Status.") == count

    def test_a_refused_move_has_none(self, api, service, organization):
        assert self.move(api, service, "withdraw") == 400
        with held_by_other(organization):
            assert self.move(api, service, "approve") == 423
        assert not LogEntry.objects.exists()

    def test_without_the_admin_it_only_moves(self, api, service, monkeypatch):
        with monkeypatch.context() as patch:
            patch.delitem(apps.app_configs, "admin")
            assert self.move(api, service, "approve") == 200
        assert not LogEntry.objects.exists()
