import json

import pytest
from django.core.management import call_command


@pytest.fixture
def paths(tmp_path):
    target = tmp_path / "schema.json"
    options = ["--validate", "--fail-on-warn", "--format", "openapi-json", "--file", target]
    call_command("spectacular", *options, "--urlconf", "tests.urls")
    return json.loads(target.read_text())["paths"]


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
