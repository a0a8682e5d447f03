"""What a run of Django's tests hands back to the comparison."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class Failure:
    kind: str
    message: str
    traceback: str = ""


@dataclass
class Outcome:
    ran: bool = False
    # A test has several if its subtests fail.
    failures: list[Failure] = field(default_factory=list)
    # The reasons for which the test was let go on, where it would have failed.
    allowances: set[str] = field(default_factory=set)

    @property
    def passed(self):
        return self.ran and not self.failures
