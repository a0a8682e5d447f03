"""Usage: python -m benchmarks [PART ...]. DATABASE_URL chooses the database server."""

import os
import sys

import django
from django.db import connection
from django.test.utils import setup_databases, teardown_databases

os.environ["DJANGO_SETTINGS_MODULE"] = "benchmarks.settings"
django.setup()

from benchmarks import operations, scale  # noqa: E402
from benchmarks.models import Counted, Lockable, Plain, Versioned  # noqa: E402

PARTS = {
    "leases": operations.leases,
    "saves": operations.saves,
    "exempt": operations.exempt,
    "blocks": operations.blocks,
    "loading": operations.loading,
    "admin": operations.admin_pages,
    "heartbeats": scale.heartbeats,
    "crowded": scale.crowded,
}

if unknown := set(sys.argv[1:]) - set(PARTS):
    sys.exit(f"There is no part {unknown.pop()!r}. Choose from: {', '.join(PARTS)}.")
databases = setup_databases(verbosity=0, interactive=False, serialized_aliases=())
try:
    for model in (Plain, Versioned, Lockable, Counted):
        model.objects.bulk_create(model() for _ in range(10_000))
    Lockable.objects.using("empty").bulk_create(Lockable() for _ in range(10_000))
    print(
        f"{connection.display_name}, Django {django.__version__}, Python {sys.version.split()[0]}"
    )
    for name in sys.argv[1:] or PARTS:
        PARTS[name]()
finally:
    teardown_databases(databases, verbosity=0)
