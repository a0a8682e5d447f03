"""Calls that lock several things cannot deadlock one another."""

import threading
from contextlib import suppress
from enum import Enum

import pytest
from django.db import connection, transaction

import locking
from locking import LockBackendError
from locking.store.rows import _in_order
from tests.connections import (
    TIMEOUT,
    row_locks,
    together,
)
from tests.testapp.models import Account, Doc, Folder, Person, Section, Tag

pytestmark = [pytest.mark.django_db(transaction=True), pytest.mark.usefixtures("long_patience")]


def test_opposite_orders_never_deadlock():
    targets = [Doc.objects.create(), Doc.objects.create(), Account.objects.create(), Section]
    finish_line = threading.Barrier(2)

    def contend(ordered):
        won = 0
        for _ in range(40):
            finish_line.wait(TIMEOUT)
            # In a transaction, where a deadlock could not be retried out of sight.
            with transaction.atomic(), locking.lock(*ordered):
                won += 1
        return won

    assert together(lambda: contend(targets), lambda: contend(targets[::-1])) == [40, 40]


@row_locks
def test_a_callers_own_deadlock_is_a_backend_error():
    rows = [Account.objects.create(), Account.objects.create()]
    halfway = threading.Barrier(2)

    def write(first, second):
        try:
            with transaction.atomic():
                Account.objects.filter(pk=first.pk).update(balance=1)
                halfway.wait(TIMEOUT)
                Account.objects.filter(pk=second.pk).update(balance=1)
        except LockBackendError as error:
            return "deadlock" in str(error.cause).lower()
        return "won"

    assert set(together(lambda: write(*rows), lambda: write(*rows[::-1]))) == {True, "won"}


def crossing(relation):
    """Two rows, each related to its own object, and two calls that swap them."""
    rows = [Doc.objects.create(), Doc.objects.create()]
    objs = [relation.objects.create(), relation.objects.create()]
    for obj, row in zip(objs, rows, strict=True):
        obj.docs.add(row)
    return lambda: objs[0].docs.set([rows[1]]), lambda: objs[1].docs.set([rows[0]])


def befriending():
    first, second = Person.objects.create(), Person.objects.create()
    return lambda: first.friends.add(second), lambda: second.friends.add(first)


def part_and_whole():
    section = Doc.objects.create().sections.create()
    return (
        lambda: Section.objects.update_or_create(pk=section.pk, defaults={"title": "a"}),
        lambda: Section.objects.update(title="b"),
    )


@row_locks
@pytest.mark.parametrize(
    "calls",
    [lambda: crossing(Tag), lambda: crossing(Folder), befriending, part_and_whole],
    ids=["links", "children", "symmetrical links", "update_or_create"],
)
def test_two_calls_that_lock_in_several_steps_never_deadlock(calls):
    both_have_a_row = threading.Barrier(2)

    def pause_after_a_row_lock(execute, sql, *args):
        result = execute(sql, *args)
        if "testapp_" in sql and sql.endswith(" UPDATE"):
            with suppress(threading.BrokenBarrierError):  # The other is rightly waiting for us.
                both_have_a_row.wait(1)
            both_have_a_row.abort()
        return result

    def run(call):
        with connection.execute_wrapper(pause_after_a_row_lock):
            call()
        return "done"

    first, second = calls()
    assert together(lambda: run(first), lambda: run(second)) == ["done", "done"]


def test_keys_that_cannot_be_compared_still_have_one_order():
    spades, clubs = Enum("Suit", ["spades", "clubs"])
    assert _in_order([spades, clubs]) == _in_order([clubs, spades]) == [clubs, spades]
