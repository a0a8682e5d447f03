"""Puts the rules in front of each write.

These signals are sent inside the write, after its rows are locked. A ``save()`` override runs
before that, so what it read could have changed by the time of the write.
"""

from __future__ import annotations

from typing import Any

from django.apps import apps
from django.db.models import Model, QuerySet
from django.db.models.signals import m2m_changed, pre_delete, pre_save

from registry import rules
from registry.models import Association, RegistryObject, ServiceBinding, Slot

PARTS = (ServiceBinding, Slot)
CHECKS: dict[type[Model], rules.Check] = {
    RegistryObject: rules.check_object,
    Association: rules.check_association,
    **dict.fromkeys(PARTS, rules.check_part),
}


def connect() -> None:
    # A signal's sender is the exact class, and a project may have subclasses and proxies.
    for model in apps.get_models():
        if issubclass(model, tuple(CHECKS)):
            pre_save.connect(check_save, model)
        if issubclass(model, PARTS):
            pre_delete.connect(check_delete, model)
    m2m_changed.connect(check_categories, RegistryObject.categories.through)


def check_save(instance: Model, raw: bool, using: str, update_fields: Any, **kwargs: Any) -> None:
    # A fixture may hold withdrawn objects. Their categories are set next, with no such flag.
    vars(instance._state)["from_fixture"] = raw
    for model, check in CHECKS.items():
        if isinstance(instance, model) and not raw:
            check(instance, using, update_fields)


def check_delete(instance: Model, using: str, origin: object, **kwargs: Any) -> None:
    """A part may go with its withdrawn whole, but not by itself."""
    if issubclass(origin.model if isinstance(origin, QuerySet) else origin.__class__, PARTS):
        rules.check_part(instance, using)


def check_categories(
    instance: Any, action: str, reverse: bool, pk_set: Any, using: str, **kwargs: Any
) -> None:
    if not action.startswith("pre_") or pk_set == set():
        return
    if reverse:
        linked = instance.registry_objects.using(using).values("pk")
        rules.refuse_edits(linked if pk_set is None else pk_set, using)
    elif not vars(instance._state).get("from_fixture"):
        rules.refuse_edits([instance.pk], using)
