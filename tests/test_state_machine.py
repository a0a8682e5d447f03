"""Several owners lock, release, lapse, write and delete, against a small reference model."""

import pytest
from django.db import transaction
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, invariant, rule, run_state_machine_as_test

import locking
from locking import LockLost, LockNotAvailable, ObjectDeleted, ObjectOutdated
from locking.models import Lease
from locking.store.records import EPOCH
from tests.testapp.models import Doc, Memo, Report

NAMES = ["a", "b", "c"]
ROWS = [Report, Report, Memo]
# Each target, and the rows that it covers; "Report" and "Memo" stand for their inserts.
COVERS = {0: {0}, 1: {1}, 2: {2}, Report: {0, 1, "Report"}, Memo: {2, "Memo"}}
COVERS[Doc] = COVERS[Report] | COVERS[Memo]

names, rows, targets = map(st.sampled_from, (NAMES, [0, 1, 2], [0, 1, 2, *COVERS]))


class Editors(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self.atomic = transaction.atomic()
        self.atomic.__enter__()
        self.owners = {name: locking.Owner(label=name) for name in NAMES}
        self.keys = [model.objects.create().pk for model in ROWS]
        self.copies = {
            (name, row): ROWS[row].objects.get(pk=key)
            for name in NAMES
            for row, key in enumerate(self.keys)
        }
        # The reference: live leases, the count in each row that exists, and who has read what.
        self.leases = set()
        self.counts = dict.fromkeys(range(len(ROWS)), 0)
        self.current = set(self.copies)

    def teardown(self):
        transaction.set_rollback(True)
        self.atomic.__exit__(None, None, None)

    def target(self, name, target):
        return self.copies.get((name, target), target)

    def covered(self, target):
        gone = set(range(len(ROWS))) - set(self.counts)
        return COVERS[target] - gone

    def refusal(self, name, named, shared=False):
        own_rows = [target for target in named if isinstance(target, int)]
        if any(row not in self.counts for row in own_rows):
            return ObjectDeleted
        wanted = set().union(*map(self.covered, named))
        for holder, target, held_shared in self.leases:
            # A lease on a row that is gone is still one on the root table.
            reaches = self.covered(target) & wanted or Doc in named
            if holder != name and reaches and not (shared and held_shared):
                return LockNotAvailable
        if any((name, row) not in self.current for row in own_rows):
            return ObjectOutdated
        return None

    def happens(self, refusal, action):
        if refusal:
            with pytest.raises(refusal):
                action()
        else:
            action()
        return not refusal

    @rule(name=names, named=st.lists(targets, min_size=1, max_size=2), shared=st.booleans())
    def acquire(self, name, named, shared):
        actual = [self.target(name, target) for target in named]
        if self.happens(
            self.refusal(name, named, shared),
            lambda: locking.acquire(*actual, owner=self.owners[name], shared=shared),
        ):
            kept = [t for t in named if not (Doc in named and t in (Report, Memo))]
            self.leases |= {(name, target, shared) for target in kept}

    @rule(name=names, held=targets)
    def release(self, name, held):
        locking.release(self.target(name, held), owner=self.owners[name])
        self.leases -= {(name, held, False), (name, held, True)}

    @rule(name=names, held=targets)
    def renew(self, name, held):
        live = self.leases & {(name, held, False), (name, held, True)}
        self.happens(
            None if live else LockLost,
            lambda: locking.renew(self.target(name, held), owner=self.owners[name]),
        )

    @rule(name=names)
    def lapse(self, name):
        Lease.objects.filter(label=name).update(expires_at=EPOCH)
        self.leases = {lease for lease in self.leases if lease[0] != name}

    @rule(name=names, row=rows)
    def read(self, name, row):
        if row in self.counts:
            self.copies[name, row] = ROWS[row].objects.get(pk=self.keys[row])
            self.current.add((name, row))

    @rule(name=names, row=rows)
    def write(self, name, row):
        copy = self.copies[name, row]
        copy.count += 1
        with locking.acting_as(self.owners[name]):
            if self.happens(self.refusal(name, [row]), copy.save):
                self.counts[row] += 1
                self.current -= {(other, row) for other in NAMES if other != name}
            else:
                copy.count -= 1

    @rule(name=names, row=rows)
    def delete(self, name, row):
        refusal = self.refusal(name, [row])
        copy = self.copies[name, row]
        with locking.acting_as(self.owners[name]):
            if copy.pk is not None and self.happens(refusal, copy.delete):
                del self.counts[row]

    @invariant()
    def no_write_is_lost(self):
        stored = dict(Doc.objects.values_list("pk", "count"))
        assert stored == {self.keys[row]: count for row, count in self.counts.items()}

    @invariant()
    def holders_match(self):
        for row in self.counts:
            expected = {name for name, target, _ in self.leases if row in COVERS[target]}
            assert {h.label for h in locking.holders(self.copies["a", row])} == expected


@pytest.mark.django_db
def test_the_store_behaves_like_the_reference_model():
    options = settings(
        max_examples=40, stateful_step_count=25, deadline=None, derandomize=True, database=None
    )
    run_state_machine_as_test(Editors, settings=options)
