from typing import Any

from django.core.management.base import CommandParser

from locking.leases.housekeeping import clear_stale
from locking.management.base import LeaseCommand, counted


class Command(LeaseCommand):
    help = "Removes expired leases, and those whose row or model is gone."

    def add_arguments(self, parser: CommandParser) -> None:
        parser.add_argument("--dry-run", action="store_true", help="Count, but remove nothing.")

    def handle(self, *, database: str, dry_run: bool, verbosity: int, **options: Any) -> None:
        show_progress = verbosity > 0 and self.stderr.isatty()
        examined = expired = orphaned = 0
        for page in clear_stale(database, dry_run=dry_run):
            examined += page.examined
            expired += page.expired
            orphaned += page.orphaned
            if show_progress:
                self.stderr.write(f"\rExamined {counted(examined, 'lease')}", str, ending="")
                self.stderr.flush()
        if show_progress and examined:
            self.stderr.write("", str)
        if verbosity > 0:
            self.stdout.write(
                f"{'Would remove' if dry_run else 'Removed'} {counted(expired, 'expired lease')} "
                f"and {counted(orphaned, 'orphaned lease')}, of {examined:,} examined."
            )
