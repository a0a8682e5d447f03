"""Single operations, each beside what it is compared with."""

import time
from contextlib import nullcontext

from django.contrib.auth.models import User
from django.db import connection, transaction
from django.test import Client
from django.test.utils import CaptureQueriesContext

import locking
from benchmarks.models import BareLock, Lockable, Plain, Versioned
from benchmarks.timing import medians, report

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
    report("acquire + release / bare upsert + delete", times["ours"], times["bare"], 1.5)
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
    report("guarded save / django-concurrency save", times["ours"], times["versioned"], 1.8)
    report("guarded save / plain save", times["ours"], times["plain"])
    with locking.lock(lockable):
        times = medians(1000, versioned=versioned.save, ours=lockable.save)
    report("fenced save, in lock() / django-concurrency save", times["ours"], times["versioned"])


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
        before, large, after = (each_save(count, around) for count in (300, 10_000, 300))
        report(f"a save in {name}, of 10,000 rows / of 300", large, (before + after) / 2)


def loading():
    with locking.UnitOfWork() as work:  # Having used one must not slow down the rest.
        work.get(Lockable, pk=Lockable.objects.first().pk)
    times = medians(
        60, plain=lambda: list(Plain.objects.all()), ours=lambda: list(Lockable.objects.all())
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
