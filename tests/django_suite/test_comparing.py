import pytest

from tests.django_suite import comparing
from tests.django_suite.expected import COLUMN, QUERIES, STALE
from tests.django_suite.outcomes import Failure, Outcome

TEST = "app.tests.Case.test_it"
STALE_TEST = STALE.tests[0]
PASSED, SKIPPED = Outcome(ran=True), Outcome()


def failed(kind="AssertionError", message="1 != 2", allowances=()):
    return Outcome(True, [Failure(kind, message)], set(allowances))


SHOWS_VERSION = failed(message="['name', 'version'] != ['name']")


def compare(lockable, *, stock=PASSED, remedied=PASSED, test=TEST):
    return comparing.compare({test: lockable}, {test: stock}, {test: remedied})


def test_a_test_that_passes_unaided_is_the_same():
    comparison = compare(PASSED)
    assert (comparison.same, comparison.is_acceptable) == (1, True)


@pytest.mark.parametrize(
    ("outcome", "reason"),
    [(Outcome(True, [], {QUERIES.title}), QUERIES), (SHOWS_VERSION, COLUMN)],
)
def test_a_rule_explains_a_difference(outcome, reason):
    comparison = compare(outcome)
    assert comparison.listed[reason.title] == {TEST}
    assert comparison.is_acceptable


@pytest.mark.parametrize(
    "outcome",
    [
        failed(),
        failed(allowances=[QUERIES.title]),
        failed("IntegrityError", "NOT NULL constraint failed: version"),
        failed("ObjectOutdated"),
        Outcome(True, [*SHOWS_VERSION.failures, *failed().failures]),
        SKIPPED,
    ],
)
def test_any_other_difference_is_unlisted(outcome):
    comparison = compare(outcome)
    assert list(comparison.unlisted) == [TEST]
    assert not comparison.is_acceptable


@pytest.mark.parametrize("remedied", [failed(), SHOWS_VERSION, SKIPPED])
def test_a_listed_failure_hides_no_later_one(remedied):
    assert list(compare(SHOWS_VERSION, remedied=remedied).unlisted) == [TEST]


def test_what_fails_on_stock_is_no_difference():
    comparison = compare(failed(), stock=failed())
    assert (comparison.failing_on_stock, comparison.is_acceptable) == ([TEST], True)


def test_a_named_conflict_is_counted_against_the_limit(monkeypatch):
    comparison = compare(failed("ObjectOutdated"), test=STALE_TEST)
    assert (comparison.conflicts, comparison.is_acceptable) == ({STALE_TEST}, True)
    monkeypatch.setattr(comparing, "CONFLICT_LIMIT", 1)
    assert not comparison.is_acceptable


def test_a_name_excuses_only_its_own_error_and_only_without_the_remedy():
    conflict = failed("ObjectOutdated")
    assert compare(failed("ObjectDeleted"), test=STALE_TEST).unlisted
    assert compare(conflict, remedied=conflict, test=STALE_TEST).unlisted


def test_a_name_that_no_longer_differs_has_to_go():
    comparison = compare(PASSED, test=STALE_TEST)
    assert comparison.needless == [(STALE_TEST, STALE.title)]
    assert not comparison.is_acceptable
