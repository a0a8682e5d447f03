"""How our statements run on the caller's connection: transactions, waits and errors."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from operator import attrgetter, methodcaller
from typing import Any, Literal

from django.db import Error, IntegrityError, InterfaceError, OperationalError, transaction
from django.db.backends.base.base import BaseDatabaseWrapper

from locking.exceptions import LockBackendError, LockError, LockNotAvailable
from locking.rows.tables import Table
from locking.store.transactions import Watch, hooks_last, take_hooks

READ_COMMITTED = "read committed"

LockMode = Literal["share", "update"]


class Busy(LockNotAvailable):
    """The wait for somebody's open transaction ran out. Callers add what was asked for."""


class Executor(ABC):
    def __init__(self, connection: BaseDatabaseWrapper) -> None:
        self.connection = connection
        self.using = connection.alias
        # Whether the statements that run now wait no longer than LOCKING_BUSY_TIMEOUT.
        self.bounded = False
        # The transaction's, as the gates found it.
        self.isolation = READ_COMMITTED

    # What each database does in its own way

    @abstractmethod
    def take_gates(self, modes: Mapping[Table, LockMode]) -> AbstractContextManager[None]:
        """See ``gates()``. This also notes the isolation level."""

    @abstractmethod
    def snapshot(self) -> AbstractContextManager[None]:
        """Run the block in a read-only transaction that sees one moment."""

    @abstractmethod
    def is_busy(self, error: Error) -> bool:
        """Whether the error says that a wait for a lock ran out."""

    @abstractmethod
    def is_open(self) -> bool:
        """Whether the database still has a transaction open, whatever Django believes."""

    def is_aborted(self) -> bool:
        """Whether the open transaction can only be rolled back. This must cost no query."""
        return False

    def begin(self) -> None:  # noqa: B027
        """Do what has to come first in a transaction of ours."""

    def open_now(self) -> None:  # noqa: B027
        """Make ``is_open()`` true, before a project's code runs the first statement."""

    def impatience(self) -> AbstractContextManager[None]:
        """Bound the wait to begin a transaction, where there is one."""
        return nullcontext()

    @abstractmethod
    def bounding_one_statement(self) -> AbstractContextManager[None]:
        """Bound the wait of the block's UPDATE or DELETE of leases, with no further statement."""

    def is_deadlock(self, error: BaseException) -> bool:
        return False

    def can_wait(self) -> bool:
        """Whether another owner's release could become visible to a caller that polls."""
        return True

    def isolation_level(self) -> str:
        """Ask for the connection's isolation level, where there is a choice."""
        raise NotImplementedError

    # Transactions and errors

    def in_transaction(self) -> bool:
        connection = self.connection
        if connection.connection is None:
            return not connection.settings_dict["AUTOCOMMIT"]
        return connection.in_atomic_block or not connection.autocommit

    @contextmanager
    def transaction(self, *, impatient: bool = False) -> Iterator[None]:
        """Begin a transaction, or a savepoint so that a refusal leaves the caller's usable.

        Unless it raises, all that the block wrote is kept.
        """
        connection, commits = self.connection, not self.in_transaction()
        if not commits and not any(isinstance(w, Watch) for w in connection.execute_wrappers):
            connection.validate_no_broken_transaction()  # Broken before us: Django says so.
        watch = Watch(connection, commits, self.is_aborted, self.is_open)
        with hooks_last(connection) as due, self.impatience() if impatient else nullcontext():
            try:
                with transaction.atomic(using=self.using), connection.execute_wrapper(watch):
                    self.begin()
                    try:
                        yield
                    except (OperationalError, InterfaceError) as error:
                        # Never Busy: a wait outside the gates is the project's own, as is NOWAIT.
                        if isinstance(error, LockError):
                            raise
                        raise LockBackendError(error) from error
                    watch.require_intact()
                    hooks = take_hooks(connection) if commits else []
            except LockError:
                raise
            except (OperationalError, InterfaceError) as error:
                raise self.translate(error) from error
            due += hooks

    def atomic_for_readers(self) -> AbstractContextManager[object]:
        """A plain ``atomic()``, which keeps nobody waiting unless the block does write."""
        return transaction.atomic(using=self.using)

    def in_callers_transaction(self) -> bool:
        """Whether a transaction is open that we did not begin, and will not end."""
        return self.in_transaction() and not any(
            isinstance(wrapper, Watch) and wrapper.commits
            for wrapper in self.connection.execute_wrappers
        )

    @contextmanager
    def gates(self, modes: Mapping[Table, LockMode]) -> Iterator[None]:
        """Take the gates until the transaction ends, and bound the block's waits for locks."""
        before, self.bounded = self.bounded, True
        try:
            with self.take_gates(modes):
                yield
        except OperationalError as error:  # From a query of the ORM's.
            if not self.is_busy(error):
                raise
            raise Busy from error
        finally:
            self.bounded = before

    @contextmanager
    def briefly(self, *, one_statement: bool = False) -> Iterator[None]:
        """Change leases, all or none. If a wait runs out, the caller's transaction stays usable."""
        if self.bounded:
            yield
        elif one_statement:
            with self.bounding_one_statement():
                yield
        else:
            with self.transaction(impatient=True), self.gates({}):
                yield

    def require_read_committed(self) -> None:
        if self.isolation != READ_COMMITTED:
            raise transaction.TransactionManagementError(
                f"This transaction's isolation level is {self.isolation}, under which a lease can "
                "go unseen. Write and take leases under read committed. For consistent reads, use "
                "locking.snapshot()."
            )

    def translate(self, error: Error) -> LockError:
        return Busy() if self.is_busy(error) else LockBackendError(error)

    def query(self, sql: str, params: Sequence[Any] = ()) -> Sequence[Sequence[Any]]:
        return self.run(sql, params, methodcaller("fetchall"))  # type: ignore[no-any-return]

    def execute(self, sql: str, params: Sequence[Any] = ()) -> int:
        """Run a statement, and return the number of rows that it changed."""
        return self.run(sql, params, attrgetter("rowcount"))  # type: ignore[no-any-return]

    def run(self, sql: str, params: Sequence[Any], read: Callable[[Any], Any]) -> Any:
        try:
            with self.connection.cursor() as cursor:
                # Without parameters, the driver leaves a doubled percent sign in a name as it is.
                cursor.execute(sql if params else sql.replace("%%", "%"), params or None)
                return read(cursor)
        except (IntegrityError, LockError, transaction.TransactionManagementError):
            raise
        except Error as error:
            raise self.translate(error) from error
