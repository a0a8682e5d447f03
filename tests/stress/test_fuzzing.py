"""Schemathesis makes up requests from the demo's schema. None may cause a server error."""

import io
import subprocess
import sys
from pathlib import Path

import pytest
from django.core.management import call_command

from registry.models import Organization, Service
from tests.servers import Server
from tests.stress.runs import OPERATIONS, SEED


@pytest.mark.only_on("postgresql")
@pytest.mark.django_db(transaction=True)
def test_no_server_error(tmp_path):
    call_command("load_demo", stdout=io.StringIO())
    command = [Path(sys.executable).with_name("schemathesis"), "run", "--auth", "demo1:demo"]
    command += ["--checks", "not_a_server_error", "--seed", str(SEED), "--workers", "2"]
    command += ["--suppress-health-check", "all", "--phases", "fuzzing"]
    command += ["--max-examples", str(min(60, max(6, OPERATIONS // 1000)))]
    # Some real keys, or nearly every request for one row would end at a 404.
    keys = [str(model.objects.first().pk) for model in (Organization, Service)]
    (tmp_path / "schemathesis.toml").write_text(
        "".join(
            f'[[operations]]\ninclude-path-regex = "^/api/{name}/.id./.+"\n'
            f'parameters = {{ id = "{key}", If-Match = "*" }}\n'
            for name, key in zip(("organizations", "services"), keys, strict=True)
        )
    )
    with Server(workers=2, DEBUG=False, ROOT_URLCONF="project.urls") as server:
        command.append(f"{server.url}/api/schema/")
        result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    print(result.stdout[-1500:])
    assert result.returncode == 0, result.stdout
