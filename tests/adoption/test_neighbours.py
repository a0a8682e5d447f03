"""Each folder here is a project with other packages installed, and so runs in its own process."""

import os
import subprocess
import sys

import psycopg
import pytest

from tests.adoption.settings import POSTGRESQL_URL
from tests.servers import ROOT


def run(project, *options, **environment):
    command = [sys.executable, "-m", "pytest", "--ds", f"tests.adoption.{project}.settings"]
    # The neighbours' own deprecations are not ours to fail on, nor is the main suite's set-up.
    command += ["-o", "filterwarnings=", "--noconftest", "--no-migrations", *options]
    command += ["-o", "python_files=*cases.py", f"tests/adoption/{project}"]
    # Loading every installed plugin would take longer than most of these projects' tests.
    command += ["-p", "pytest_django.plugin", "-p", "pytest_timeout"]
    environment["PYTEST_DISABLE_PLUGIN_AUTOLOAD"] = "1"
    assert subprocess.run(command, cwd=ROOT, env={**os.environ, **environment}).returncode == 0


@pytest.fixture
def _postgresql():
    """Without the server, skip on a developer's machine and fail in CI."""
    try:
        psycopg.connect(POSTGRESQL_URL, connect_timeout=10).close()
    except psycopg.OperationalError as error:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"No PostgreSQL: {error}")


@pytest.mark.parametrize("project", ["neighbours", "packages", "caching"])
def test_it_lives_with_its_neighbours(project):
    run(project)


@pytest.mark.usefixtures("_postgresql")
def test_with_history_from_triggers():
    run("triggers")


@pytest.mark.usefixtures("_postgresql")
@pytest.mark.parametrize("among", ["shared", "tenant", "shared tenant"])
def test_with_a_schema_for_each_tenant(among):
    run("tenants", "--migrations", LOCKING_AMONG=among)


@pytest.mark.parametrize("theme", ["unfold", "jazzmin", "grappelli"])
def test_under_a_theme(theme):
    run("themes", THEME=theme)
