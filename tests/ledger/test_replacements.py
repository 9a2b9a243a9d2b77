"""Two sources that use one id: the latest stands, and what it replaced is listed."""

import re
from itertools import permutations

import pytest

from compledger import Ledger
from compledger.services.imports.messages import SOURCE as IMPORT
from tests.support.books import Book, D, kinds
from tests.support.oracle import Oracle
from tests.support.random_books import random_book

KIND = "replaced_by_other_source"


def listed(ledger):
    return [found for found in ledger.exceptions() if found.kind == KIND]


def city():
    return Book().policy().policy("TOWN").claim(source="claims")


def pay(book, amount, source, payment_id="1"):
    return book.pay(amount, "2011-02-01", payment_id=payment_id, source=source)


def recover(book, amount, source):
    terms = {"claim_id": "C1", "recovery_id": "1", "received_on": "2011-02-01", "amount": amount}
    return book.add("recovery.received", source=source, **terms)


def remit(book, amount, source, policy_id="CITY", remittance_id="1042"):
    return book.remit(amount, "2011-02-01", policy_id, remittance_id, source=source)


@pytest.mark.parametrize(
    ("state", "subject", "ids"),
    [
        (pay, "Payment 1 of claim C1", ("C1", None)),
        (recover, "Recovery 1 of claim C1", ("C1", None)),
        (remit, "Remittance 1042", (None, "1042")),
    ],
)
def test_the_row_has_the_ids_the_sources_and_the_amounts(ledger, state, subject, ids):
    state(state(city(), "100", "north"), "250.5", "south").into(ledger)
    [found] = listed(ledger)
    assert (found.policy_id, found.claim_id, found.remittance_id) == ("CITY", *ids)
    assert found.message.startswith(f"{subject}: event 4 of source north (100.00 ")
    assert "is replaced by event 5 of source south (250.50 " in found.message
    assert ledger.verify().faults == []


def test_every_order_of_arrival_gives_one_row_for_each_source_that_lost():
    book = pay(pay(pay(pay(city(), "1", "north"), "2", "south"), "3", "south"), "4", "west")
    for order in permutations(book[3:]):
        with Ledger(":memory:", create=True, today="2012-01-01") as ledger:
            for some in ([*book[:3], *order[:2]], order[2:]):
                ledger.ingest(some)
            north, south = (found.message for found in listed(ledger))
            assert "event 4 of source north (1.00" in north
            assert "by event 7 of source west (4.00" in north
            assert "event 6 of source south (3.00" in south
            assert south.endswith("Earlier events of south for it: 5")
            assert [claim.paid for claim in ledger.claims()] == [4]


def test_a_source_that_corrects_its_own_afterwards_has_replaced_the_others(memory):
    pay(pay(pay(city(), "1", "north"), "2", "south"), "3", "north").into(memory)
    [found] = listed(memory)
    assert "event 5 of source south (2.00" in found.message
    assert "by event 6 of source north (3.00" in found.message


@pytest.mark.parametrize(
    "book",
    [
        pay(pay(city(), "1", "north"), "2", "north"),
        pay(pay(city(), "1", "north"), "2", "south", payment_id="2"),
        pay(pay(city(), "1", "north"), "2", "south").retract(source="south"),
        pay(pay(city(), "1", "north"), "2", IMPORT),
        pay(pay(city(), "1", IMPORT), "2", "north"),
        remit(remit(city(), "1", "north"), "2", "urn:compledger:console"),
        city().reserve("1", "2011-02-01", source="north").reserve("2", "2011-02-01", source="south"),
    ],
    ids=["own correction", "another id", "retracted", "import", "after an import", "console", "reserve"],
)
def test_what_loses_nothing_is_not_listed(memory, book):
    assert kinds(book.into(memory)) == []


def test_an_import_between_two_sources_does_not_hide_them(memory):
    city().claim(source=IMPORT).claim(source="other").into(memory)
    [found] = listed(memory)
    assert "of source claims" in found.message
    assert "of source other" in found.message


def test_what_concerns_two_employers_is_filed_under_neither(memory):
    book = pay(pay(city(), "1", "claims").claim(policy_id="TOWN", source="other"), "2", "other")
    remit(remit(book, "10", "north"), "20", "south", "TOWN").into(memory)
    payment, remittance, report = listed(memory)
    assert {payment.policy_id, remittance.policy_id, report.policy_id} == {None}
    assert "10.00 from policy CITY" in remittance.message
    assert "20.00 from policy TOWN" in remittance.message
    assert "(policy CITY, lost_time, injured on 2011-01-10) is replaced by" in report.message


def test_it_is_listed_while_the_claim_waits_for_its_parent(memory):
    pay(pay(Book(), "1", "north"), "2", "south").into(memory)
    assert kinds(memory) == ["claim_not_reported", KIND]
    Book().claim(source="claims").into(memory)
    assert kinds(memory) == ["policy_not_registered", KIND]


def test_the_remedy_clears_the_row_and_counts_both_cheques(ledger):
    book = remit(remit(city(), "100", "north"), "250", "south", "TOWN")
    book.into(ledger)
    assert [ledger.statement(policy_id).balance for policy_id in ("CITY", "TOWN")] == [0, D(-250)]
    book.add("event.retracted", source="south", event_id="5", policy_id="TOWN")
    remit(book, "250", "south", "TOWN", "SOUTH-1042").into(ledger)
    assert [ledger.statement(policy_id).balance for policy_id in ("CITY", "TOWN")] == [D(-100), D(-250)]
    assert kinds(ledger) == []


@pytest.mark.parametrize("seed", range(8))
def test_a_crowded_book_lists_what_the_rule_says(memory, seed):
    book = random_book(seed)
    named = [re.search(r"event (\S+) of source (\S+)", found.message) for found in listed(book.into(memory))]
    assert sorted((match[2], match[1]) for match in named) == Oracle(book, []).replaced()


def test_an_employer_is_not_told_of_the_sources(server):
    remit(remit(Book(), "10", "north-bank"), "20", "south-bank").into(server.ledger)
    assert "north-bank" in server.api("viewer").get("/api/v1/exceptions").text
    assert server.api("viewer", policy_id="CITY").get("/api/v1/exceptions").json() == []
