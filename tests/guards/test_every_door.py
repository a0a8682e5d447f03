"""Each write path, against each state that its row can be in.

A door is given a copy of the row and returns the write to make. The write must be refused whole,
or succeed and move the row's version.
"""

from contextlib import nullcontext

import pytest
from django.apps import apps
from django.db import connection, transaction

import locking
from locking import LockNotAvailable
from locking.middleware import LockingMiddleware
from tests.guards.doors import BOOKKEEPING, DOORS, awaited, upsert
from tests.testapp.models import (
    Doc,
    DocProxy,
    Feature,
    Report,
)

pytestmark = pytest.mark.django_db

STATES = ["free", "mine", "held", "shared", "model-wide", "outdated", "deleted"]


def everything_stored():
    models = apps.get_app_config("testapp").get_models(include_auto_created=True)
    stored = {}
    with connection.cursor() as cursor:  # Much quicker than a queryset for each table.
        for table in {model._meta.db_table for model in models}:
            cursor.execute(f"SELECT * FROM {table}")
            stored[table] = sorted(cursor.fetchall(), key=repr)
    return stored


def stored_version(model, pk):
    root = Doc if issubclass(model, Doc) else model
    return root.objects.filter(pk=pk).values_list("version", flat=True).first()


def arrange(state, model, pk, me, other):
    row = model.objects.get(pk=pk)
    match state:
        case "mine":
            locking.acquire(row, owner=me)
        case "held" | "shared":
            locking.acquire(row, owner=other, shared=state == "shared")
        case "model-wide":
            locking.acquire(model, owner=other)
        case "outdated":
            row.save()
        case "deleted":
            row.delete()


@pytest.mark.parametrize("state", STATES)
@pytest.mark.parametrize("name", DOORS)
def test_a_write_is_refused_whole_or_moves_the_version(name, state, alice, bob):
    try_door(name, state, DOORS[name].outcomes, alice, bob)


@pytest.mark.parametrize("state", ["held", "outdated"])
@pytest.mark.parametrize("name", [n for n in DOORS if DOORS[n].outcomes["outdated"] != "moves"])
def test_overwriting_skips_the_version_check_alone(name, state, alice, bob):
    with locking.overwriting():
        try_door(name, state, {"outdated": "moves"}, alice, bob)


@pytest.mark.parametrize(("state", "status"), [("held", 423), ("outdated", 409), ("deleted", 404)])
def test_the_middleware_answers_for_every_door(state, status, alice, bob, rf):
    middleware = LockingMiddleware(lambda request: write())
    request = rf.post("/", headers={"Accept": "application/json"})
    for door in DOORS.values():
        if isinstance(door.outcomes.get(state), str):
            continue
        with transaction.atomic():
            write = door.prepare(row := door.model.objects.create())
            arrange(state, door.model, row.pk, me=alice, other=bob)
            with pytest.raises(locking.LockError) as refusal:
                middleware(request)
            assert middleware.process_exception(request, refusal.value).status_code == status
            transaction.set_rollback(True)


def try_door(name, state, outcomes, alice, bob):
    door = DOORS[name]
    row = door.model.objects.create()
    pk = row.pk
    write = door.prepare(row)
    arrange(state, door.model, pk, me=alice, other=bob)
    outcome = {"free": "moves", "mine": "moves", **outcomes}.get(state, LockNotAvailable)
    stored = None if isinstance(outcome, str) else everything_stored()
    version, in_memory = stored_version(door.model, pk), row.version

    with locking.acting_as(alice), transaction.atomic():
        if isinstance(outcome, str):
            write()
        else:
            with pytest.raises(outcome) as refusal:
                write()
            # This query also shows that the caller's transaction is still usable.
            assert everything_stored() == stored
            assert (row.pk, row.version) == (pk, in_memory)

    after = stored_version(door.model, pk)
    if outcome == "moves":
        assert after > version if after else "delete" in name or "cascade" in name
    elif outcome == "nothing":
        assert after is None
    elif outcome == "inserts":
        assert after > in_memory
    elif outcome is LockNotAvailable:
        assert [holder.label for holder in refusal.value.holders] == ["Bob"]


@pytest.mark.parametrize("state", STATES)
@pytest.mark.parametrize("name", BOOKKEEPING)
def test_bookkeeping_passes_every_lease_and_moves_no_version(name, state, alice, bob):
    row = Feature.objects.create()
    arrange(state, Feature, row.pk, me=alice, other=bob)
    stored, in_memory = stored_version(Feature, row.pk), row.version
    saves_a_gone_row = state == "deleted" and "save" in name and "only" not in name

    with pytest.raises(locking.ObjectDeleted) if saves_a_gone_row else nullcontext():
        BOOKKEEPING[name](row)

    assert list(Feature.objects.values_list("views", flat=True)) == [1] * (state != "deleted")
    assert (stored_version(Feature, row.pk), row.version) == (stored, in_memory)


INSERTS = {
    "save": lambda: Doc().save(),
    "create": lambda: Doc.objects.create(),
    "create a child": lambda: Report.objects.create(),
    "create through a proxy": lambda: DocProxy.objects.create(),
    "acreate": lambda: awaited(Doc.objects.acreate)(),
    "get_or_create": lambda: Doc.objects.get_or_create(title="new"),
    "aget_or_create": lambda: awaited(Doc.objects.aget_or_create)(title="new"),
    "update_or_create": lambda: Doc.objects.update_or_create(title="new"),
    "bulk_create": lambda: Doc.objects.bulk_create([Doc()]),
    "abulk_create": lambda: awaited(Doc.objects.abulk_create)([Doc()]),
    "ignore_conflicts": lambda: Doc.objects.bulk_create([Doc()], ignore_conflicts=True),
    "update_conflicts": lambda: upsert([Doc(pk=10**6)]),
}


@pytest.mark.parametrize("state", STATES)
@pytest.mark.parametrize("name", INSERTS)
def test_an_insert_is_stopped_by_a_model_wide_lease_alone(name, state, alice, bob):
    arrange(state, Doc, Doc.objects.create().pk, me=alice, other=bob)
    stored, count = everything_stored(), Doc.objects.count()

    with locking.acting_as(alice):
        if state == "model-wide":
            with pytest.raises(LockNotAvailable):
                INSERTS[name]()
            assert everything_stored() == stored
        else:
            INSERTS[name]()
            assert Doc.objects.count() == count + 1
            assert not Doc.objects.filter(version=0).exists()
