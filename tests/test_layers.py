"""import-linter holds our own layers, but sees Django as one package."""

import pytest

from tests.servers import ROOT


@pytest.mark.parametrize("package", ["editing", "forms"])
def test_what_other_doors_share_knows_nothing_of_the_admin(package):
    sources = {path.name: path.read_text() for path in (ROOT / "locking" / package).glob("*.py")}
    assert len(sources) > 1
    admin_imports = ("django.contrib.admin", "from django.contrib import admin")
    assert [name for name, text in sources.items() if any(i in text for i in admin_imports)] == []


def test_the_admin_stays_a_thin_door():
    files = (ROOT / "locking" / "admin").rglob("*.py")
    assert sum(len(path.read_text().splitlines()) for path in files) < 1200
