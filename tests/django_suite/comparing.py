"""Gives each difference from stock its reasons, and finds those that have none."""

from collections import defaultdict
from dataclasses import dataclass, field

from tests.django_suite.expected import (
    COLUMN,
    CONFLICT_LIMIT,
    CONFLICTS,
    OVERWRITES,
    REASONS,
    short_name,
)
from tests.django_suite.outcomes import Failure

NOT_RUN = Failure("NotRun", "It was skipped, or never started.")


@dataclass
class Comparison:
    same: int = 0
    # Tests by the title of their reason. A test can have several.
    listed: dict[str, set[str]] = field(default_factory=lambda: defaultdict(set))
    unlisted: dict[str, Failure] = field(default_factory=dict)
    # Names on the list, each with its reason's title, whose tests do not differ for that reason.
    needless: list[tuple[str, str]] = field(default_factory=list)
    failing_on_stock: list[str] = field(default_factory=list)

    @property
    def explained(self):
        return set().union(*self.listed.values())

    @property
    def conflicts(self):
        return set().union(*(self.listed[reason.title] for reason in CONFLICTS))

    @property
    def is_acceptable(self):
        return not self.unlisted and not self.needless and len(self.conflicts) < CONFLICT_LIMIT


def compare(lockable, stock, remedied):
    """``stock`` needs only the tests that did not pass, and ``remedied`` those that failed."""
    comparison = Comparison()
    for test, outcome in lockable.items():
        if outcome.passed:
            titles, unexplained = outcome.allowances, None
        elif test not in stock or stock[test].passed:
            titles, unexplained = explain(test, outcome, remedied.get(test))
        else:
            if stock[test].failures:
                comparison.failing_on_stock.append(test)
            continue
        if unexplained:
            comparison.unlisted[test] = unexplained
        elif not titles:
            comparison.same += 1
        else:
            for title in titles:
                comparison.listed[title].add(test)
    comparison.needless = list(needless_names(comparison, lockable))
    return comparison


def explain(test, outcome, remedied):
    """Return the titles of the test's reasons, and the first failure that has no reason."""
    if not outcome.failures or remedied is None or not (remedied.ran or remedied.failures):
        return set(), next(iter(outcome.failures), NOT_RUN)
    titles = outcome.allowances | remedied.allowances
    for failure in outcome.failures:
        shows_version = failure.kind == "AssertionError" and "version" in failure.message
        reason = naming(test, failure) or (COLUMN if shows_version else None)
        if reason is None:
            return titles, failure
        titles.add(reason.title)
    for failure in remedied.failures:
        reason = naming(test, failure)
        if reason is None or reason in OVERWRITES:
            note = f"With the listed causes taken away: {failure.message}"
            return titles, Failure(failure.kind, note, failure.traceback)
        titles.add(reason.title)
    return titles, None


def naming(test, failure):
    return next((r for r in REASONS if r.names(test) and failure.kind in r.errors), None)


def needless_names(comparison, lockable):
    apps = {test.split(".")[0] for test in lockable}
    for reason in REASONS:
        failed = {test for test in comparison.listed[reason.title] if lockable[test].failures}
        used = {short_name(test) for test in (*failed, *comparison.unlisted)}
        for name in reason.tests:
            if name not in used and name.split(".")[0] in apps:
                yield name, reason.title
