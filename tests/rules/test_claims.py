"""Each case is a small ledger and what it must give: (status, paid, recovered, outstanding, incurred)."""

import pytest

from tests.support.books import Book, D, kinds


def claim():
    return Book().policy().claim("C1", "2011-01-10")


def figures(ledger, day):
    [found] = ledger.claims(as_of=day)
    return found.status, found.paid, found.recovered, found.outstanding, found.incurred


CASES = {
    "expense stays out": (
        claim()
        .pay("100", "2011-02-01")
        .pay("7", "2011-02-01", category="expense")
        .reserve("9", "2011-02-01", category="expense"),
        {"2011-02-01": ("open", 100, 0, 0, 100)},
    ),
    "later payments of its category use up a reserve, down to zero": (
        claim()
        .reserve("1000", "2011-02-01")
        .pay("50", "2011-02-01")
        .pay("300", "2011-02-02")
        .pay("40", "2011-02-02", category="indemnity")
        .pay("900", "2011-03-01"),
        {
            "2011-02-01": ("open", 50, 0, 1000, 1050),
            "2011-02-02": ("open", 390, 0, 700, 1090),
            "2011-03-01": ("open", 1290, 0, 0, 1290),
        },
    ),
    "a void counts from its date and gives the reserve back": (
        claim().reserve("1000", "2011-02-01").pay("300", "2011-02-10", payment_id="X").void("X", "2011-03-01"),
        {"2011-02-28": ("open", 300, 0, 700, 1000), "2011-03-01": ("open", 0, 0, 1000, 1000)},
    ),
    "voiding a payment from before the reserve leaves the reserve": (
        claim().pay("300", "2011-01-20", payment_id="X").reserve("1000", "2011-02-01").void("X", "2011-03-01"),
        {"2011-03-01": ("open", 0, 0, 1000, 1000)},
    ),
    "a reopened claim needs a new reserve": (
        claim()
        .reserve("500", "2011-03-01")
        .status("closed", "2011-03-01")
        .status("open", "2011-04-01")
        .reserve("80", "2011-05-01"),
        {
            "2011-03-01": ("closed", 0, 0, 0, 0),
            "2011-04-01": ("open", 0, 0, 0, 0),
            "2011-05-01": ("open", 0, 0, 80, 80),
        },
    ),
    "a denied claim's payments count until recovered": (
        claim()
        .pay("200", "2011-02-01")
        .reserve("99", "2011-02-01")
        .status("denied", "2011-03-01")
        .recover("150", "2011-04-01"),
        {"2011-03-01": ("denied", 200, 0, 0, 200), "2011-04-01": ("denied", 200, 150, 0, 50)},
    ),
    "a valuation overrides only what it gives, and transactions move on from it": (
        claim()
        .pay("100", "2011-02-01")
        .pay("30", "2011-02-01", category="indemnity")
        .pay("5", "2011-03-01")
        .valued("2011-03-01", paid={"medical": "400"}, outstanding={"medical": "600"}, recovered="10")
        .pay("50", "2011-03-02"),
        {"2011-03-01": ("open", 430, 10, 600, 1020), "2011-03-02": ("open", 480, 10, 550, 1020)},
    ),
    "a rise in a valuation's paid uses up an earlier reserve": (
        claim().reserve("1000", "2011-02-01").valued("2011-03-01", paid={"medical": "400"}),
        {"2011-03-01": ("open", 400, 0, 600, 1000)},
    ),
    "the latest by time corrects, whichever came first": (
        claim()
        .pay("2", "2011-02-01", payment_id="X", time="2011-09-01T00:00:00Z")
        .pay("1", "2011-01-15", payment_id="X"),
        {"2011-01-31": ("open", 0, 0, 0, 0), "2011-02-01": ("open", 2, 0, 0, 2)},
    ),
    "in the hour that daylight saving repeats, the offset decides": (
        claim()
        .reserve("2", "2011-02-01", time="2011-11-06T01:10:00-05:00")
        .reserve("1", "2011-02-01", time="2011-11-06T01:50:00-04:00"),
        {"2011-02-01": ("open", 0, 0, 2, 2)},
    ),
    "a tie in time goes to the source, by code point": (
        claim()
        .reserve("2", "2011-02-01", time="2011-05-05T00:00:00Z", source="a")
        .reserve("1", "2011-02-01", time="2011-05-05T00:00:00Z", source="Z"),
        {"2011-02-01": ("open", 0, 0, 2, 2)},
    ),
    "retracting a correction brings back what it corrected": (
        claim().pay("1", "2011-02-01", payment_id="X").pay("2", "2011-02-01", payment_id="X").retract(),
        {"2011-02-01": ("open", 1, 0, 0, 1)},
    ),
    "a retraction reaches only its own source": (
        claim().pay("1", "2011-02-01").retract(source="other"),
        {"2011-02-01": ("open", 1, 0, 0, 1)},
    ),
    "a retraction cannot be retracted": (
        claim().pay("1", "2011-02-01").retract().retract(),
        {"2011-02-01": ("open", 0, 0, 0, 0)},
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_a_claims_figures_with_its_events_arriving_backwards(ledger, name):
    book, expected = CASES[name]
    for one in reversed(book):
        ledger.ingest([one])
    assert {day: figures(ledger, day) for day in expected} == expected


def test_a_claim_exists_from_when_it_is_reported(ledger):
    Book().policy().claim(reported_on="2011-03-01").pay("5", "2011-02-01").into(ledger)
    assert ledger.claims(as_of="2011-02-28") == []
    assert figures(ledger, "2011-03-01") == ("open", 5, 0, 0, 5)


def test_children_wait_for_their_parents(ledger, warned):
    book = Book().pay("5", "2011-02-01")
    [waiting] = book.into(ledger).exceptions()
    assert (waiting.kind, waiting.claim_id, ledger.claims()) == ("claim_not_reported", "C1", [])
    [waiting] = book.claim().into(ledger).exceptions()
    assert (waiting.kind, waiting.policy_id, ledger.claims()) == ("policy_not_registered", "CITY", [])
    assert (ledger.claims("CITY"), "not registered yet" in warned[0]) == ([], True)
    assert book.policy().into(ledger).exceptions() == []
    assert ledger.claims()[0].paid == D(5)


def test_a_claim_moves_with_all_its_money(ledger):
    book = Book().policy().policy("TOWN").claim(paid="70")
    book.into(ledger)
    book.claim(injured="2009-05-05", policy_id="TOWN").into(ledger)
    assert ledger.claims("CITY") == []
    assert [claim.paid for claim in ledger.claims("TOWN")] == [70]
    assert [(row.accident_year, row.paid) for row in ledger.reserves()] == [(2009, 70)]


def test_oddities_are_exceptions_while_they_last(ledger):
    claim().pay("-5", "2011-02-01").pay("9", "2011-03-01").void("never", "2011-01-01").retract("lost").into(ledger)
    assert kinds(ledger, as_of="2011-02-15") == ["negative_paid", "payment_not_made", "retracted_event_missing"]
    assert kinds(ledger, as_of="2011-03-01") == ["payment_not_made", "retracted_event_missing"]


def test_figures_before_a_history_starts_are_unknown(ledger):
    book = claim().valued("2011-06-30", paid={"medical": "40"})
    book.into(ledger)
    book.add("history.started", policy_id="CITY", starts_on="2011-12-31")
    book.add("history.started", policy_id="CITY", starts_on="2011-06-30").into(ledger)
    assert figures(ledger, "2011-06-29") == (None,) * 5
    assert figures(ledger, "2011-06-30") == ("open", 40, 0, 0, 40)
