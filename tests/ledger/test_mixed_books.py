"""Books that mix every event type, arriving in parts between monthly runs, against the oracle."""

from collections import Counter
from dataclasses import replace

import pytest

from compledger import Ledger
from compledger.events.models import INPUT_MODELS
from tests.support.books import Book
from tests.support.examples import examples
from tests.support.mixed_books import Part, mixed_book
from tests.support.oracle_comparison import differences, reached, shrink

SEEDS = range(20)


@pytest.mark.parametrize("seed", SEEDS[: examples(len(SEEDS))])
def test_every_run_bills_rates_and_prices_as_the_oracle_does(new_db, seed):
    assert differences(mixed_book(seed), new_db("sqlite")) == []


@pytest.mark.parametrize("seed", range(20, 23))
def test_so_does_every_run_on_postgresql(postgres, seed):
    assert differences(mixed_book(seed), postgres) == []


def test_the_books_have_every_event_type():
    assert {e["type"] for seed in SEEDS for part in mixed_book(seed) for e in part.events} == set(INPUT_MODELS)


def test_most_books_are_billed_and_not_only_held():
    books = Counter(what for seed in SEEDS for what in reached(mixed_book(seed)))
    floors = {
        "deductible": 15,
        "retro": 13,
        "group_retro": 15,
        "billed to another": 4,
        "fixed EM has since moved": 5,
        "group EM": 10,
        "capped EM": 2,
        "One Claim": 2,
        "premium credit": 15,
    }
    assert {what: books[what] for what, floor in floors.items() if books[what] < floor} == {}
    assert len([what for what in books if what.startswith("held")]) >= 5


def test_a_run_that_loses_an_invoice_is_found_and_shrunk(new_db, monkeypatch):
    bill = Ledger.bill
    monkeypatch.setattr(Ledger, "bill", lambda ledger, month: replace(bill(ledger, month), invoices=[]))
    book = (
        Book()
        .policy()
        .publish("0.90")
        .elect("500", 2013)
        .claim(injured="2013-02-01", paid="80")
        .reserve("9", "2013-03-01")
    )
    parts = [Part(book[:3], "2013-01"), Part(book[3:], "2013-03")]
    [(events, month)] = shrink(parts, lambda smaller: differences(smaller, new_db("sqlite"), ["billing"]))
    assert month == "2013-03"
    assert [e["type"] for e in events] == ["policy.registered", "deductible.elected", "claim.reported", "payment.made"]
