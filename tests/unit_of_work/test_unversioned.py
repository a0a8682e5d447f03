"""A model with no version is checked by the columns that the unit has read."""

from contextlib import nullcontext
from decimal import Decimal

import pytest
from django.db.models import F, FloatField, IntegerField
from django.db.models.signals import post_save

from locking import ObjectOutdated, Style, UnitOfWork
from locking.unit_of_work.tracking import _same_in_column
from tests.connections import TIMEOUT, open_transaction, start, wait_until_blocked
from tests.receivers import receiving
from tests.testapp.models import Account, BulkQuote, Quote

pytestmark = pytest.mark.django_db


@pytest.fixture
def quote(db):
    return Quote.objects.create(text="first")


def stored():
    return Quote.objects.values_list("text", "price").get()


def change_and_commit(work, mine):
    mine.text = "mine"
    work.commit()


@pytest.mark.parametrize("style", Style)
@pytest.mark.parametrize("act", [change_and_commit, lambda w, q: (w.delete(q), w.commit())])
def test_a_change_to_a_column_that_we_never_touched_is_not_overwritten(quote, style, act):
    with UnitOfWork(style=style) as work:
        mine = work.get(Quote, pk=quote.pk)
        Quote.objects.update(price=5)
        with pytest.raises(ObjectOutdated) as error:
            act(work, mine)
        assert error.value.differences["price"] == (0, 5)
        assert stored() == ("first", 5)
        work.get(Quote, pk=quote.pk).text = "second try"
    assert stored() == ("second try", 5)


def test_nor_is_one_made_after_the_lease_by_a_writer_that_ignores_leases(quote):
    work = UnitOfWork()
    work.lock(quote)
    Quote.objects.update(price=5)
    with pytest.raises(ObjectOutdated):
        change_and_commit(work, quote)


def test_nor_by_the_objects_own_save(quote):
    work = UnitOfWork(style=Style.EXPLICIT)
    work.add(quote)
    Quote.objects.update(price=5)
    with pytest.raises(ObjectOutdated):
        quote.save()


@pytest.mark.django_db(transaction=True)
@pytest.mark.usefixtures("long_patience")
@pytest.mark.parametrize(("model", "field"), [(Quote, "price"), (BulkQuote, "amount")])
def test_nor_one_that_commits_while_the_flush_waits(model, field):
    quote = model.objects.create()

    def edit():
        with UnitOfWork(style=Style.EXPLICIT) as work:
            work.get(model, pk=quote.pk).text = "mine"

    with open_transaction(lambda: model.objects.update(**{field: 5})):
        editor = start(edit)
        wait_until_blocked(editor)
    with pytest.raises(ObjectOutdated):
        editor.result(TIMEOUT)


@pytest.mark.parametrize("style", Style)
def test_reloading_keeps_both_changes(quote, style):
    with UnitOfWork(style=style, on_outdated="reload") as work:
        mine = work.get(Quote, pk=quote.pk)
        Quote.objects.update(price=5)
        mine.text = "mine"
    assert stored() == ("mine", 5)


@pytest.mark.parametrize("reads_it", [False, True])
def test_a_deferred_column_counts_once_it_is_read(quote, reads_it):
    work = UnitOfWork(style=Style.OPTIMISTIC)
    mine = work.get(Quote.objects.only("text"), pk=quote.pk)
    if reads_it:
        assert mine.price == 0
    Quote.objects.update(price=5)
    with pytest.raises(ObjectOutdated) if reads_it else nullcontext():
        change_and_commit(work, mine)
    assert stored() == ("first" if reads_it else "mine", 5)


@pytest.mark.parametrize("price", [Decimal("1.239"), "7", 0.1, F("price") + 1])
@pytest.mark.parametrize("write", [lambda work, quote: work.flush(), lambda _, quote: quote.save()])
def test_our_own_writes_are_no_conflict_however_the_database_stores_them(price, write):
    with UnitOfWork() as work:
        work.add(quote := Quote(price="1"))
        write(work, quote)
        quote.price = price
        write(work, quote)
        quote.text = "last"
    assert stored()[0] == "last"


def test_refreshing_catches_up(quote):
    with UnitOfWork() as work:
        work.add(quote)
        Quote.objects.update(price=5)
        quote.refresh_from_db()
        quote.text = "mine"
    assert stored() == ("mine", 5)


@pytest.mark.parametrize("field", ["price", "text"])
def test_a_receivers_change_during_the_flush_is_taken_in_unless_we_made_one_too(quote, field):
    account = Account.objects.create()

    def add_up(**kwargs):
        Quote.objects.update(**{field: 5})

    with (
        receiving(post_save, add_up, Account),
        pytest.raises(ObjectOutdated) if field == "text" else nullcontext(),
        UnitOfWork() as work,
    ):
        work.add(account, quote)
        account.balance, quote.text = 1, "mine"
    assert stored() == (("first", 0) if field == "text" else ("mine", 5))


def test_values_with_no_equality_of_their_own_are_compared_as_they_are_stored():
    class Money:
        cents = 5

    class MoneyField(IntegerField):
        def get_prep_value(self, value):
            return value.cents

    assert _same_in_column(MoneyField(), Money(), Money())
    assert _same_in_column(FloatField(), float("nan"), float("nan"))
