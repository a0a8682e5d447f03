"""A deploy: the first release and this one serve the demo side by side, on one database."""

import os
import re
import secrets
import subprocess
import sys
from contextlib import ExitStack, contextmanager
from urllib.parse import urlsplit

import psycopg
import pymysql
import pytest
import requests

from locking.testing.forms import form_data
from tests.adoption.settings import POSTGRESQL_URL
from tests.adoption.test_installing import ENVIRONMENT, run
from tests.servers import ROOT, free_port, wait_for_port

FIRST_RELEASE = "180f1b6"
MARIADB_URL = os.environ.get("MARIADB_URL", "mysql://root@127.0.0.1/test")
# Every API request hashes a password.
SETTINGS = """
from project.settings import *
PASSWORD_HASHERS = ["django.contrib.auth.hashers.MD5PasswordHasher"]
"""


@pytest.fixture(scope="module")
def old_code(tmp_path_factory):
    if subprocess.run(["git", "cat-file", "-e", FIRST_RELEASE], cwd=ROOT).returncode:
        pytest.skip("This clone is shallow, and lacks the first release.")
    folder = tmp_path_factory.mktemp("first-release")
    run("git", "archive", "-o", folder / "code.tar", FIRST_RELEASE, cwd=ROOT)
    run("tar", "xf", "code.tar", cwd=folder)
    return folder


def connect(url):
    if (parts := urlsplit(url)).scheme.startswith("postgres"):
        return psycopg.connect(url, autocommit=True, connect_timeout=10)
    login = {"user": parts.username, "password": parts.password or ""}
    return pymysql.connect(host=parts.hostname, port=parts.port or 3306, **login)


@pytest.fixture(params=[None, POSTGRESQL_URL, MARIADB_URL], ids=["sqlite", "postgresql", "mariadb"])
def database_url(request, tmp_path):
    if request.param is None:
        yield f"sqlite:///{tmp_path}/demo.sqlite3"
        return
    try:
        connection = connect(request.param)
    except (psycopg.OperationalError, pymysql.OperationalError) as error:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"No database: {error}")
    name = f"upgrade_{secrets.token_hex(4)}"
    with connection, connection.cursor() as cursor:
        cursor.execute(f"CREATE DATABASE {name}")
        yield urlsplit(request.param)._replace(path=name).geturl()
        cursor.execute(f"DROP DATABASE {name}")


class Release:
    def __init__(self, code, database_url, tmp_path):
        (tmp_path / "quick.py").write_text(SETTINGS)
        ours = {"DATABASE_URL": database_url, "PYTHONPATH": str(tmp_path)}
        self.options = {"cwd": code, "env": {**ENVIRONMENT, **ours}}
        self.port = free_port()

    def __truediv__(self, path):
        return f"http://127.0.0.1:{self.port}/{path}"

    def manage(self, *args):
        subprocess.run(self._command(*args), check=True, **self.options)

    @contextmanager
    def serving(self):
        command = self._command("runserver", f"127.0.0.1:{self.port}", "--noreload")
        with subprocess.Popen(command, **self.options) as server:
            try:
                wait_for_port(self.port, server)
                yield
            finally:
                server.terminate()

    def _command(self, *args):
        return [sys.executable, "manage.py", *args, "--settings", "quick"]


class Person(requests.Session):
    def __init__(self, username, release):
        super().__init__()
        self.trust_env, self.auth = False, (username, "demo")
        login = form_data(self.get(release / "admin/login/").text)
        self.post(release / "admin/login/", {**login, "username": username, "password": "demo"})

    def tell(self, release, page, action):
        data = {name: page[name] for name in ("csrfmiddlewaretoken", "_lease_page")}
        url, headers = release / "admin/registry/service/lease/", {"Accept": "application/json"}
        return self.post(url, {**data, "action": action}, headers=headers).json()["state"]

    def save(self, url, page, **changes):
        return self.post(url, {**page, **changes, "_save": "Save"}, allow_redirects=False)

    def rename(self, url, name, **headers):
        headers = {key.replace("_", "-"): value for key, value in headers.items()}
        return self.patch(url, json={"name": name}, headers=headers).status_code


def test_what_the_first_release_left_works_after_migrate(old_code, database_url, tmp_path):
    old, new = (Release(code, database_url, tmp_path) for code in (old_code, ROOT))
    old.manage("migrate")
    old.manage("load_demo")
    with ExitStack() as stack:
        stack.enter_context(old.serving())
        one, two = (stack.enter_context(Person(name, old)) for name in ("demo1", "demo2"))
        rows = one.get(old / "api/services/").json()["results"]
        tagged, leased, opened, other = (f"api/services/{row['id']}/" for row in rows)
        form, other_form = (
            re.sub(r"api/services/(.*)", r"admin/registry/service/\1change/", path)
            for path in (opened, other)
        )
        tag = one.get(old / tagged).headers["ETag"]
        token = one.post(old / f"{leased}lock/").json()["token"]
        page = form_data(one.get(old / form).text)

        new.manage("migrate")
        stack.enter_context(new.serving())
        assert one.get(new / "api/services/").json()["results"] == rows
        assert [one.rename(new / tagged, name, If_Match=tag) for name in "AB"] == [200, 412]
        for release in (old, new):
            assert two.rename(release / leased, "Theirs", If_Match="*") == 423
            assert two.rename(release / opened, "Theirs", If_Match="*") == 423
            assert one.patch(release / f"{leased}lock/", headers={"Lock-Token": token}).ok
            assert one.tell(release, page, "keep") == "holding"
        assert one.rename(new / leased, "Mine", If_Match="*", Lock_Token=token) == 200

        # The old page is asked for its row, and hands it over by saving.
        waiting = form_data(two.get(new / form).text)
        assert two.tell(new, waiting, "ask") == "held"
        assert one.tell(old, page, "look") == "wanted"
        assert one.save(new / form, page, name="From an old page").status_code == 302
        assert one.rename(old / opened, "Jumping the queue", If_Match="*") == 423
        assert two.tell(new, waiting, "look") == "yours"

        # A new page is saved by a server that has not been replaced yet.
        page = form_data(one.get(new / other_form).text)
        assert one.save(old / other_form, page, name="From a new page").status_code == 302
        names = {row["name"] for row in one.get(old / "api/services/").json()["results"]}
        assert names == {"A", "Mine", "From an old page", "From a new page"}
