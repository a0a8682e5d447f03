import json
from dataclasses import asdict
from typing import Any

from django.core.management.base import CommandParser
from django.core.serializers.json import DjangoJSONEncoder

from locking.management import filters
from locking.management.base import LeaseCommand
from locking.store import store_for
from locking.store.records import StoredLease


class Command(LeaseCommand):
    help = "Lists the live leases, oldest first. Given filters, it lists those that match them all."

    def add_arguments(self, parser: CommandParser) -> None:
        filters.add_to(parser)
        parser.add_argument("--json", action="store_true", help="Print JSON instead of a table.")

    def handle(self, *, database: str, **options: Any) -> None:
        leases = filters.select(store_for(database), options)
        if options["json"]:
            self.stdout.write(
                json.dumps(list(map(as_json, leases)), cls=DjangoJSONEncoder, indent=2)
            )
        elif leases:
            self.write_table(leases)
        elif filters.any_given(options):
            self.stdout.write(filters.no_match(options))
        else:
            self.stdout.write("No live leases.")


def as_json(lease: StoredLease) -> dict[str, Any]:
    return {"model": lease.model, "pk": lease.object_pk, **asdict(lease.holder())}
