"""Each folder here is a project with other packages installed, and so runs in its own process."""

import os
import subprocess
import sys

import pytest

from tests.servers import ROOT


def run(project, **environment):
    command = [sys.executable, "-m", "pytest", "--ds", f"tests.adoption.{project}.settings"]
    # The neighbours' own deprecations are not ours to fail on, nor is the main suite's set-up.
    command += ["-o", "filterwarnings=", "--noconftest", "--no-migrations"]
    command += ["-o", "python_files=*cases.py", f"tests/adoption/{project}"]
    assert subprocess.run(command, cwd=ROOT, env={**os.environ, **environment}).returncode == 0


def test_it_lives_with_its_neighbours():
    run("neighbours")


@pytest.mark.parametrize("theme", ["unfold", "jazzmin", "grappelli"])
def test_under_a_theme(theme):
    run("themes", THEME=theme)
