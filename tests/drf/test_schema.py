import json

import pytest
from django.core.management import call_command


@pytest.fixture
def paths(schema):
    return schema["paths"]


@pytest.fixture(scope="module")
def schema(tmp_path_factory):
    target = tmp_path_factory.mktemp("schema") / "schema.json"
    options = ["--validate", "--fail-on-warn", "--format", "openapi-json", "--file", target]
    call_command("spectacular", *options, "--urlconf", "tests.urls")
    return json.loads(target.read_text())


def parameters(operation):
    return {parameter["name"] for parameter in operation["parameters"] if parameter["in"] != "path"}


def test_headers_endpoints_and_errors_are_described_with_no_warning(paths):
    for base, key in (("/api/services/", "{id}"), ("/t/accounts/", "{id}")):
        detail, lock = paths[f"{base}{key}/"], paths[f"{base}{key}/lock/"]
        assert "ETag" in detail["get"]["responses"]["200"]["headers"]
        assert parameters(detail["patch"]) == {"If-Match", "Lock-Token", "keep_lock"}
        assert {"409", "412", "423", "428", "503"} < set(detail["delete"]["responses"])
        assert "Retry-After" in detail["put"]["responses"]["423"]["headers"]
        assert "application/problem+json" in detail["put"]["responses"]["412"]["content"]
        assert set(lock) == set(paths[f"{base}-/lock/"]) == {"get", "post", "patch", "delete"}
        assert "Grant" in str(lock["post"]["responses"]["201"])
        assert "Batch" in str(paths[f"{base}-/batch/"]["post"]["requestBody"])
        assert "with_locks" in parameters(paths[base]["get"])
        assert "page" not in parameters(paths[f"{base}-/lock/"]["get"])
    approve = paths["/api/services/{id}/approve/"]["post"]
    assert "If-Match" in parameters(approve)
    assert "requestBody" not in approve


def test_waiting_and_own_leases_are_described(schema, paths):
    components = schema["components"]["schemas"]
    for base in ("/api/services/", "/t/accounts/"):
        lock, model_lock = paths[base + "{id}/lock/"], paths[base + "-/lock/"]
        for method in ("post", "patch"):
            assert "LockingWaiting" in str(lock[method]["responses"]["202"])
            assert "202" not in model_lock[method]["responses"]
            assert "since" in parameters(lock[method]) - parameters(model_lock[method])
        assert parameters(lock["delete"]) == {"Lock-Token", "any_token"}
        assert set(paths[base + "-/my-locks/"]) == {"get", "delete"}
    assert paths["/api/services/-/my-locks/"]["get"]["operationId"].endswith("ices_my_locks_list")
    assert {"ask", "resume"} < set(components["LockingAcquireRequest"]["properties"])
    assert {"expires_in", "waiters"} < set(components["LockingGrant"]["required"])


class TestWhatGeneratedClientsTripOn:
    def test_our_bodies_are_json_alone(self, paths):
        for path in ("/api/services/-/batch/", "/api/services/{id}/lock/", "/t/accounts/-/lock/"):
            assert list(paths[path]["post"]["requestBody"]["content"]) == ["application/json"]

    @pytest.mark.parametrize(
        ("path", "method", "status"),
        [
            ("/api/services/", "post", "400"),
            ("/api/services/{id}/", "get", "404"),
            ("/api/services/{id}/", "patch", "400"),
            ("/api/services/{id}/lock/", "post", "403"),
            ("/api/services/-/batch/", "post", "429"),
        ],
    )
    def test_the_first_media_type_takes_our_errors_and_drfs(self, paths, path, method, status):
        first = next(iter(paths[path][method]["responses"][status]["content"].values()))
        assert first["schema"] == {"anyOf": [{"$ref": "#/components/schemas/LockingProblem"}, {}]}

    def test_versions_have_64_bits_and_rows_may_have_a_lock(self, schema):
        components = schema["components"]["schemas"]
        for name in ("Service", "Slot", "Slide", "Account"):
            assert components[name]["properties"]["version"]["format"] == "int64"
        assert "LockingRowState" in str(components["Service"]["properties"]["_lock"])
        assert "_lock" not in components["Service"]["required"]

    def test_what_a_view_does_not_offer_is_left_out(self, paths):
        assert list(paths["/t/tags/{id}/lock/"]) == ["get"]
        assert "/t/tags/-/batch/" not in paths
