"""A ledger whose 2013-12 and 2016-12 were closed by the first release, which wrote the fixture.

It holds the books of tests/fixtures/faults, each under a prefix: their first parts before 2013-12, and their second
before 2016-12. RO is retro-reopened without its published EMs, and PLAIN is an ordinary deductible.
"""

import pytest

from compledger.services.operations import rebilling
from tests.support.books import FIXTURES, Book, amounts
from tests.support.faults import Months

# What each book owes, as test_billing_faults.py has it, less what the first release billed.
CORRECTIONS = {
    "CB-A": "-9000.00",
    "DW-A": "100000.00",
    "GC-A": "86000.00",
    "GC-B": "43000.00",
    "GC-C": "-129000.00",
    "GP-A": "125700.00",
    "GP-B": "18750.00",
    "GP-C": "18750.00",
    "GS-A": "-225000.00",
    "GS-S": "-75000.00",
    "NE-P": "8000.00",
    "RD-A": "-150000.00",
    "RO-A": "-45949.79",
    "RO-B": "-11170.21",
    "RW-A": "450000.00",
    "SR-P": "20000.00",
    "SR-WRONG": "-20000.00",
    "TN-A": "-9000.00",
}


@pytest.fixture
def months(db):
    return Months(db, export=FIXTURES / "earlier-rules.jsonl")


def notes(run):
    return {
        invoice.policy_id: [line.description.partition(". Corrects")[2] for line in invoice.lines if line.amount]
        for invoice in run.invoices
    }


def test_its_months_verify_and_the_next_run_corrects_them_and_says_so(months):
    with months.on("2017-01-05") as ledger:
        verification = ledger.verify()
        issued = ledger.invoices()
    assert verification.ok
    assert [notice.code for notice in verification.unchecked].count("billed_under_earlier_rules") == 2

    run = months.run("2017-01")
    assert amounts(run) == CORRECTIONS
    said = {
        invoice.policy_id: [f" by {invoice.amount:,} what was billed under earlier rules"] for invoice in run.invoices
    }
    assert notes(run) == said
    assert {held.policy_id for held in run.held_years} == {"GF-A", "GF-B", "GF-C", "RM-A"}
    assert (months.bill("2017-02"), months.verifies()) == ({}, True)
    with months.on() as ledger:
        assert ledger.invoices()[: len(issued)] == issued


def test_a_note_has_only_the_part_that_the_rules_moved(months):
    months.send(Book().pay("500", "2017-01-09", "PLAIN-C1").pay("700", "2017-01-09", "NE-C1"))
    run = months.run("2017-01")
    assert (amounts(run)["PLAIN-A"], notes(run)["PLAIN-A"]) == ("500.00", [""])
    assert (amounts(run)["NE-P"], notes(run)["NE-P"]) == (
        "8700.00",
        [" by 8,000.00 what was billed under earlier rules"],
    )


def test_a_held_year_is_corrected_once_it_is_released(months):
    months.run("2017-01")
    book = Book().add("retro.carried_over", policy_id="RM-A", policy_year=2012, billed="250000")
    run = months.send(book.pay("700", "2017-02-09", "NE-C1")).run("2017-02")
    assert amounts(run) == {"NE-P": "700.00", "RM-A": "-250000.00"}
    assert notes(run) == {"NE-P": [""], "RM-A": [" what was billed under earlier rules"]}


def test_an_old_month_still_fails_if_a_plain_deductible_was_billed_wrongly(months, monkeypatch):
    issued_invoices = rebilling.issued_invoices

    def with_another_claim(*arguments):
        for invoice in issued_invoices(*arguments):
            if invoice.policy_id == "PLAIN-A":
                invoice = invoice.model_copy(update={"lines": [invoice.lines[0].model_copy(update={"claim_id": "X"})]})
            yield invoice

    monkeypatch.setattr(rebilling, "issued_invoices", with_another_claim)
    with months.on("2017-01-05") as ledger:
        assert ledger.verify().faults == ["The journal gives other lines for policy PLAIN-A, 2012, in 2013-12"]
