"""Eight real HTTP clients share one counter."""

import time

import pytest
import requests

from tests.connections import together
from tests.middleware.urls import MIDDLEWARE
from tests.servers import Server
from tests.testapp.models import Account
from tests.users import PASSWORD, make_user

CLIENTS, INCREMENTS, MAX_TRIES = 8, 50, 2000

pytestmark = [pytest.mark.django_db(transaction=True), pytest.mark.only_on("postgresql")]


def by_if_match(session, url):
    read = session.get(url)
    row, tag = read.json(), read.headers["ETag"]
    for _ in range(MAX_TRIES):
        answer = session.patch(url, json={"balance": row["balance"] + 1}, headers={"If-Match": tag})
        if answer.status_code == 200:
            return
        assert answer.status_code == 412
        row, tag = answer.json()["current"], answer.headers["ETag"]
    raise AssertionError("It never got its turn.")


def by_lease(session, url):
    for _ in range(MAX_TRIES):
        granted = session.post(url + "lock/")
        if granted.status_code == 201:
            # With * the version is not checked, so only the lease protects the counter.
            headers = {"If-Match": "*", "Lock-Token": granted.json()["token"]}
            body = {"balance": session.get(url).json()["balance"] + 1}
            assert session.patch(url, json=body, headers=headers).status_code == 200
            return
        assert granted.status_code == 423
        time.sleep(0.05)
    raise AssertionError("It never got its turn.")


@pytest.mark.parametrize("increment", [by_if_match, by_lease])
def test_the_counter_ends_at_exactly_400(increment, settings):
    account = Account.objects.create()

    def client(user):
        def run():
            with requests.Session() as session:
                session.auth, session.trust_env = (user.username, PASSWORD), False
                for _ in range(INCREMENTS):
                    increment(session, f"{server.url}/t/accounts/{account.pk}/")

        return run

    with Server(workers=4, DEBUG=False) as server:
        together(*(client(make_user(f"Client{n}", only=[])) for n in range(CLIENTS)))
    assert Account.objects.get().balance == 400


def test_so_it_does_through_a_plain_view_behind_the_middleware():
    account = Account.objects.create()

    def client():
        statuses = []
        with requests.Session() as session:
            session.trust_env = False
            while statuses.count(200) < INCREMENTS and len(statuses) < MAX_TRIES:
                statuses.append(session.post(f"{server.url}/add-one/{account.pk}/").status_code)
        return statuses

    options = {"MIDDLEWARE": [MIDDLEWARE], "ROOT_URLCONF": "tests.stress.plain_view"}
    with Server(workers=4, DEBUG=False, **options) as server:
        seen = together(*[client] * CLIENTS)
    assert {status for statuses in seen for status in statuses} == {200, 409, 423}
    assert Account.objects.get().balance == 400
