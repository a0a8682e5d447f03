"""The manual's examples run, its links lead somewhere, and its tables are complete."""

import io
import os
import re
import subprocess
from functools import partial

import pytest
from django.contrib.auth.models import User
from django.core.management import call_command
from django.db.models import QuerySet
from django.test.utils import isolate_apps

import locking
from locking import conf
from locking.testing.forms import form_data
from registry.models import Service
from tests.markdown import code_blocks
from tests.servers import ROOT, Server, require_program

DOCS = ROOT / "docs"
PAGES = sorted(DOCS.glob("*.md"))


@pytest.fixture
def service(transactional_db):
    call_command("load_demo", stdout=io.StringIO())
    return Service.objects.get(name="Forecasts")


@pytest.mark.parametrize(
    "page", [p for p in PAGES if code_blocks(p, "python")], ids=lambda p: p.name
)
def test_the_python_examples_run(page, service, client):
    user = User.objects.get(username="demo1")
    client.force_login(user)
    names = {"__name__": "tests.testapp.models", "service": service, "user": user}
    with isolate_apps("tests.testapp"):
        for block in code_blocks(page, "python"):
            exec(compile(block, str(page), "exec"), names)
            for test in re.findall(r"^def (test_\w+)", block, re.MULTILINE):
                names[test](client, service)
    assert not locking.is_locked(Service)


def test_the_curl_walk_through_gets_the_answers_that_it_promises(service):
    require_program("curl")
    [script] = code_blocks(DOCS / "api.md", "sh")
    with Server() as server:
        environment = {**os.environ, "PORT": str(server.port), "no_proxy": "127.0.0.1"}
        output = subprocess.check_output(["bash", "-ec", script], env=environment, text=True)
    promised = re.findall(r"# (\d{3})\b", script)
    assert output.split() == promised
    assert {"200", "412", "423", "428"} <= set(promised)


@pytest.mark.parametrize("page", [ROOT / "README.md", *PAGES], ids=lambda page: page.name)
def test_links(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            assert anchor in {re.sub(r"[^\w-]", "", h.lower().replace(" ", "-")) for h in headings}


def test_every_public_name_setting_and_check_is_documented():
    manual = "".join(page.read_text() for page in PAGES)
    checks = "".join(path.read_text() for path in (ROOT / "locking").rglob("*.py"))
    names = [*locking.__all__, *conf.DEFAULT_SECONDS, *re.findall(r'id="(locking\.\w+)"', checks)]
    assert [name for name in names if name not in manual] == []


@pytest.mark.parametrize("version", [0, 5])
def test_the_plain_form_refuses_an_old_page_and_hands_it_back(service, version):
    names = {}
    for block in code_blocks(DOCS / "views.md", "python"):
        exec(block, names)
    QuerySet(Service).update(version=version)

    def form_with(data=None):
        return names["ServiceForm"](data, instance=Service.objects.get(pk=service.pk))

    page = form_data(f'<form method="post">{form_with()}</form>')
    assert names["try_to_save"](form_with({**page, "description": "Theirs"}))
    assert not names["try_to_save"](form := form_with({**page, "name": "Mine"}))
    assert "has changed since" in form.non_field_errors()[0]
    assert form["name"].value() == "Mine"
    assert Service.objects.get(pk=service.pk).description == "Theirs"


def test_the_view_and_its_template_merge_an_old_page(service, rf, settings):
    names, [template] = {}, code_blocks(DOCS / "views.md", "django")
    exec(code_blocks(DOCS / "views.md", "python")[0], names)
    loader = ("django.template.loaders.locmem.Loader", {"registry/service_form.html": template})
    loaders = [loader, "django.template.loaders.app_directories.Loader"]
    settings.TEMPLATES = [
        {**settings.TEMPLATES[0], "APP_DIRS": False, "OPTIONS": {"loaders": loaders}}
    ]
    view = partial(names["ServiceUpdate"].as_view(), pk=service.pk)
    page = form_data(view(rf.get("/")).render().content.decode())
    Service.objects.update(description="Theirs")

    page = form_data(view(rf.post("/", {**page, "name": "Mine"})).render().content.decode())
    assert view(rf.post("/", page)).status_code == 302
    assert Service.objects.get(name="Mine").description == "Theirs"


def test_the_files_that_the_architecture_names_exist():
    names = re.findall(r"`([\w/]+(?:\.py|/))`", (DOCS / "architecture.md").read_text())
    assert len(names) > 30
    assert [name for name in names if not (ROOT / "locking" / name).exists()] == []


def test_the_messages_that_the_errors_page_explains_exist():
    rows = re.findall(r"^\| (`.*?`) \|", (DOCS / "errors.md").read_text(), re.MULTILINE)
    source = "".join(path.read_text() for path in (ROOT / "locking").rglob("*.py"))
    source = re.sub(r'"\s+f?"', "", source).replace("{{", "{").replace("}}", "}")
    messages = re.findall(r"`(.*?)`", "".join(rows))
    assert len(messages) > 15
    assert [message for message in messages if message not in source] == []
