import re

import pytest
from django.utils.translation import gettext_lazy

from locking.editing import script_texts
from tests.servers import ROOT

CATALOG = (ROOT / "locking/locale/en/LC_MESSAGES/django.po").read_text().replace('"\n"', "")


@pytest.mark.parametrize(
    "path", sorted((ROOT / "locking/templates").rglob("*.html")), ids=lambda p: p.name
)
def test_all_words_in_templates_are_translatable_and_in_the_catalog(path):
    source = path.read_text()
    for _, text in re.findall(r"{% translate (['\"])(.*?)\1", source):
        assert f'msgid "{text}"' in CATALOG
    blocks = (r"{% blocktranslate.*?endblocktranslate %}", r"{% block bodyclass.*?endblock %}")
    for markup in (*blocks, r"{[%{#].*?[%}#]}", r"<[^>]*>"):
        source = re.sub(markup, "", source, flags=re.DOTALL)
    assert not re.search(r"\w", source)


def test_the_scripts_texts_follow_the_language(monkeypatch):
    monkeypatch.setattr(script_texts, "TEXTS", {"offline": gettext_lazy("Yes")})
    script_texts.as_attributes.cache_clear()
    try:
        assert script_texts.as_attributes("de") == ' data-text-offline="Ja"'
        assert script_texts.as_attributes("fr") == ' data-text-offline="Oui"'
    finally:
        script_texts.as_attributes.cache_clear()
