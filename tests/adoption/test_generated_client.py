"""A client that openapi-python-client makes from the demo's schema, against the running demo."""

import base64
import io
import subprocess
import sys
from importlib import import_module
from uuid import uuid4

import pytest
from django.core.management import call_command

from registry.models import Service

PACKAGE = "generated_registry_client"


@pytest.fixture
def generated(tmp_path, monkeypatch):
    schema, config = tmp_path / "schema.yaml", tmp_path / "config.yaml"
    call_command("spectacular", "--urlconf", "project.urls", "--file", schema)
    config.write_text("post_hooks: []")  # They only format the code.
    command = [sys.executable, "-m", "openapi_python_client", "generate", "--fail-on-warning"]
    command += ["--path", schema, "--config", config, "--meta", "none"]
    subprocess.run([*command, "--output-path", tmp_path / PACKAGE], check=True)
    monkeypatch.syspath_prepend(tmp_path)
    return lambda module: import_module(f"{PACKAGE}.{module}")


def test_it_runs_the_whole_cycle(generated, live_server, transactional_db):
    call_command("load_demo", stdout=io.StringIO())
    service = Service.objects.get(name="Forecasts")
    pk, models = service.pk, generated("models")

    def call(username, operation, *args, **kwargs):
        password = base64.b64encode(f"{username}:demo".encode()).decode()
        with generated("client").AuthenticatedClient(live_server.url, password, "Basic") as client:
            endpoint = generated(f"api.services.services_{operation}")
            return endpoint.sync_detailed(*args, client=client, **kwargs)

    def rename(username, name, **headers):
        body = models.PatchedServiceRequest(name=name)
        return call(username, "partial_update", pk, body=body, **headers)

    def batch(version):
        data = models.LockingBatchItemRequestData.from_dict({"name": "Batched"})
        item = models.LockingBatchItemRequest(models.OpEnum.UPDATE, str(pk), version, data)
        return call("demo2", "batch", body=models.LockingBatchRequest([item]))

    read = call("demo1", "retrieve", pk)
    etag = read.headers["ETag"]
    terms = models.LockingAcquireRequest(ttl=60)
    token = call("demo1", "lock_acquire", pk, body=terms).parsed.token
    assert call("demo1", "lock_renew", pk, lock_token=token).parsed.token == token
    held = rename("demo2", "Theirs", if_match=etag).parsed
    assert (held.status, [holder.label for holder in held.holders]) == (423, ["Demo One"])
    saved = rename("demo1", "Mine", if_match=etag, lock_token=token, keep_lock=True).parsed
    assert saved.name == "Mine"
    assert call("demo1", "lock_release", pk, lock_token=token).status_code == 204

    assert rename("demo2", "Theirs").parsed.status == 428
    outdated = rename("demo2", "Theirs", if_match=etag).parsed
    assert (outdated.status, outdated.current["name"]) == (412, "Mine")
    assert [error["index"] for error in batch(read.parsed.version).parsed.errors] == [0]
    assert [result.status for result in batch(saved.version).parsed.results] == [200]

    assert call("demo2", "retrieve", uuid4()).parsed.code == "not_found"
    # This error is DRF's own, and has another shape than ours.
    assert list(rename("demo2", "", if_match="*").parsed) == ["name"]
    assert Service.objects.get(pk=pk).name == "Batched"

    body = models.ServiceRequest("Tides", service.organization_id)
    created = call("demo1", "create", body=body)
    new, body.name = created.parsed.id, "Tide tables"
    replaced = call("demo1", "update", new, body=body, if_match=created.headers["ETag"])
    assert (created.status_code, replaced.parsed.name) == (201, "Tide tables")
    assert call("demo2", "destroy", new, if_match=created.headers["ETag"]).parsed.status == 412
    assert call("demo2", "destroy", new, if_match=replaced.headers["ETag"]).status_code == 204
    assert not Service.objects.filter(pk=new).exists()
