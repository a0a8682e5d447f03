"""Fetches Django's tests, which are in its source distribution but not in its wheel."""

import subprocess
import sys
import tarfile
from importlib.metadata import version
from pathlib import PurePosixPath


def download(folder):
    """Return the source archive of the installed Django, fetching it unless the folder has it."""
    release = version("django")
    pattern = f"[Dd]jango-{release}.tar.gz"
    if not any(folder.glob(pattern)):
        pip = [sys.executable, "-m", "pip", "download", "--quiet", "--no-deps", "--dest", folder]
        subprocess.run([*pip, "--no-binary", "django", f"django=={release}"], check=True)
    return next(folder.glob(pattern))


def unpack_tests(archive, target):
    """Unpack nothing but the tests, so that they import the installed Django."""
    with tarfile.open(archive) as tar:
        for member in tar:
            parts = PurePosixPath(member.name).parts
            if member.isfile() and parts[1] == "tests" and ".." not in parts:
                path = target.joinpath(*parts[2:])
                path.parent.mkdir(parents=True, exist_ok=True)
                path.write_bytes(tar.extractfile(member).read())
