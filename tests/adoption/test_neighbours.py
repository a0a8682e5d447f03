import subprocess
import sys

from tests.servers import ROOT


def test_it_lives_with_its_neighbours():
    command = [sys.executable, "-m", "pytest", "--ds", "tests.adoption.neighbours.settings"]
    # The neighbours' own deprecations are not ours to fail on, nor is the main suite's set-up.
    command += ["-o", "filterwarnings=", "--noconftest", "--no-migrations"]
    result = subprocess.run([*command, "tests/adoption/neighbours/cases.py"], cwd=ROOT)
    assert result.returncode == 0
