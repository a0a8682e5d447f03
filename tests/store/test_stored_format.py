"""Old and new code share one lease table during a deploy, so these values may never change."""

from datetime import datetime, timedelta, timezone
from decimal import Decimal
from uuid import UUID

import pytest

from locking import Owner
from locking.models import Gate
from locking.rows.tables import table_of
from locking.store.records import Subject
from tests.testapp.models import Doc, Page, Reading, Report, Ticket

NOON = datetime(2030, 1, 1, 13, tzinfo=timezone(timedelta(hours=1)))


@pytest.mark.parametrize(
    ("model", "key", "text", "target"),
    [
        (Doc, 7, "7", 6746308276971233918),
        (Report, "7", "7", 6746308276971233918),
        (Ticket, UUID(int=7), "00000000-0000-0000-0000-000000000007", 2105018724775206879),
        (Page, "café", "café", 2122339907599095911),
        (
            Reading,
            (NOON, Decimal("1.50")),
            '["2030-01-01 12:00:00+00:00", "1.5"]',
            302948516256916175,
        ),
    ],
)
def test_a_row(model, key, text, target):
    subject = Subject.on_row(table_of(model).row(key), model)
    assert (subject.object_pk, subject.target, subject.exclusive_id) == (text, target, target)


def test_a_model_and_its_gate():
    subject = Subject.on_model(Report)
    assert (subject.exclusive_id, subject.target) == (3918063807512301262, 2837028717772871416)
    assert str(Gate(table_of(Report).digest)) == str(subject.target)


def test_an_owner_and_its_shared_lease():
    owner = Owner(token="an example")
    assert owner.digest == "b7bc588fcf3732efff2e3b5bc2c26928"
    assert Subject.on_model(Report).lease_id(owner.digest, shared=True) == 4405654920358182368
