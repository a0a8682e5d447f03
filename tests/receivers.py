from contextlib import contextmanager, suppress

from django.db import DatabaseError, IntegrityError, connection, transaction

from tests.testapp.models import Tag


@contextmanager
def receiving(signal, receiver, sender):
    signal.connect(receiver, sender=sender)
    try:
        yield
    finally:
        signal.disconnect(receiver, sender=sender)


def swallow_an_orm_error(**kwargs):
    tag = Tag.objects.create()
    with suppress(IntegrityError):
        Tag.objects.create(pk=tag.pk)


def swallow_a_raw_error(**kwargs):
    with suppress(DatabaseError), connection.cursor() as cursor:
        cursor.execute("SELECT * FROM no_such_table")


def roll_back_by_hand(**kwargs):
    with connection.cursor() as cursor:
        cursor.execute("ROLLBACK")


def fail_after_the_commit(**kwargs):
    def enqueue():
        raise ConnectionError("The queue is down.")

    transaction.on_commit(enqueue)
