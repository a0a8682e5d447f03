"""Single operations, each beside what it is compared with."""

import gc
import time
from contextlib import nullcontext

from django.contrib.auth.models import User
from django.db import connection, transaction
from django.db.models import F
from django.db.models.signals import post_save
from django.test import Client
from django.test.utils import CaptureQueriesContext

import locking
from benchmarks.models import (
    BareLock,
    Counted,
    Lockable,
    LockableLine,
    LockableWide,
    Plain,
    PlainLine,
    PlainWide,
    Versioned,
)
from benchmarks.timing import by_database, medians, report

OWNER = locking.Owner(label="Benchmark")


def bare_upsert_and_delete():
    table = BareLock._meta.db_table
    conflict = "ON CONFLICT (name) DO UPDATE SET owner = EXCLUDED.owner, expires = EXCLUDED.expires"
    if connection.vendor == "mysql":
        conflict = "ON DUPLICATE KEY UPDATE owner = VALUES(owner), expires = VALUES(expires)"
    with connection.cursor() as cursor:
        cursor.execute(
            f"INSERT INTO {table} VALUES (%s, %s, %s) {conflict}", [7, OWNER.digest, 10**15]
        )
    with connection.cursor() as cursor:
        cursor.execute(f"DELETE FROM {table} WHERE name = %s AND owner = %s", [7, OWNER.digest])


def leases():
    row, *thousand = Lockable.objects.order_by("pk")[:1001]

    def in_a_block():
        with locking.lock(row):
            pass

    times = medians(
        2000,
        bare=bare_upsert_and_delete,
        ours=lambda: locking.acquire(row, owner=OWNER).release(),
        block=in_a_block,
    )
    target = by_database(1.4, 3, 4)
    report("acquire + release / bare upsert + delete", times["ours"], times["bare"], target)
    report("empty lock() block / bare upsert + delete", times["block"], times["bare"])

    held = locking.acquire(row, owner=OWNER)
    with CaptureQueriesContext(connection) as statements:
        held.renew()
    took = medians(500, renew=held.renew)["renew"]
    print(f"{'renew':<52}{took * 1e3:9.3f} ms, {len(statements)} statement")
    held.release()

    # The two use separate databases, or the dead rows of the thousands would slow the one down.
    alone = Lockable.objects.using("empty").first()

    def fifty_singly():
        for _ in range(50):
            locking.acquire(alone, owner=OWNER).release()

    times = medians(
        20, one=fifty_singly, all=lambda: locking.acquire(*thousand, owner=OWNER).release()
    )
    report("1,000 rows in one call / one lease", times["all"], times["one"] / 50, 50)


def saves():
    plain, versioned, lockable = (model.objects.first() for model in (Plain, Versioned, Lockable))
    times = medians(2000, plain=plain.save, versioned=versioned.save, ours=lockable.save)
    target = by_database(0.9, 1.5, 1)
    report("save / django-concurrency save", times["ours"], times["versioned"], target)
    report("save / plain save", times["ours"], times["plain"])

    def compare(work, target=None, around=nullcontext):
        with around():
            times = medians(1000, versioned=versioned.save, ours=lockable.save)
        report(f"{work} / django-concurrency save", times["ours"], times["versioned"], target)

    def in_a_block():
        return locking.lock(lockable)

    compare("save in lock()", by_database(1.4, 1.8, 1.1), in_a_block)
    # Each of these takes a statement more on PostgreSQL, and a transaction or a savepoint.
    post_save.connect(lambda **kwargs: None, weak=False, dispatch_uid=__name__)
    compare("save with a receiver")
    compare("the same in lock()", around=in_a_block)
    post_save.disconnect(dispatch_uid=__name__)

    def in_atomic(instance):
        return transaction.atomic()(instance.save)

    times = medians(1000, versioned=in_atomic(versioned), ours=in_atomic(lockable))
    report("save in atomic() / django-concurrency save", times["ours"], times["versioned"])


def exempt():
    def counter(model):
        key = model.objects.last().pk
        return lambda: model.objects.filter(pk=key).update(count=F("count") + 1)

    times = medians(2000, plain=counter(Plain), ours=counter(Counted))
    report("update() of an exempt field / plain model", times["ours"], times["plain"], 1.15)


def blocks():
    def each_save(count, around):
        rows = Lockable.objects.filter(pk__in=keys[:count])
        with locking.lock(rows), around():
            copies, began = list(rows), time.perf_counter()
            for row in copies:
                row.save()
            return (time.perf_counter() - began) / count

    keys = list(Lockable.objects.values_list("pk", flat=True))
    for name, around in [("a block", nullcontext), ("atomic() too", transaction.atomic)]:
        for count, target in [(3000, 1.3), (10_000, None)]:
            before, large, after = (each_save(size, around) for size in (300, count, 300))
            work = f"a save in {name}, of {count:,} rows / of 300"
            report(work, large, (before + after) / 2, target)


def loading():
    with locking.UnitOfWork() as work:  # Having used one must not slow down the rest.
        work.get(Lockable, pk=Lockable.objects.first().pk)
    times = medians(
        40,
        # A full collection falls in every third load or so, and can keep step with one candidate.
        between=gc.collect,
        plain=lambda: list(Plain.objects.all()),
        ours=lambda: list(Lockable.objects.all()),
    )
    report("loading 10,000 rows / plain model", times["ours"], times["plain"], 1.15)


def admin_client():
    client = Client()
    client.force_login(
        User.objects.get_or_create(username="bench", is_staff=True, is_superuser=True)[0]
    )
    return client


def admin_pages():
    client = admin_client()

    def getter(url):
        def get():
            assert client.get(url).status_code == 200

        return get

    def opener(model):
        keys = iter(model.objects.order_by("pk").values_list("pk", flat=True))
        return lambda: getter(f"/admin/benchmarks/{model._meta.model_name}/{next(keys)}/change/")()

    times = medians(300, plain=opener(Plain), ours=opener(Lockable))
    report("admin change page / plain ModelAdmin", times["ours"], times["plain"], 1.15)
    locking.break_locks(Lockable)

    for line in (PlainLine, LockableLine):
        wide = line.wide.field.related_model
        wholes = [wide.objects.create() for _ in range(33)]  # One for each round.
        line.objects.bulk_create(line(wide=whole) for whole in wholes for _ in range(100))
    times = medians(30, plain=opener(PlainWide), ours=opener(LockableWide))
    report("200 fields, 100 inline rows / plain ModelAdmin", times["ours"], times["plain"], 1.15)
    locking.break_locks(LockableWide)

    lists = {name: getter(f"/admin/benchmarks/{name}/") for name in ("plain", "lockable")}
    for held in (0, 10):
        for row in Lockable.objects.order_by("-pk")[:held]:
            locking.acquire(row, owner=OWNER)
        times = medians(100, **lists)
        report(
            f"100-row changelist, {held} held / plain ModelAdmin",
            times["lockable"],
            times["plain"],
            1.15,
        )
    locking.release_all(OWNER)
