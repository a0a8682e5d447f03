from datetime import timedelta

import django
import pytest
from concurrency.fields import ConditionalVersionField, IntegerVersionField
from django.contrib import admin
from django.core import checks as django_checks
from django.db import connection, connections, models
from django.test.utils import isolate_apps
from rest_framework import viewsets

from locking import checks
from locking.admin import LockingAdminMixin
from locking.drf import LockingViewSetMixin
from locking.models import LockableModel, LockablePart
from locking.rows.exempt import exempt_fields
from tests.connections import elsewhere
from tests.testapp.models import Doc, Person


def ids(messages):
    messages = list(messages)
    assert all(message.hint for message in messages)
    return [message.id.removeprefix("locking.") for message in messages]


@pytest.fixture
def define():
    with isolate_apps("tests.testapp"):

        def model(name, *bases, **attributes):
            namespace = {"__module__": "tests.testapp.models", **attributes}
            return type(name, bases or (LockableModel,), namespace)

        yield model


@pytest.mark.django_db
def test_the_defaults_pass():
    messages = django_checks.run_checks(databases=["default"])
    assert [m for m in messages if m.id.startswith("locking.") and not m.is_silenced()] == []


@pytest.mark.parametrize(
    ("framework", "mixin"),
    [(admin.ModelAdmin, LockingAdminMixin), (viewsets.ModelViewSet, LockingViewSetMixin)],
)
def test_mixin_order(framework, mixin):
    right = type("Right", (type("Own", (), {}), mixin, framework), {})
    assert ids(checks.check_mixin_order()) == []
    wrong = type("Wrong", (framework, mixin), {"__module__": __name__})
    try:
        [message] = checks.check_mixin_order()
        assert (ids([message]), message.obj) == (["E001"], f"{__name__}.Wrong")
    finally:
        wrong.__bases__ = right.__bases__


def test_lock_on():
    model_admin = type("Odd", (LockingAdminMixin, admin.ModelAdmin), {"lock_on": "click"})
    assert ids(model_admin(Doc, admin.site).check()) == ["E012"]
    assert ids(checks.check_mixin_order()) == []


@pytest.mark.parametrize("lock_parent", [None, "nothing", "title", "plain", "itself"])
def test_a_wrong_lock_parent(define, lock_parent):
    part = define(
        "Part",
        LockablePart,
        lock_parent=lock_parent,
        title=models.TextField(),
        plain=models.ForeignKey(define("Plain", models.Model), models.CASCADE),
        itself=models.ForeignKey("self", models.CASCADE),
    )
    assert ids(checks.check_model(part)) == ["E003"]


def test_a_child_cannot_have_a_lock_parent_of_its_own(define):
    whole = models.ForeignKey(define("Whole"), models.CASCADE)
    assert ids(
        checks.check_model(define("Child", define("A"), lock_parent="whole", whole=whole))
    ) == ["E003"]


def test_a_version_that_is_missing_or_on_a_child(define):
    both_taken = define("A", version=models.TextField(), lock_version=models.TextField())
    assert ids(checks.check_model(both_taken)) == ["E004"]
    child = define("Child", define("Plain", models.Model), LockableModel)
    assert ids(checks.check_model(child)) == ["E004"]


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"enabled": False}, "E008"),
        ({"increment": False}, "E008"),
        ({"ignore_fields": ["a"]}, "W004"),
    ],
)
def test_concurrency_meta(define, options, expected):
    meta = type("ConcurrencyMeta", (), options)
    assert ids(
        checks.check_model(define("A", version=ConditionalVersionField(), ConcurrencyMeta=meta))
    ) == [expected]


def test_a_database_level_cascade(define):
    def before_django_6_1(*args):
        pass

    before_django_6_1.__name__ = "DB_CASCADE"
    on_delete = models.DB_CASCADE if django.VERSION >= (6, 1) else before_django_6_1
    assert ids(checks.check_model(define("A", to=models.ForeignKey("self", on_delete)))) == ["W002"]


def test_a_plain_through_model_needs_no_change():
    assert ids(checks.check_model(Person)) == []


@pytest.mark.parametrize(
    ("name", "value", "expected"),
    [
        ("LOCKING_TTL", timedelta(minutes=5), []),
        ("LOCKING_TTL", "150", ["E005"]),
        ("LOCKING_TTL", 10**6, ["E005"]),
        ("LOCKING_IDLE_TIMEOUT", 0, ["E005"]),
        ("LOCKING_MAX_LEASES_PER_USER", 0, ["E005"]),
        ("LOCKING_HEARTBEAT", 150, ["E006"]),
        ("LOCKING_HOLDER_INFO", "no.such.function", ["E007"]),
        ("LOCKING_HOLDER_INFO", "tests.test_owners.at_a_desk", []),
        ("CONCURRENCY_ENABLED", False, ["E008"]),
        ("CONCURRENCY_VERSION_FIELD_REQUIRED", False, ["E008"]),
        ("CONCURRENCY_CALLBACK", "builtins.print", ["W005"]),
    ],
)
def test_settings(settings, name, value, expected):
    setattr(settings, name, value)
    assert ids(checks.check_settings()) == expected


def test_an_unsupported_database(monkeypatch):
    monkeypatch.setattr(connections["default"], "vendor", "oracle")
    assert ids(checks.check_databases()) == ["E009"]


def test_a_router_that_separates_leases_from_their_rows(settings):
    class Router:
        def db_for_write(self, model, **hints):
            return "other" if model is Doc else None

        def allow_migrate(self, db, app_label, **hints):
            return db == "default" if app_label == "locking" else None

    settings.DATABASE_ROUTERS = [Router()]
    assert ids(checks.check_databases()) == ["E010"]


@pytest.mark.parametrize(("admitted", "expected"), [("testapp", ["E010"]), ("auth", [])])
def test_a_router_that_goes_by_the_schema(settings, admitted, expected):
    class Router:
        def allow_migrate(self, db, app_label, **hints):
            return app_label == admitted

    settings.DATABASE_ROUTERS = [Router()]
    assert ids(checks.check_databases()) == expected


@pytest.mark.only_on("sqlite")
def test_sqlites_transaction_mode(monkeypatch):
    monkeypatch.delitem(connection.settings_dict["OPTIONS"], "transaction_mode")
    assert ids(checks.check_databases()) == ["W001"]


@pytest.mark.only_on("postgresql", "mysql")
@pytest.mark.django_db
def test_an_isolation_level_in_the_settings_or_on_the_server(monkeypatch):
    def on_a_strict_server():
        session = "CHARACTERISTICS AS " if connection.vendor == "postgresql" else ""
        with connection.cursor() as cursor:
            cursor.execute(f"SET SESSION {session}TRANSACTION ISOLATION LEVEL REPEATABLE READ")
        return ids(checks.check_databases(["default"]))

    assert elsewhere(on_a_strict_server) == ["E011"]
    level = "serializable"
    if connection.vendor == "postgresql":
        from django.db.backends.postgresql.psycopg_any import IsolationLevel

        level = IsolationLevel.SERIALIZABLE
    monkeypatch.setitem(connection.settings_dict["OPTIONS"], "isolation_level", level)
    assert ids(checks.check_databases()) == ["E011"]


def test_a_misplaced_mixin_is_reported_once_however_it_is_inherited():
    left, right = (type(name, (LockingAdminMixin,), {}) for name in ("Left", "Right"))
    wrong = type("Wrong", (admin.ModelAdmin, left, right), {"__module__": __name__})
    try:
        assert ids(checks.check_mixin_order()) == ["E001"]
    finally:
        wrong.__bases__ = (left, right, admin.ModelAdmin)


@pytest.mark.parametrize(
    ("bases", "attributes", "expected"),
    [
        ((LockableModel,), {}, []),
        ((models.Model,), {}, ["E013"]),
        ((LockableModel,), {"code": models.IntegerField(primary_key=True)}, ["E013"]),
        ((LockableModel,), {"revision": IntegerVersionField()}, ["E013"]),
    ],
    ids=["alike", "not lockable", "another key", "another version"],
)
def test_a_second_model_on_a_table(define, bases, attributes, expected):
    first = define("First")
    meta = type("Meta", (), {"managed": False, "db_table": first._meta.db_table})
    define("Second", *bases, Meta=meta, **attributes)
    assert ids(checks.check_model(first)) == expected


@pytest.mark.only_on("mysql")
@pytest.mark.django_db
@pytest.mark.parametrize(("version", "expected"), [((10, 5, 9), ["E014"]), ((10, 6, 0), [])])
def test_the_lowest_mariadb(monkeypatch, version, expected):
    monkeypatch.setattr(connections["default"], "mysql_version", version)
    assert ids(checks.check_databases(["default"])) == expected


@pytest.mark.parametrize(
    ("lock_exempt", "cause"),
    [
        (["nothing"], "'nothing', which is no column"),
        (["links"], "is no column"),
        (["id"], "is the key"),
        (["version"], "is the version"),
        (["whole"], "leads to the parent"),
        (["whole_id"], "leads to the parent"),
        ("views", "must be a list"),
    ],
)
def test_a_wrong_lock_exempt(define, lock_exempt, cause):
    part = define(
        "Part",
        LockablePart,
        lock_parent="whole",
        lock_exempt=lock_exempt,
        whole=models.ForeignKey(define("Whole"), models.CASCADE),
        links=models.ManyToManyField("self"),
        views=models.IntegerField(),
    )
    [message] = checks.check_model(part)
    assert (message.id, cause in message.msg) == ("locking.E015", True)
    assert exempt_fields(part) == {}


@pytest.mark.parametrize(
    ("url", "found"),
    [
        ("/static/", []),
        (None, []),
        ("https://cdn.example/s/", ["W007"]),
        ("//cdn.example/", ["W007"]),
    ],
)
def test_static_files_on_another_origin(settings, url, found):
    settings.STATIC_URL = url
    assert ids(checks.check_static_origin()) == found
