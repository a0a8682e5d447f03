from typing import Any

from django.core.management.base import CommandError, CommandParser

from locking.leases.inspecting import break_leases
from locking.management import arguments, filters
from locking.management.base import LeaseCommand, counted
from locking.store import store_for
from locking.store.records import StoredLease

SHOWN_BEFORE_ASKING = 50


class Command(LeaseCommand):
    help = "Removes live leases. Given several filters, it removes those that match them all."

    def add_arguments(self, parser: CommandParser) -> None:
        filters.add_to(parser)
        parser.add_argument("--by", metavar="USER", help="Your username, for the admin's history.")
        parser.add_argument("--dry-run", action="store_true", help="List them, but break none.")
        parser.add_argument(
            "--no-input",
            "--noinput",
            action="store_false",
            dest="interactive",
            help="Do not ask for confirmation.",
        )

    def handle(self, *, database: str, interactive: bool, dry_run: bool, **options: Any) -> None:
        if not (options["all"] or filters.any_given(options)):
            raise CommandError(filters.EITHER)
        by, store = find_actor(options["by"]), store_for(database)
        leases = filters.select(store, options)
        if not leases:
            self.stdout.write(filters.no_match(options))
        elif dry_run:
            self.write_table(leases)
            self.stdout.write(f"Would break {counted(len(leases), 'lease')}.")
        elif interactive and not self.confirm(leases):
            raise CommandError("Cancelled. No lease was broken.")
        else:
            self.stdout.write(f"Broke {counted(break_leases(store, leases, by), 'lease')}.")

    def confirm(self, leases: list[StoredLease]) -> bool:
        self.write_table(leases[:SHOWN_BEFORE_ASKING])
        if len(leases) > SHOWN_BEFORE_ASKING:
            self.stdout.write(f"... and {len(leases) - SHOWN_BEFORE_ASKING:,} more.")
        try:
            answer = input(f"Break {counted(len(leases), 'lease')}? [y/N] ")
        except (EOFError, OSError, RuntimeError):  # The last two if stdin is closed.
            raise CommandError("Nobody answered. To go ahead unasked, pass --no-input.") from None
        except (KeyboardInterrupt, UnicodeError):
            return False
        return answer.strip().lower() in {"y", "yes"}


def find_actor(value: object) -> object:
    if value is None:
        return "the break_locks command"
    text = arguments.as_text("by", value)
    if user := arguments.find_user(text):
        return user
    raise CommandError(f"--by {text!r} is neither the username nor the key of one user.")
