import pytest

from tests.stress import history
from tests.stress.runs import OPERATIONS, REFUSALS, Run

pytestmark = pytest.mark.django_db(transaction=True)


def test_the_invariants_hold(tmp_path):
    with Run(tmp_path, OPERATIONS) as run:
        assert run.violations() == {}
    assert all(run.saw("error", name) for name in REFUSALS)
    assert all(map(run.saw, ("wrote", "held", "watched", "summed")))


@pytest.mark.parametrize(
    ("guard", "violation"),
    [
        ("leases", "a row changed under another's lease"),
        ("versions", "an acknowledged write was lost"),
        ("fences", "an acknowledged write was lost"),
        ("commits", "an acknowledged write was lost"),
    ],
)
def test_the_checker_fails_without_a_guard(tmp_path, guard, violation):
    with Run(tmp_path, 1600, without=guard) as run:
        assert violation in run.violations()


def test_the_checker_sees_overlaps_totals_stored_refusals_and_strange_errors():
    def held(owner, shared, *span):
        return {"kind": "held", "rows": ["a"], "owner": owner, "shared": shared, "span": list(span)}

    def check(events, counter=0, total=5):
        return list(history.violations(events, {"a": counter}, total, 5, REFUSALS))

    assert check([held(1, True, 0, 3), held(2, True, 1, 2), held(3, False, 3, 4)]) == []
    assert check([held(1, True, 0, 3), held(2, False, 1, 2)]) == ["conflicting leases overlapped"]
    assert check([], total=4) == ["transfers changed their total"]
    assert check([], counter=1) == ["a refused write was stored"]
    assert check([{"kind": "error", "name": "KeyError"}]) == ["an undocumented error escaped"]
