"""The operations that a worker mixes, on three documents, their parts, accounts and an article."""

import time
from contextlib import contextmanager, nullcontext, suppress

from django.core.management import CommandError, call_command
from django.db import transaction
from django.db.models import F, Sum
from django.db.models.signals import post_save

import locking
from tests.receivers import fail_after_the_commit, receiving, swallow_an_orm_error
from tests.testapp.models import Account, Article, Doc, Memo, Report, Section, Tag, Ticket

REFUSALS = (locking.LockNotAvailable, locking.ObjectOutdated, locking.LockLost)
TTL = 2
DOCS = {1: Report, 2: Report, 3: Memo}
ACCOUNTS, OPENING_BALANCE = (1, 2, 3), 1000
# This account is written blindly, so that nothing but a lease on another row protects it.
FENCED, ITS_TOKEN_ROW = 9, 8
# Enough more rows for a grant to have an anchor.
PADDING = range(20, 32)


def set_up():
    for pk, model in DOCS.items():
        model.objects.create(id=pk).sections.create(pk=pk)
    Article.objects.create(title="0")
    for pk in (*ACCOUNTS, FENCED, ITS_TOKEN_ROW, *PADDING):
        Account.objects.create(pk=pk, balance=OPENING_BALANCE if pk in ACCOUNTS else 0)


def total():
    return Account.objects.filter(pk__in=ACCOUNTS).aggregate(sum=Sum("balance"))["sum"]


def final_state():
    # Nothing may be stuck for longer than one TTL.
    with locking.lock(Doc, Account, wait=TTL):
        counters = {f"doc{doc.pk}": doc.count for doc in Doc.objects.all()}
        counters |= {f"section{part.pk}": part.count for part in Section.objects.all()}
        counters["fenced"] = Account.objects.get(pk=FENCED).balance
        article = Article.objects.get()
        counters |= {"views": article.views, "edits": int(article.title)}
        return {"counters": counters, "total": total()}


class Noticed(Exception):
    """A write has said that a receiver broke its transaction."""


@contextmanager
def receiver_breaks_it(when=lambda instance: True):
    def receiver(instance, **kwargs):
        if when(instance) and not isinstance(instance, Tag):
            swallow_an_orm_error()

    try:
        with receiving(post_save, receiver, None):
            yield
    except locking.LockBackendError as error:
        if "caught a database error" not in str(error):
            raise
        raise Noticed from error


class Workload:
    WEIGHTS = {
        "save": 6,
        "save_with_a_broken_receiver": 1,
        "save_with_a_failing_hook": 1,
        "update": 3,
        "bulk_update": 2,
        "overwrite": 1,
        "count_a_view": 2,
        "edit_the_counted_row": 2,
        "save_part": 3,
        "add_and_delete_part": 1,
        "lease_and_write": 3,
        "watch_rows": 3,
        "watch_model": 1,
        "abandon": 1,
        "fenced_write": 2,
        "break_the_fence": 1,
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
        return self.recorder.writing([f"doc{pk}" for pk in keys], adds, owner, (*REFUSALS, Noticed))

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

    def save_with_a_broken_receiver(self):
        doc = self.read(*self.keys())
        doc.count += 1
        with suppress(Noticed), self.writing([doc.pk], [f"doc{doc.pk}"]), receiver_breaks_it():
            doc.save()

    def save_with_a_failing_hook(self):
        doc, ticket = self.read(*self.keys()), Ticket()
        doc.count += 1
        with receiving(post_save, fail_after_the_commit, None):
            with self.writing([doc.pk], [f"doc{doc.pk}"]), suppress(ConnectionError):
                doc.save()
            with suppress(ConnectionError):
                ticket.save()
        ticket.save()  # Were it to look new again, this would be an IntegrityError.
        ticket.delete()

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

    def overwrite(self):
        [pk] = self.keys()
        with self.writing([pk], []), locking.overwriting():
            Doc(pk=pk, title="Restored").save(update_fields=["title"])

    def count_a_view(self):
        with self.recorder.writing([], ["views"]):
            try:
                Article.objects.update(views=F("views") + 1)
            except locking.LockError as error:
                raise AssertionError("Bookkeeping was refused.") from error

    def edit_the_counted_row(self):
        article, blindly = Article.objects.get(), self.random.random() < 0.5
        with locking.lock(article, ttl=TTL, on_outdated="ignore" if blindly else "reload"):
            article.title = str(int(Article.objects.get().title) + 1)
            with self.writing([], ["edits"]), locking.overwriting() if blindly else nullcontext():
                article.save()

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
        keys = [ITS_TOKEN_ROW, *self.random.choice([(), PADDING])]
        with locking.lock(Account.objects.filter(pk__in=keys), ttl=0.03 if len(keys) == 1 else 0.1):
            # After this write, a large block goes by its anchor.
            Account.objects.filter(pk=ITS_TOKEN_ROW).update(balance=0)
            balance = Account.objects.get(pk=FENCED).balance
            time.sleep(self.random.choice([0, 0, 0, 0.02, 0.15]))
            with self.writing([], ["fenced"]):
                Account.objects.filter(pk=FENCED).update(balance=balance + 1)

    def break_the_fence(self):
        locking.break_locks(Account.objects.filter(pk=ITS_TOKEN_ROW))

    def transfer(self):
        keys, style = self.random.sample(ACCOUNTS, 2), self.random.choice(list(locking.Style))
        half_fails = receiver_breaks_it(lambda account: account.pk == keys[0])
        with (
            suppress(Noticed),
            half_fails if self.random.random() < 0.2 else nullcontext(),
            locking.UnitOfWork(style=style, ttl=TTL) as work,
        ):
            payer, payee = (work.get(Account, pk=pk) for pk in keys)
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
