from typing import Any

from django.apps import AppConfig, apps
from django.db import connections
from django.db.models.signals import post_migrate, pre_save
from django.utils.translation import gettext_lazy as _

from locking.guards import (
    deletes,
    loading,
    overrides,
    plain_models,
    querysets,
    raw_saves,
    relations,
)
from locking.rows.parents import is_lockable
from locking.rows.tables import table_of
from locking.store import STORES, store_for
from locking.store.base import GATES


class LockingConfig(AppConfig):
    name = "locking"
    verbose_name = _("Locking")

    def ready(self) -> None:
        from locking import checks  # noqa: F401 (registers them)
        from locking.models import LockableModel

        for model in apps.get_models():
            if is_lockable(model):
                overrides.enclose_model(model, LockableModel)  # Again, for methods patched since.
            else:
                overrides.enclose_cascade(model)
        deletes.install()
        loading.install()
        querysets.install()
        relations.install()
        pre_save.connect(raw_saves.refuse_raw_save_early)
        pre_save.connect(plain_models.claim_before_save)
        post_migrate.connect(install_store, sender=self)


def install_store(using: str, **kwargs: Any) -> None:
    connection = connections[using]
    if connection.vendor in STORES and GATES in connection.introspection.table_names():
        models = apps.get_models(include_auto_created=True)
        store_for(using).install(map(table_of, models))
