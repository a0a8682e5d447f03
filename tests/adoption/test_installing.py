"""A new user's first five minutes: outside the checkout, with nothing but the README."""

import os
import re
import signal
import subprocess
import sys
import zipfile

import pytest
import requests

from tests.markdown import code_blocks
from tests.servers import ROOT, free_port, wait_for_port

pytestmark = pytest.mark.timeout(600)

OURS = ("DJANGO_SETTINGS_MODULE", "DATABASE_URL", "PYTHONPATH", "MAKEFLAGS")
ENVIRONMENT = {name: value for name, value in os.environ.items() if name not in OURS}

BEFORE = """
from concurrency.fields import AutoIncVersionField
from django.db import models

class Article(models.Model):
    title = models.CharField(max_length=200)

class Note(models.Model):
    version = AutoIncVersionField()
"""
NOTE_AFTER = """
from concurrency.fields import AutoIncVersionField

class Note(LockableModel):
    version = AutoIncVersionField()
"""
ADD_ROWS = """
from news.models import Article, Note
Article.objects.create(title="Old")
Note.objects.create().save()
"""
IN_THE_ADMIN = """
from concurrency.exceptions import RecordModifiedError
from django.contrib.auth.models import User
from django.test import Client
from locking.testing import admin_form_data
from news.models import Article, Note

first, second = Client(SERVER_NAME="localhost"), Client(SERVER_NAME="localhost")
first.force_login(User.objects.create_superuser("first"))
second.force_login(User.objects.create_superuser("second"))
url = "/admin/news/article/1/change/"
form = admin_form_data(first, url, title="New", _save="Save")
assert "is held by first" in second.get(url).text
if WITH_DRF:
    def patch(tag):
        options = {"content_type": "application/json", "headers": {"If-Match": tag}}
        return second.patch("/articles/1/", {}, **options).status_code

    tag = second.get("/articles/1/")["ETag"]
    assert patch(tag) == 423
assert first.post(url, form).status_code == 302
assert Article.objects.get().title == "New"
if WITH_DRF:
    assert (patch(tag), patch("*")) == (412, 200)
    assert second.get("/registry/services/").json()["count"] == 0
assert second.get("/admin/registry/service/add/").status_code == 200

note, stale = Note.objects.get(), Note.objects.get()
assert note.version == 2
note.save()
try:
    stale.save()
except RecordModifiedError as error:
    print("refused", error.target is stale, note.version)
"""
ROUTES = """
from django.urls import include
from rest_framework.routers import SimpleRouter
from news.views import ArticleViewSet

router = SimpleRouter()
router.register("articles", ArticleViewSet)
urlpatterns += [*router.urls, path("registry/", include("registry.api.urls"))]
"""
SERIALIZER = """
from rest_framework import serializers, viewsets
from news.models import Article

class ArticleSerializer(serializers.ModelSerializer):
    class Meta:
        model = Article
        fields = ["id", "title"]
"""


def run(*command, cwd):
    result = subprocess.run(command, cwd=cwd, env=ENVIRONMENT, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout + result.stderr


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    folder = tmp_path_factory.mktemp("dist")
    run(sys.executable, "-m", "build", "--wheel", "--outdir", folder, cwd=ROOT)
    return next(folder.glob("*.whl"))


def test_the_wheel_holds_the_two_apps_whole_and_nothing_else(wheel):
    names = {name for name in zipfile.ZipFile(wheel).namelist() if ".dist-info/" not in name}
    assert names == set(
        run("git", "ls-files", "-co", "--exclude-standard", "locking", "registry", cwd=ROOT).split()
    )
    assert {"locking/py.typed", "registry/py.typed", "locking/static/locking/page.js"} < names


@pytest.mark.parametrize("source", ["a wheel, with drf", "a git URL, without drf"])
def test_following_the_readme(tmp_path, wheel, source):
    with_drf = source.endswith("with drf")
    readme = {block.split()[1]: block for block in code_blocks(ROOT / "README.md", "python")}
    python = tmp_path / "venv/bin/python"

    def manage(*args):
        return run(python, "manage.py", *args, cwd=tmp_path)

    def append(name, text):
        with open(tmp_path / name, "a") as file:
            file.write(text)

    run(sys.executable, "-m", "venv", "venv", cwd=tmp_path)
    requirement = f"{wheel}[drf]" if with_drf else f"git+{ROOT.as_uri()}"
    run(python, "-m", "pip", "install", "--no-compile", requirement, cwd=tmp_path)
    assert ("djangorestframework" in run(python, "-m", "pip", "list", cwd=tmp_path)) is with_drf
    run(python, "-m", "django", "startproject", "mysite", ".", cwd=tmp_path)
    manage("startapp", "news")
    append("mysite/settings.py", 'INSTALLED_APPS += ["news"]\n')
    append("news/models.py", BEFORE)
    manage("makemigrations")
    manage("migrate")
    manage("shell", "-c", ADD_ROWS)

    append("mysite/settings.py", readme["settings.py"] + 'INSTALLED_APPS += ["registry"]\n')
    (tmp_path / "news/models.py").write_text(
        "from django.db import models\n" + readme["models.py"] + NOTE_AFTER
    )
    append("news/admin.py", "from news.models import Article\n" + readme["admin.py"])
    if with_drf:
        append("news/views.py", SERIALIZER + readme["views.py"])
        append("mysite/urls.py", ROUTES)
    migration = manage("makemigrations")
    assert re.findall(r"(?:Add|Alter|Remove) field .*", migration) == [
        "Add field version to article"
    ]
    assert "Migrations for 'registry'" not in migration
    manage("migrate")

    assert re.findall(r"locking\.\w\d+", manage("check")) == ["locking.W001"]
    assert "refused True 3" in manage("shell", "-c", f"WITH_DRF = {with_drf}\n{IN_THE_ADMIN}")
    assert "Found 'locking/page.js'" in manage("findstatic", "locking/page.js")


def test_make_demo_from_a_fresh_clone_twice(tmp_path):
    run("git", "clone", ROOT, ".", cwd=tmp_path)
    for _ in range(2):
        port = free_port()
        options = {"stdout": subprocess.PIPE, "text": True, "start_new_session": True}
        demo = subprocess.Popen(
            ["make", "demo"], cwd=tmp_path, env={**ENVIRONMENT, "PORT": str(port)}, **options
        )
        try:
            wait_for_port(port, demo, seconds=500)
            with requests.Session() as session:
                session.trust_env = False
                services = session.get(
                    f"http://127.0.0.1:{port}/api/services/", auth=("demo2", "demo")
                )
        finally:
            os.killpg(demo.pid, signal.SIGTERM)
        assert services.json()["count"] == 4
        assert "username: demo1" in demo.communicate()[0]
    assert run("git", "status", "--porcelain", cwd=tmp_path) == ""
