"""Has it changed? Opaque strings for the state of a row, a queryset or a whole model."""

from __future__ import annotations

import hmac
import json
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from operator import attrgetter
from typing import Any

from django.db.models import Model, QuerySet
from django.utils.crypto import salted_hmac

from locking.rows.batches import batched, narrowed
from locking.rows.keys import key_to_text
from locking.rows.tables import concrete, table_of
from locking.rows.targets import Selection, Target, models_under
from locking.rows.versions import fresh_copies, version_read

DELETED = "deleted"
SCAN_SIZE = 2000


def revision(target: Target, *, using: str | None = None) -> str:
    """Return a string that changes whenever the target does. Pass it back as ``expect=``."""
    selection = Selection([target], using)
    using = selection.using
    if isinstance(target, Model):
        [current] = fresh_copies([target], using)
        return DELETED if current is None else revisions_of([current], using)[0]
    querysets: list[QuerySet[Any, Any]] = []
    if isinstance(target, QuerySet):
        keys_by_model = defaultdict(list)
        for row, model in sorted(selection.rows().items(), key=lambda item: item[0].digest):
            keys_by_model[model].append(row.key)
        for model, keys in keys_by_model.items():
            querysets += narrowed(model._base_manager.using(using), table_of(model), keys)
    else:
        models = sorted(models_under(target, using), key=attrgetter("_meta.label"))
        querysets += (model._base_manager.using(using) for model in models)
    return revision_of_rows(querysets)


def revision_of_all(selected: QuerySet[Any]) -> str:
    """Like ``revision()`` of a queryset, with no limit of size."""
    rows = selected.model._base_manager.using(selected.db).filter(pk__in=selected.values("pk"))
    return revision_of_rows([rows])


def revision_of_rows(querysets: Iterable[QuerySet[Any, Any]]) -> str:
    """Digest every row of these plain querysets, in constant memory."""
    return _keyed_digest(entry for queryset in querysets for entry in _scan(queryset))


def revisions_of(instances: Sequence[Model], using: str) -> list[str]:
    """Return the revision of each instance of one model, as that instance was read.

    Without a version this is a digest of the instance's columns, which must be as the database
    gave them, and of its links, which cost a query for each many-to-many field.
    """
    if not instances:
        return []
    model = concrete(instances[0].__class__)
    if table_of(model).version:
        return [str(version_read(instance)) for instance in instances]
    links = _links(model, instances, using)
    fields = model._meta.concrete_fields
    return [
        _keyed_digest(
            [model._meta.label, [getattr(obj, field.attname) for field in fields], links[obj.pk]]
        )
        for obj in instances
    ]


def _scan(queryset: QuerySet[Any, Any]) -> Iterator[Any]:
    table = table_of(queryset.model)
    queryset = queryset.order_by(table.key_name)
    yield queryset.model._meta.label
    versions: Any = table.version and queryset.values_list(table.key_name, table.version.attname)
    # By key, not by iterator(), whose cursor would outlive a pooled connection's transaction.
    after: dict[str, Any] = {}
    while page := list((queryset if versions is None else versions).filter(**after)[:SCAN_SIZE]):
        yield from revisions_of(page, queryset.db) if versions is None else page
        if len(page) < SCAN_SIZE:
            return
        last = getattr(page[-1], table.key_name) if versions is None else page[-1][0]
        after = {f"{table.key_name}__gt": last}


def _links(model: type[Model], instances: Sequence[Model], using: str) -> dict[Any, list[Any]]:
    links: dict[Any, list[Any]] = {instance.pk: [] for instance in instances}
    for field in model._meta.many_to_many:
        if not hasattr(field, "m2m_field_name"):  # A library's, which only it knows how to read.
            for obj in instances:
                fars = [getattr(far, "pk", far) for far in field.value_from_object(obj)]
                links[obj.pk] += ((field.name, key_to_text(far)) for far in fars)
            continue
        through: Any = field.remote_field.through
        source = through._meta.get_field(field.m2m_field_name())
        owners = {getattr(obj, source.target_field.attname): obj.pk for obj in instances}
        pairs = through._base_manager.using(using).values_list(
            source.attname, field.m2m_reverse_field_name()
        )
        for key, fars in _far_keys(pairs, source, list(owners)).items():
            links[owners[key]] += ((field.name, key_to_text(far)) for far in fars)
    return {key: sorted(found) for key, found in links.items()}


def _far_keys(pairs: QuerySet[Any, Any], source: Any, keys: list[Any]) -> dict[Any, list[Any]]:
    found = defaultdict(list)
    for batch in batched(keys):
        for near, far in pairs.filter(**{f"{source.name}__in": batch}):
            found[near].append(far)
    # A link may spell its row's key in another way, which only the database can match.
    for near in found.keys() - set(keys):
        name = source.target_field.attname
        rows = source.related_model._base_manager.using(pairs.db).filter(**{name: near})
        found[rows.values_list(name, flat=True).get()] += found.pop(near)
    return found


def _keyed_digest(entries: Iterable[Any]) -> str:
    # Keyed, so that nobody can guess a hidden column from the revisions that they are shown.
    state = hmac.new(
        salted_hmac("locking.revision", "", algorithm="sha256").digest(), None, "sha256"
    )
    for entry in entries:
        state.update(json.dumps(entry, sort_keys=True, default=_as_text).encode() + b"\n")
    return state.hexdigest()[:32]


def _as_text(value: Any) -> Any:
    if isinstance(value, memoryview | bytearray):
        return key_to_text(bytes(value))
    if isinstance(value, set | frozenset):
        return sorted(map(key_to_text, value))
    return key_to_text(value)
