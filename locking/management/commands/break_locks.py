from typing import Any

from django.core.management.base import CommandError, CommandParser

from locking.leases.housekeeping import all_live
from locking.leases.inspecting import break_leases, leases_within
from locking.management import arguments
from locking.management.base import LeaseCommand, counted
from locking.rows.targets import Selection
from locking.store import store_for
from locking.store.base import Store
from locking.store.coverage import Affected
from locking.store.records import StoredLease
from locking.store.rows import read_states

FILTERS = ("model", "pk", "user", "older_than")
SHOWN_BEFORE_ASKING = 50


class Command(LeaseCommand):
    help = "Removes live leases. Given several filters, it removes those that match them all."

    def add_arguments(self, parser: CommandParser) -> None:
        parser.add_argument("--model", help="Leases on this model (app_label.Model) or its rows.")
        parser.add_argument("--pk", action="append", help="With --model, a row. May be repeated.")
        parser.add_argument("--user", help="Leases of the user with this username or key.")
        parser.add_argument("--older-than", metavar="AGE", help="Held for longer than, say, 2h.")
        parser.add_argument("--all", action="store_true", help="Every live lease.")
        parser.add_argument(
            "--no-input",
            "--noinput",
            action="store_false",
            dest="interactive",
            help="Do not ask for confirmation.",
        )

    def handle(self, *, database: str, interactive: bool, **options: Any) -> None:
        filtered = any(options[name] is not None for name in FILTERS)
        if filtered == options["all"]:
            raise CommandError("Give either --all, or any of --model, --pk, --user, --older-than.")
        if options["pk"] is not None and options["model"] is None:
            raise CommandError("--pk needs --model.")
        store = store_for(database)
        leases = sorted(select(store, options), key=lambda lease: lease.acquired_at)
        if not leases:
            hint = " For a model-wide lease, leave --pk out." if options["pk"] else ""
            self.stdout.write(f"No live lease matches.{hint}")
        elif interactive and not self.confirm(leases):
            raise CommandError("Cancelled. No lease was broken.")
        else:
            count = break_leases(store, leases, by="the break_locks command")
            self.stdout.write(f"Broke {counted(count, 'lease')}.")

    def confirm(self, leases: list[StoredLease]) -> bool:
        self.write_table(leases[:SHOWN_BEFORE_ASKING])
        if len(leases) > SHOWN_BEFORE_ASKING:
            self.stdout.write(f"... and {len(leases) - SHOWN_BEFORE_ASKING:,} more.")
        try:
            answer = input(f"Break {counted(len(leases), 'lease')}? [y/N] ")
        except EOFError:
            raise CommandError("Nobody answered. To go ahead unasked, pass --no-input.") from None
        except KeyboardInterrupt:
            return False
        return answer.strip().lower() in {"y", "yes"}


def select(store: Store, options: dict[str, Any]) -> list[StoredLease]:
    age = None if options["older_than"] is None else arguments.parse_age(options["older_than"])
    user = None if options["user"] is None else arguments.find_user(options["user"])
    if options["model"] is None:
        leases = list(all_live(store.using))
    else:
        model = arguments.find_model(options["model"])
        leases = leases_within(store, Selection([model], store.using))
        if (keys := options["pk"]) is not None:
            keys = keys if isinstance(keys, list | tuple) else [keys]  # From call_command().
            rows = [row for key in keys for row in arguments.find_rows(model, str(key))]
            targets = Affected(rows, read_states(store, rows)).digests
            leases = [lease for lease in leases if lease.target in targets]
    now = store.now()
    return [
        lease
        for lease in leases
        if (user is None or lease.user_id == user)
        and (age is None or now - lease.acquired_at >= age * 1_000_000)
    ]
