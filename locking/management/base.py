"""What the three commands share: ``--database``, one-line errors and safe tables."""

from __future__ import annotations

import sys
from collections.abc import Iterable
from typing import Any, NoReturn

from django.core.management.base import BaseCommand, CommandError, CommandParser
from django.db import connections

from locking.exceptions import LockError
from locking.leases.held import default_alias
from locking.store.records import StoredLease, to_datetime


class LeaseCommand(BaseCommand):
    # They run from cron, and when something is already wrong.
    requires_system_checks = ()

    def create_parser(self, prog_name: str, subcommand: str, **kwargs: Any) -> CommandParser:
        parser = super().create_parser(prog_name, subcommand, **kwargs)
        parser.add_argument(
            "--database", type=str.strip, help="The database whose leases are meant."
        )

        def error(message: str) -> NoReturn:  # argparse would print the whole usage first.
            if not parser.called_from_command_line:
                raise CommandError(printable(message))
            self.stderr.write(f"CommandError: {printable(message)}")
            sys.exit(2)

        parser.error = error  # type: ignore[method-assign]
        return parser

    def execute(self, *args: Any, **options: Any) -> Any:
        alias = options["database"] = options.get("database") or default_alias()
        if alias not in connections:
            raise CommandError(
                f"There is no database {alias!r}. Choose from: {', '.join(connections)}."
            )
        try:
            return super().execute(*args, **options)
        except LockError as error:
            raise CommandError(printable(" ".join(str(error).split()))) from error

    def write_table(self, leases: Iterable[StoredLease]) -> None:
        rows = [("MODEL", "KEY", "MODE", "HOLDER", "USER", "ACQUIRED (UTC)", "EXPIRES (UTC)")]
        rows += [
            (
                printable(lease.model),
                "(every row)" if lease.object_pk is None else printable(lease.object_pk),
                "shared" if lease.shared else "exclusive",
                printable(lease.label) or "-",
                printable(lease.user_id or "-"),
                f"{to_datetime(lease.acquired_at):%Y-%m-%d %H:%M:%S}",
                f"{to_datetime(lease.expires_at):%Y-%m-%d %H:%M:%S}",
            )
            for lease in leases
        ]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        for row in rows:
            self.stdout.write("  ".join(map(str.ljust, row, widths)).rstrip())


def printable(text: str) -> str:
    """Escape whatever a terminal would act on instead of showing."""
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
