import json
from dataclasses import asdict
from typing import Any

from django.core.management.base import CommandParser
from django.core.serializers.json import DjangoJSONEncoder

from locking.leases.housekeeping import all_live
from locking.management.base import LeaseCommand
from locking.store.records import StoredLease


class Command(LeaseCommand):
    help = "Lists the live leases, oldest first."

    def add_arguments(self, parser: CommandParser) -> None:
        parser.add_argument("--json", action="store_true", help="Print JSON instead of a table.")

    def handle(self, *, database: str, **options: Any) -> None:
        leases = sorted(all_live(database), key=lambda lease: lease.acquired_at)
        if options["json"]:
            self.stdout.write(
                json.dumps(list(map(as_json, leases)), cls=DjangoJSONEncoder, indent=2)
            )
        elif leases:
            self.write_table(leases)
        else:
            self.stdout.write("No live leases.")


def as_json(lease: StoredLease) -> dict[str, Any]:
    return {"model": lease.model, "pk": lease.object_pk, **asdict(lease.holder())}
