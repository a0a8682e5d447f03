"""Real servers in processes of their own, on loopback."""

import json
import os
import shutil
import socket
import subprocess
import sys
import time
from pathlib import Path

import pytest
from django.db import connection

ROOT = Path(__file__).resolve().parent.parent


def strict_csp(get_response):
    """Middleware, so that every browser test of the admin runs under a strict policy."""

    def middleware(request):
        response = get_response(request)
        if request.path.startswith(("/admin/", "/tests/", "/services/", "/events/")):
            response["Content-Security-Policy"] = "default-src 'self'"
        return response

    return middleware


def require_program(*names):
    """Return the program's path. Without it, skip on a developer's machine and fail in CI."""
    if path := next(filter(None, map(shutil.which, names)), None):
        return path
    return (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{names[0]} is not installed.")


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def wait_for_port(port, process, seconds=120):
    deadline = time.monotonic() + seconds
    while process.poll() is None and time.monotonic() < deadline:
        with socket.socket() as probe:
            if probe.connect_ex(("127.0.0.1", port)) == 0:
                return
        time.sleep(0.05)
    raise AssertionError(f"Nothing came up on port {port}.")


def process_environment(**settings):
    """For a process that is to use the running test's database."""
    return {
        **os.environ,
        "DJANGO_SETTINGS_MODULE": "tests.settings",
        "TEST_SERVER_DATABASE": str(connection.settings_dict["NAME"]),
        "TEST_SERVER_SETTINGS": json.dumps(settings),
    }


class Server:
    """The test project, on the running test's database."""

    def __init__(self, workers=None, asgi=False, environment=None, **settings):
        self.port = free_port()
        self.url = f"http://127.0.0.1:{self.port}"
        address = f"127.0.0.1:{self.port}"
        self.command = ["manage.py", "runserver", address, "--noreload"]
        if workers:
            self.command = ["-m", "gunicorn", "project.wsgi", "-b", address, "-w", str(workers)]
        if asgi:
            self.command = ["-m", "uvicorn", "project.asgi:application", "--port", str(self.port)]
            self.command += ["--lifespan", "off", "--no-access-log"]
        self.environment = {**process_environment(**settings), **(environment or {})}

    def start(self):
        command = [sys.executable, *self.command]
        self.process = subprocess.Popen(command, cwd=ROOT, env=self.environment)
        wait_for_port(self.port, self.process)

    def stop(self):
        self.process.terminate()
        self.process.wait(60)

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *error):
        self.stop()
