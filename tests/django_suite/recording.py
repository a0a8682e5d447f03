"""The test runner inside Django's process. It writes down how each test ended."""

import gc
import pickle
import re
import traceback
import unittest
from functools import partial

from django.core import checks
from django.core.management.base import SystemCheckError
from django.test.runner import DiscoverRunner
from django.test.utils import iter_test_cases

from tests.django_suite import allowances, remedies
from tests.django_suite.apps import LEFT_OUT
from tests.django_suite.outcomes import Failure, Outcome
from tests.django_suite.runs import current_plan


class Result(unittest.TextTestResult):
    def __init__(self, outcomes, *args, **kwargs):
        super().__init__(*args, **kwargs)
        self.outcomes = outcomes
        self.just_failed = False

    def startTest(self, test):  # noqa: N802
        if self.just_failed:
            # The receivers that a failed test did not disconnect live until it is collected.
            gc.collect()
            self.just_failed = False
        super().startTest(test)
        self.outcomes[test.id()].ran = True
        allowances.made.clear()

    def stopTest(self, test):  # noqa: N802
        super().stopTest(test)
        self.outcomes[test.id()].allowances |= allowances.made

    def addSkip(self, test, reason):  # noqa: N802
        super().addSkip(test, reason)
        if test.id() in self.outcomes:  # Not a subtest or a whole class.
            self.outcomes[test.id()].ran = False

    def addError(self, test, err):  # noqa: N802
        super().addError(test, err)
        self.record(test, err[1])

    def addFailure(self, test, err):  # noqa: N802
        super().addFailure(test, err)
        self.record(test, err[1])

    def addSubTest(self, test, subtest, err):  # noqa: N802
        super().addSubTest(test, subtest, err)
        if err:
            self.record(test, err[1])

    def addUnexpectedSuccess(self, test):  # noqa: N802
        super().addUnexpectedSuccess(test)
        self.record(test, AssertionError("It passed, though it is expected to fail."))

    def record(self, test, error):
        self.just_failed = True
        failure = Failure(
            type(error).__name__, str(error), "".join(traceback.format_tb(error.__traceback__))
        )
        # A failure in "setUpClass (app.tests.Case)" is that of each test in the class.
        group = re.fullmatch(r"\w+ \((.+)\)", test.id())
        names = [n for n in self.outcomes if n.startswith(f"{group[1]}.")] if group else [test.id()]
        for name in names:
            self.outcomes[name].failures.append(failure)


class Runner(DiscoverRunner):
    def __init__(self, **kwargs):
        super().__init__(**kwargs)
        self.plan = current_plan()
        self.outcomes = {}
        if self.plan.mode == "remedied":
            remedies.hide_version()

    def build_suite(self, *args, **kwargs):
        tests = list(iter_test_cases(super().build_suite(*args, **kwargs)))
        if self.test_loader.errors:  # Or the module's tests would be missed by every run.
            raise ImportError("\n".join(self.test_loader.errors))
        tests = [test for test in tests if test.id() not in LEFT_OUT]
        if self.plan.only is not None:
            tests = [test for test in tests if test.id() in self.plan.only]
        self.outcomes.update((test.id(), Outcome()) for test in tests)
        return self.test_suite(tests)

    def run_checks(self, databases):
        if self.plan.mode == "lockable":
            errors = [str(m) for m in checks.run_checks(databases=databases) if m.is_serious()]
            if errors:
                raise SystemCheckError("\n".join(errors))

    def get_resultclass(self):
        return partial(Result, self.outcomes)

    def run_suite(self, suite, **kwargs):
        if self.plan.mode != "stock":
            allowances.install()
        for test in suite:
            test.maxDiff = None  # So that a message shows what differs.
            if self.plan.mode == "remedied":
                remedies.allow_overwriting(test)
        gc.freeze()  # Or each collection would go through a thousand models.
        result = super().run_suite(suite, **kwargs)
        self.plan.results.write_bytes(pickle.dumps(self.outcomes))
        return result
