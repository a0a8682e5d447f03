"""What the three commands share: ``--database``, one-line errors and safe tables."""

from __future__ import annotations

import os
import sys
from collections.abc import Iterable
from functools import partial
from typing import Any, NoReturn

from django.core.exceptions import ImproperlyConfigured
from django.core.management.base import BaseCommand, CommandError, CommandParser
from django.db import Error, connections

from locking.exceptions import LockError
from locking.leases.held import default_alias
from locking.management.arguments import as_text
from locking.store.records import StoredLease, to_datetime


class LeaseCommand(BaseCommand):
    # They run from cron, and when something is already wrong.
    requires_system_checks = ()

    def create_parser(self, prog_name: str, subcommand: str, **kwargs: Any) -> CommandParser:
        parser = super().create_parser(prog_name, subcommand, **kwargs)
        parser.add_argument("--database", help="The database whose leases are meant.")

        def error(message: str) -> NoReturn:  # argparse would print the whole usage first.
            if not parser.called_from_command_line:
                raise CommandError(printable(message))
            self.stderr.write(f"CommandError: {printable(message)}")
            sys.exit(2)

        parser.error = error  # type: ignore[method-assign]
        return parser

    def run_from_argv(self, argv: list[str]) -> None:
        try:
            super().run_from_argv(argv)
            self.stdout.flush()
        except BrokenPipeError:  # As in "list_locks | head". Python would flush again as it exits.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            sys.exit(1)

    def execute(self, *args: Any, **options: Any) -> Any:
        given = options.get("database")
        named = "" if given is None else as_text("database", given).strip()
        alias = options["database"] = named or default_alias()
        if alias not in connections:
            raise CommandError(
                f"There is no database {alias!r}. Choose from: {', '.join(connections)}."
            )
        try:
            return super().execute(*args, **options)
        except (LockError, Error, ImproperlyConfigured) as error:
            raise CommandError(printable(" ".join(str(error).split()))) from error

    def write_table(self, leases: Iterable[StoredLease]) -> None:
        # A stream that takes text as it is, such as StringIO, has no encoding.
        shown = partial(printable, encoding=getattr(self.stdout, "encoding", None) or "utf-8")
        rows = [("MODEL", "KEY", "MODE", "HOLDER", "USER", "ACQUIRED (UTC)", "EXPIRES (UTC)")]
        rows += [
            (
                shown(lease.model),
                "(every row)" if lease.object_pk is None else shown(lease.object_pk),
                "shared" if lease.shared else "exclusive",
                shown(lease.label) or "-",
                shown(lease.user_id or "-"),
                f"{to_datetime(lease.acquired_at):%Y-%m-%d %H:%M:%S}",
                f"{to_datetime(lease.expires_at):%Y-%m-%d %H:%M:%S}",
            )
            for lease in leases
        ]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        for row in rows:
            self.stdout.write("  ".join(map(str.ljust, row, widths)).rstrip())


def printable(text: str, encoding: str = "utf-8") -> str:
    """Escape whatever a terminal would act on instead of showing, or has no way to show."""
    inert = "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)
    return inert.encode(encoding, "backslashreplace").decode(encoding)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
