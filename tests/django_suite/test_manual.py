import re

from tests.django_suite.expected import TITLES
from tests.django_suite.runs import ROOT


def test_the_manual_lists_what_changes_under_the_same_titles():
    page = (ROOT / "docs" / "getting-started.md").read_text()
    section = page.split("\n## What changes for existing code\n")[1].split("\n## ")[0]
    titles = re.findall(r"^- \*\*(.+?)\.?\*\*", section, re.MULTILINE)
    assert sorted(titles) == sorted(TITLES)
