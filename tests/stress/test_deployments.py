"""The same invariants over HTTP, against the demo's API as it would be deployed."""

import random
import time
from contextlib import ExitStack, contextmanager, suppress
from functools import partial

import pytest
import requests

from locking.models import Lease
from registry.models import Organization, Service
from tests.connections import start
from tests.servers import Server
from tests.stress import history
from tests.stress.runs import FEWER, SEED
from tests.stress.services import pgbouncer
from tests.users import PASSWORD, make_user

pytestmark = [
    pytest.mark.django_db(transaction=True),
    pytest.mark.only_on("postgresql"),
]

CLIENTS, TTL = 6, 30


class Refused(Exception):
    pass


class Client:
    """Keeps a counter in each service's description, and a balance in each organization's."""

    def __init__(self, number, urls, folder, services, organizations):
        self.urls, self.services, self.organizations = urls, services, organizations
        self.random = random.Random(f"{SEED}/{number}")
        self.recorder = history.Recorder(folder / f"{number}.jsonl")
        self.auth = make_user(f"Client{number}", without=()).username, PASSWORD

    def run(self):
        steps = (
            [self.increment] * 3 + [self.increment_under_a_lease] * 2 + [self.watch, self.transfer]
        )
        with requests.Session() as self.session:
            self.session.auth, self.session.trust_env = self.auth, False
            for _ in range(FEWER // 3 // CLIENTS):
                self.recorder.note("operation")
                with suppress(Refused):
                    self.random.choice(steps)(self.random.choice(self.services))

    def call(self, method, path, body=None, **headers):
        # Each request goes to whichever server, as behind a load balancer.
        url = f"{self.random.choice(self.urls)}/api/{path}"
        headers = {name.replace("_", "-"): value for name, value in headers.items()}
        response = self.session.request(method, url, json=body, headers=headers, timeout=60)
        if not response.ok:
            self.recorder.note("error", name=response.status_code)
            raise Refused
        return response.json() if response.content else None

    @contextmanager
    def holding(self, path, rows, shared):
        asked_at = time.monotonic()
        token = self.call("POST", f"{path}/lock/", {"shared": shared, "ttl": TTL})["token"]
        try:
            with self.recorder.holding(rows, token, shared, asked_at, TTL):
                yield token
        finally:
            self.call("DELETE", f"{path}/lock/", lock_token=token)

    def increment(self, key, token=None):
        row = self.call("GET", f"services/{key}/")
        # Under a lease the version is not checked, so that the lease alone protects the counter.
        headers = (
            {"if_match": "*", "lock_token": token} if token else {"if_match": str(row["version"])}
        )
        body = {"description": int(row["description"]) + 1}
        with self.recorder.writing([key], [key], token, Refused):
            self.call("PATCH", f"services/{key}/?keep_lock=true", body, **headers)

    def increment_under_a_lease(self, key):
        with self.holding(f"services/{key}", [key], shared=False) as token:
            self.increment(key, token)

    def watch(self, key):
        path, rows = self.random.choice([(f"services/{key}", [key]), ("services/-", self.services)])
        with self.holding(path, rows, shared=self.random.random() < 0.5):
            before, after = (self.call("GET", f"services/{key}/") for _ in range(2))
            self.recorder.note("watched", before=before, after=after)

    def transfer(self, key):
        items = []
        for organization, amount in zip(
            self.random.sample(self.organizations, 2), (-7, 7), strict=True
        ):
            row = self.call("GET", f"organizations/{organization}/")
            data = {"description": int(row["description"]) + amount}
            items.append({"op": "update", "id": row["id"], "version": row["version"], "data": data})
        self.call("POST", "organizations/-/batch/", items)


@pytest.mark.parametrize("deployment", ["two gunicorns and PgBouncer", "ASGI"])
def test_the_invariants_hold_over_http(tmp_path, deployment):
    organizations = [Organization.objects.create(description="100") for _ in range(3)]
    services = [Service.objects.create(description="0", organization=o) for o in organizations]
    keys = [[str(row.pk) for row in rows] for rows in (services, organizations)]
    server = partial(Server, DEBUG=False)
    with ExitStack() as stack:
        if deployment == "ASGI":
            servers = [server(asgi=True)]
        else:
            pooled = {"DATABASE_URL": stack.enter_context(pgbouncer())}
            servers = [server(workers=2, environment=pooled) for _ in range(2)]
        urls = [stack.enter_context(each).url for each in servers]
        clients = [Client(number, urls, tmp_path, *keys) for number in range(CLIENTS)]
        for future in [start(client.run) for client in clients]:
            future.result()

    events = history.read(tmp_path)
    print("\n" + history.summary(events))
    counters = {str(service.pk): int(service.description) for service in Service.objects.all()}
    total = sum(int(organization.description) for organization in Organization.objects.all())
    assert history.violations(events, counters, total, 300, {409, 412, 423}) == {}
    assert sum(counters.values()) > 0
    assert not Lease.objects.exists()
