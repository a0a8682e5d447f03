"""The operations that a worker mixes, on three documents, their parts and three accounts."""

import time
from contextlib import contextmanager

from django.core.management import CommandError, call_command
from django.db import transaction
from django.db.models import F, Sum

import locking
from tests.testapp.models import Account, Doc, Memo, Report, Section

REFUSALS = (locking.LockNotAvailable, locking.ObjectOutdated, locking.LockLost)
TTL = 2
DOCS = {1: Report, 2: Report, 3: Memo}
ACCOUNTS, OPENING_BALANCE = (1, 2, 3), 1000
# This account is written blindly, so that nothing but a lease on another row protects it.
FENCED, ITS_TOKEN_ROW = 9, 8


def set_up():
    for pk, model in DOCS.items():
        model.objects.create(id=pk).sections.create(pk=pk)
    for pk in (*ACCOUNTS, FENCED, ITS_TOKEN_ROW):
        Account.objects.create(pk=pk, balance=OPENING_BALANCE if pk in ACCOUNTS else 0)


def total():
    return Account.objects.filter(pk__in=ACCOUNTS).aggregate(sum=Sum("balance"))["sum"]


def final_state():
    # Nothing may be stuck for longer than one TTL.
    with locking.lock(Doc, Account, wait=TTL):
        counters = {f"doc{doc.pk}": doc.count for doc in Doc.objects.all()}
        counters |= {f"section{part.pk}": part.count for part in Section.objects.all()}
        counters["fenced"] = Account.objects.get(pk=FENCED).balance
        return {"counters": counters, "total": total()}


class Workload:
    WEIGHTS = {
        "save": 6,
        "update": 3,
        "bulk_update": 2,
        "save_part": 3,
        "add_and_delete_part": 1,
        "lease_and_write": 3,
        "watch_rows": 3,
        "watch_model": 1,
        "abandon": 1,
        "fenced_write": 2,
        "transfer": 3,
        "audit": 1,
        "clean_up": 1,
    }

    def __init__(self, random, recorder):
        self.random, self.recorder = random, recorder

    def step(self):
        [name] = self.random.choices(list(self.WEIGHTS), list(self.WEIGHTS.values()))
        getattr(self, name)()

    def keys(self, count=1):
        return self.random.sample(list(DOCS), count)

    def read(self, pk):
        return self.random.choice([Doc, DOCS[pk]]).objects.get(pk=pk)

    def writing(self, keys, adds, owner=None):
        return self.recorder.writing([f"doc{pk}" for pk in keys], adds, owner, REFUSALS)

    @contextmanager
    def holding(self, targets, keys, shared=False):
        asked_at, wait = time.monotonic(), self.random.choice([0, 0, 0.02])
        with (
            locking.lock(*targets, shared=shared, ttl=TTL, wait=wait, on_outdated="reload") as held,
            self.recorder.holding(
                [f"doc{pk}" for pk in keys], held.owner.digest, shared, asked_at, TTL
            ),
        ):
            yield held.owner.digest, asked_at + TTL

    def save(self):
        doc = self.read(*self.keys())
        doc.count += 1
        with self.writing([doc.pk], [f"doc{doc.pk}"]):
            doc.save(update_fields=self.random.choice([None, ["count"]]))

    def update(self):
        keys = self.keys(2)
        with self.writing(keys, [f"doc{pk}" for pk in keys]):
            Doc.objects.filter(pk__in=keys).update(count=F("count") + 1)

    def bulk_update(self):
        keys = self.keys(2)
        docs = [Doc.objects.get(pk=pk) for pk in keys]
        for doc in docs:
            doc.count += 1
        with self.writing(keys, [f"doc{pk}" for pk in keys]):
            Doc.objects.bulk_update(docs, ["count"])

    def save_part(self):
        [pk] = self.keys()
        part = Section.objects.get(pk=pk)
        part.count += 1
        with self.writing([pk], [f"section{pk}"]):
            part.save()

    def add_and_delete_part(self):
        [pk] = self.keys()
        with self.writing([pk], []), transaction.atomic():
            Section.objects.create(pk=self.random.randrange(100, 2**31), doc_id=pk).delete()

    def lease_and_write(self):
        keys = self.keys(self.random.choice([1, 1, 2]))
        docs = list(map(self.read, keys))
        with self.holding(docs, keys) as (owner, _):
            for doc in docs:
                doc.count += 1
                with self.writing([doc.pk], [f"doc{doc.pk}"], owner):
                    doc.save()

    def watch_rows(self):
        keys = self.keys(self.random.choice([1, 2]))
        self.watch(list(map(self.read, keys)), keys)

    def watch_model(self):
        model = self.random.choice([Doc, Report, Memo])
        self.watch([model], [pk for pk in DOCS if issubclass(DOCS[pk], model)])

    def watch(self, targets, keys):
        rows = Doc.objects.filter(pk__in=keys).order_by("pk").values_list("version", "count")
        with self.holding(targets, keys, shared=self.random.random() < 0.5) as (_, expiry):
            before = list(rows.all())
            time.sleep(0.003)
            after = list(rows.all())
            if time.monotonic() < expiry:
                self.recorder.note("watched", before=before, after=after)

    def abandon(self):
        doc = self.read(*self.keys())
        locking.acquire(doc, owner=locking.Owner(), ttl=0.005, on_outdated="ignore")

    def fenced_write(self):
        with locking.lock(Account.objects.filter(pk=ITS_TOKEN_ROW), ttl=0.03):
            balance = Account.objects.get(pk=FENCED).balance
            time.sleep(self.random.choice([0, 0, 0, 0.02, 0.15]))
            with self.writing([], ["fenced"]):
                Account.objects.filter(pk=FENCED).update(balance=balance + 1)

    def transfer(self):
        with locking.UnitOfWork(style=self.random.choice(list(locking.Style)), ttl=TTL) as work:
            payer, payee = (work.get(Account, pk=pk) for pk in self.random.sample(ACCOUNTS, 2))
            amount = self.random.randint(1, 50)
            payer.balance -= amount
            payee.balance += amount

    def audit(self):
        with locking.snapshot():
            balances = [Account.objects.get(pk=pk).balance for pk in ACCOUNTS]
        self.recorder.note("summed", total=sum(balances))

    def clean_up(self):
        try:
            call_command("clear_stale_locks", verbosity=0)
        except CommandError as error:
            raise error.__cause__ from None
