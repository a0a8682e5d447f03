"""Guards related managers and many-to-many links.

The writes themselves pass through the other guards. But Django runs them in blocks that have no
savepoint, so a refusal would break the caller's transaction, and it tells no hook which instances
are in hand. So this module, and no other, extends the private ``related_manager_cls``.
"""

from __future__ import annotations

from typing import Any

from django.apps import apps
from django.db import router
from django.db.models import Model
from django.db.models.signals import m2m_changed

from locking.guards.library_relations import guard_library_field
from locking.guards.related_managers import (
    AllOrNothing,
    ExemptChildren,
    GuardedChildren,
    GuardedGenericChildren,
    GuardedLinks,
    GuardedNullableChildren,
    NullableExemptChildren,
    extended,
)
from locking.guards.saves import guard_plain_saves
from locking.guards.writes import writing
from locking.rows.exempt import exempt_fields
from locking.rows.parents import is_lockable
from locking.rows.tables import is_guarded, table_of


def install() -> None:
    for model in apps.get_models():
        for field in model._meta.local_many_to_many:
            through = getattr(field.remote_field, "through", None)
            if isinstance(through, type) and is_guarded(through):
                _guard_links(through)
                if hasattr(descriptor := vars(model).get(field.name), "related_manager_cls"):
                    _extend(descriptor, GuardedLinks)
                else:
                    guard_library_field(model, field.name, through)
                _extend(_reverse_descriptor(field), GuardedLinks)
        for foreign_key in model._meta.local_fields if is_guarded(model) else ():
            if foreign_key.many_to_one:
                mixin: type = GuardedNullableChildren if foreign_key.null else GuardedChildren
                if foreign_key.name in exempt_fields(model):
                    mixin = NullableExemptChildren if foreign_key.null else ExemptChildren
                _extend(_reverse_descriptor(foreign_key), mixin)
        if model._meta.order_with_respect_to and not model._meta.proxy and is_guarded(model):
            _guard_set_order(model)
        for relation in model._meta.private_fields:
            if relation.one_to_many and is_guarded(relation.related_model):  # GenericRelation
                _extend(getattr(model, relation.name), GuardedGenericChildren)


def _guard_set_order(model: type[Model]) -> None:
    """``set_RELATED_order()`` writes parts through their whole, which must follow."""
    name = f"set_{model._meta.model_name}_order"
    for whole in table_of(model).whole_models:
        if (djangos := vars(whole).get(name)) and not hasattr(djangos, "alters_data"):
            setattr(whole, name, _ordering(model, djangos))


def _ordering(model: type[Model], djangos: Any) -> Any:
    def set_order(whole: Model, id_list: Any, using: str | None = None) -> Any:
        with writing(using or router.db_for_write(model, instance=whole), [whole]):
            return djangos.__get__(whole)(id_list, using)

    vars(set_order)["alters_data"] = True
    return set_order


def _reverse_descriptor(field: Any) -> Any:
    relation = field.remote_field
    if relation.hidden or isinstance(relation.model, str):
        return None
    return getattr(relation.model, relation.accessor_name, None)


def _extend(descriptor: Any, mixin: type) -> None:
    manager_class = getattr(descriptor, "related_manager_cls", None)
    if manager_class and not issubclass(manager_class, AllOrNothing):
        descriptor.related_manager_cls = extended(manager_class, mixin)


def _guard_links(through: type[Model]) -> None:
    if not is_lockable(through):
        guard_plain_saves(through)
    if through._meta.auto_created:
        m2m_changed.connect(_add_missing_links_only, sender=through)


def _add_missing_links_only(**kwargs: Any) -> None:
    """With a receiver, Django leaves out links that exist, which then move no version."""
