"""System checks for each misconfiguration that would quietly weaken a promise."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any
from urllib.parse import urlsplit

from concurrency.fields import ConditionalVersionField, VersionField
from django.apps import AppConfig, apps
from django.conf import settings
from django.core.checks import CheckMessage, Error, Tags, Warning, register
from django.core.exceptions import ImproperlyConfigured
from django.db import connections, router
from django.db.models import Model
from django.urls import get_resolver
from django.utils.module_loading import import_string

from locking import conf
from locking.fields import DefaultVersionField
from locking.mixins import LeadingMixin
from locking.models import Lease
from locking.rows.exempt import declared_names, is_list_of_names, why_not_exempt
from locking.rows.parents import is_lockable
from locking.rows.tables import concrete, is_guarded, models_on_table, table_of, version_field
from locking.store import STORES, store_for
from locking.store.executor import READ_COMMITTED

Configs = Sequence[AppConfig] | None
Messages = Iterator[CheckMessage]

LOWEST_MARIADB = (10, 6)


@register()
def check_mixin_order(**kwargs: Any) -> list[CheckMessage]:
    if getattr(settings, "ROOT_URLCONF", None):
        _ = get_resolver().url_patterns  # Views exist only once the URLs are imported.
    return [
        Error(
            f"{mixin.__name__} comes after {hider.__name__}, so it does nothing.",
            hint=f"List {mixin.__name__} first among the bases.",
            obj=f"{subclass.__module__}.{subclass.__qualname__}",
            id="locking.E001",
        )
        for subclass, mixin, hider in LeadingMixin.misplaced_subclasses()
    ]


@register(Tags.models)
def check_models(app_configs: Configs = None, **kwargs: Any) -> list[CheckMessage]:
    configs = apps.get_app_configs() if app_configs is None else app_configs
    models = [model for config in configs for model in config.get_models()]
    return [message for model in filter(is_lockable, models) for message in check_model(model)]


def check_model(model: type[Model]) -> Messages:
    if problem := _parent_problem(model):
        yield Error(
            problem,
            hint="On the topmost concrete class of the part, set lock_parent to the name of the "
            "foreign key to its parent.",
            obj=model,
            id="locking.E003",
        )
        return
    yield from _check_exempt(model)
    if not model._meta.proxy:
        yield from _check_version(model)
        for field in model._meta.local_fields:
            yield from _check_on_delete(field)
        yield from _check_shared_table(model)


def _parent_problem(model: type[Model]) -> str | None:
    try:
        root = table_of(model).lineage[0].root
    except ImproperlyConfigured as error:
        return str(error)
    if getattr(model, "lock_parent", None) != getattr(root, "lock_parent", None):
        return f"lock_parent differs from that of {root._meta.label}, which has the same rows."
    return None


def _check_version(model: type[Model]) -> Messages:
    field = table_of(model).version
    if field is None:
        where = "is not in the root table" if version_field(model) else "is missing"
        yield Error(
            f"The version field {where}, so outdated copies are not refused.",
            hint="Have the topmost concrete model inherit LockableModel. If both 'version' and "
            "'lock_version' are taken, add a locking.fields.VersionField under a third name.",
            obj=model,
            id="locking.E004",
        )
        return
    if isinstance(field, DefaultVersionField) and field.model is model:
        yield from _check_hidden_field(model, field.name)
    options = getattr(model, "ConcurrencyMeta", None)
    for name in ("enabled", "increment"):
        if not getattr(options, name, True):
            yield _concurrency_off(f"ConcurrencyMeta.{name} is False", model)
    if isinstance(field, ConditionalVersionField) and any(
        getattr(options, name, None) for name in ("check_fields", "ignore_fields")
    ):
        yield Warning(
            "Changes to fields that ConcurrencyMeta leaves out move no version, and can be lost.",
            hint="Remove check_fields or ignore_fields.",
            obj=model,
            id="locking.W004",
        )


def _check_hidden_field(model: type[Model], name: str) -> Messages:
    """Of two abstract bases the first wins, and a migration would convert the other's column."""
    for base in model.__mro__[1:]:
        fields = vars(base)["_meta"].local_fields if "_meta" in vars(base) else ()
        if any(field.name == name and not isinstance(field, VersionField) for field in fields):
            yield Warning(
                f"The inherited version field replaces {base.__name__}.{name}.",
                hint=f"To keep both, list {base.__name__} before LockableModel or LockablePart "
                "among the bases.",
                obj=model,
                id="locking.W006",
            )
            return


def _check_exempt(model: type[Model]) -> Messages:
    problems = [
        f"lock_exempt names {name!r}, which {why}."
        for name in declared_names(model)
        if (why := why_not_exempt(model, name))
    ]
    if not is_list_of_names(getattr(model, "lock_exempt", ())):
        problems.append("lock_exempt must be a list or tuple.")
    for problem in problems:
        yield Error(
            problem,
            hint='List bookkeeping columns alone, as in lock_exempt = ["view_count"].',
            obj=model,
            id="locking.E015",
        )


def _check_shared_table(model: type[Model]) -> Messages:
    for other in models_on_table(model):
        # Django allows two managed models one name only in different databases.
        if model._meta.managed and other._meta.managed:
            continue
        with suppress(ImproperlyConfigured):  # The other model's own check reports that.
            if _layout(model) is None or _layout(model) != _layout(other):
                yield Error(
                    f"{other._meta.label} uses the same table, and the two would pass each other's "
                    "leases or versions.",
                    hint="Make one a proxy of the other. Or make both lockable, with no concrete "
                    "parent, and with the same key, version and lock_parent columns. If one is "
                    "never written, silence this check.",
                    obj=model,
                    id="locking.E013",
                )


def _layout(model: type[Model]) -> object:
    """What two models on one table must agree on."""
    table = table_of(model)
    if model is not table.root or table.version is None:
        return None
    whole = [field.column for field in table.parent_columns], [t.label for t in table.wholes]
    return [field.column for field in table.key_fields], table.version.column, whole


def _check_on_delete(field: Any) -> Messages:
    action = getattr(getattr(field.remote_field, "on_delete", None), "__name__", "")
    if action.startswith("DB_"):
        yield Warning(
            f"With {action} the database changes these rows itself, past leases and versions.",
            hint=f"Use {action.removeprefix('DB_')}.",
            obj=field,
            id="locking.W002",
        )


@register()
def check_settings(**kwargs: Any) -> list[CheckMessage]:
    messages = list(_check_durations())
    for read, default in ((conf.max_leases_per_user, 1000), (conf.drafts, True)):
        try:
            read()
        except ImproperlyConfigured as error:
            messages.append(Error(str(error), hint=f"The default is {default}.", id="locking.E005"))
    if path := conf.holder_info():
        try:
            usable = callable(import_string(path))
        except (ImportError, AttributeError):
            usable = False
        if not usable:
            messages.append(
                Error(
                    f"LOCKING_HOLDER_INFO is not the dotted path of a function: {path!r}.",
                    hint="The function takes a request and returns (label, info).",
                    id="locking.E007",
                )
            )
    for name in ("CONCURRENCY_ENABLED", "CONCURRENCY_VERSION_FIELD_REQUIRED"):
        if not getattr(settings, name, True):
            messages.append(_concurrency_off(f"{name} is False"))
    default_callback = "concurrency.views.callback"
    if getattr(settings, "CONCURRENCY_CALLBACK", default_callback) != default_callback:
        messages.append(
            Warning(
                "CONCURRENCY_CALLBACK is not called for lockable models, and can let an outdated "
                "save of another model through.",
                hint="Catch locking.ObjectOutdated instead.",
                id="locking.W005",
            )
        )
    return messages


def _check_durations() -> Messages:
    problems = []
    for name in conf.DEFAULT_SECONDS:
        try:
            conf.duration_setting(name)
        except ImproperlyConfigured as error:
            problems.append(str(error))
    if not problems and conf.ttl() > conf.max_ttl():
        problems.append("LOCKING_TTL must be at most LOCKING_MAX_TTL.")
    for problem in problems:
        yield Error(problem, hint="Give seconds or a timedelta.", id="locking.E005")
    if not problems and conf.heartbeat() >= conf.ttl():
        yield Error(
            "LOCKING_HEARTBEAT is not shorter than LOCKING_TTL, so open forms lose their leases.",
            hint="Make it a third of the TTL, or less.",
            id="locking.E006",
        )


@register(Tags.staticfiles, deploy=True)
def check_static_origin(**kwargs: Any) -> list[CheckMessage]:
    if not (origin := urlsplit(settings.STATIC_URL or "").netloc):
        return []
    return [
        Warning(
            f"Static files come from {origin}. Unless it sends Access-Control-Allow-Origin, "
            "browsers will not run the script that renews leases and keeps drafts.",
            hint="Have it send that header, and then silence this check.",
            id="locking.W007",
        )
    ]


def _concurrency_off(what: str, obj: object = None) -> Error:
    return Error(
        f"{what}, which switches part of django-concurrency off.",
        hint="Remove it. For a repair, use locking.unguarded().",
        obj=obj,
        id="locking.E008",
    )


@register()
def check_databases(databases: Sequence[str] | None = None, **kwargs: Any) -> list[CheckMessage]:
    models = {concrete(model) for model in apps.get_models() if is_guarded(model)}
    # Routers that admit none of these anywhere go by what we cannot see, such as the schema.
    asks_routers = any(
        router.allow_migrate_model(alias, model)
        for alias in connections
        for model in models | {concrete(Lease)}
    )
    aliases = {router.db_for_write(Lease), *map(router.db_for_write, models)}
    return [
        message
        for alias in sorted(aliases)
        for message in _check_database(alias, alias in (databases or ()), asks_routers)
    ]


def _check_database(alias: str, may_connect: bool, asks_routers: bool) -> Messages:
    connection = connections[alias]
    options = connection.settings_dict["OPTIONS"]
    if connection.vendor not in STORES:
        yield Error(
            f"The database {alias!r} is {connection.display_name}, which cannot store leases.",
            hint="Use PostgreSQL, MariaDB or SQLite.",
            id="locking.E009",
        )
        return
    if asks_routers and not router.allow_migrate_model(alias, Lease):
        yield Error(
            f"A router keeps the lease tables out of {alias!r}, where leased rows are written.",
            hint="Have allow_migrate() admit the app 'locking' to that database.",
            id="locking.E010",
        )
    if connection.vendor == "sqlite":
        if str(options.get("transaction_mode")).upper() not in {"IMMEDIATE", "EXCLUSIVE"}:
            yield Warning(
                f"On {alias!r}, a transaction that reads before it writes fails at once whenever "
                "another is writing.",
                hint='Add "transaction_mode": "IMMEDIATE" to the OPTIONS of that database.',
                id="locking.W001",
            )
        return
    if may_connect and getattr(connection, "mysql_is_mariadb", False):
        version = connection.get_database_version()
        if version < LOWEST_MARIADB:
            yield Error(
                f"The database {alias!r} is MariaDB {'.'.join(map(str, version))}, which has no "
                "SKIP LOCKED.",
                hint="Upgrade to MariaDB 10.6 or later.",
                id="locking.E014",
            )
    level = _configured_level(options.get("isolation_level", READ_COMMITTED))
    if may_connect:
        level = store_for(alias).isolation_level()
    if level not in {READ_COMMITTED, None}:
        yield Error(
            f"The isolation level of {alias!r} is {level}, under which a lease can go unseen.",
            hint="Use read committed, Django's default. For consistent reads, locking.snapshot().",
            id="locking.E011",
        )


def _configured_level(option: Any) -> str | None:
    """Spell psycopg's constants and MySQL's strings alike. ``None`` leaves it to the server."""
    return option and str(getattr(option, "name", option)).lower().replace("_", " ")
