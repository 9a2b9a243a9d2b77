import json
from concurrent.futures import ThreadPoolExecutor
from datetime import date

import pytest

from compledger import Ledger, LedgerError
from compledger.journal import door, outbox
from compledger.services.operations.intake import as_message
from tests.support.books import FIRST_BOOK, Book, D, amounts, kinds


def elected(per_claim="1000", **terms):
    return Book().policy().elect(per_claim, **terms)


def test_an_invoice_shows_each_claim_and_the_stop_loss(ledger):
    ledger.ingest_files(FIRST_BOOK)
    ledger.bill("2011-02")
    [march] = ledger.bill("2011-03", invoice_date="2011-04-05").invoices
    assert (march.number, march.due_on, march.amount) == ("000002", date(2011, 5, 3), D("23799.50"))
    assert {(line.kind, line.policy_id, line.policy_year) for line in march.lines} == {("deductible", "CITY", 2011)}
    stop_loss = march.lines[-1]
    assert (stop_loss.item, stop_loss.amount) == ("stop_loss", D("75000") - D("89200.50"))
    assert sum(line.billed_before for line in march.lines) == D("51200.50")
    assert [line.claim_id for line in march.lines] == ["D1", "D2", "D3", "D4", None]


def test_fishers_deductible_with_an_aggregate(ledger):
    """Fisher et al., Individual Risk Rating: 10,000 a claim and 25,000 in all."""
    book = elected("10000", aggregate_limit="25000")
    for month, paid in enumerate(("3000", "8000", "14000", "12000", "18000"), 1):
        book.claim(f"C{month}", f"2011-0{month}-10", paid=paid)
    book.into(ledger)
    billed = [sum(one.amount for one in ledger.bill(f"2011-0{month}").invoices) for month in range(1, 6)]
    assert billed == [3000, 8000, 10000, 4000, 0]


@pytest.mark.parametrize(("aggregate", "owed"), [("60000", "60000.00"), ("90000", "75000.00"), ("0", None)])
def test_the_lower_of_two_limits_applies(ledger, aggregate, owed):
    book = elected("25000", stop_loss=True, aggregate_limit=aggregate)
    for claim_id in "ABCD":
        book.claim(claim_id, paid="30000")
    assert amounts(book.into(ledger).bill("2011-01")).get("CITY") == owed


def test_an_election_renews_until_withdrawn_and_covers_its_claims_for_good(ledger):
    book = Book().policy(employer_type="private").elect("500", 2009).elect("0", 2011)
    for claim_id, injured in enumerate(("2009-06-30", "2009-07-01", "2011-06-30", "2011-07-01")):
        book.claim(str(claim_id), injured).pay("900", "2012-01-15", str(claim_id)).reserve("50", injured, str(claim_id))
    [invoice] = book.into(ledger).bill("2012-01").invoices
    assert [(line.policy_year, line.claim_id, line.amount) for line in invoice.lines] == [
        (2009, "1", 500),
        (2010, "2", 500),
    ]


def test_a_late_payment_in_a_closed_month_lands_on_the_next(ledger):
    book = elected().claim(paid="100")
    january = book.into(ledger).bill("2011-01")
    again = book.pay("25", "2011-01-20").into(ledger).bill("2011-01", invoice_date="2012-01-01")
    assert (again.invoices, again.repeated) == (january.invoices, True)
    assert amounts(ledger.bill("2011-02")) == {"CITY": "25.00"}


def test_a_month_with_no_invoices_is_closed_too(ledger):
    book = elected()
    book.into(ledger).bill("2011-01")
    assert book.claim(paid="5").into(ledger).bill("2011-01").invoices == []


def test_a_credit_is_given_once(ledger):
    elected().claim(paid="100").recover("30", "2011-02-05").into(ledger)
    assert [amounts(ledger.bill(f"2011-0{m}")) for m in range(1, 5)] == [{"CITY": "100.00"}, {"CITY": "-30.00"}, {}, {}]


def test_month_ends_on_the_31st_and_february_29(ledger):
    book = elected().claim()
    for amount, day in (("1", "2012-01-31"), ("20", "2012-02-01"), ("300", "2012-02-29"), ("4", "2012-03-01")):
        book.pay(amount, day)
    book.into(ledger)
    assert [amounts(ledger.bill(f"2012-0{month}"))["CITY"] for month in (1, 2, 3)] == ["1.00", "320.00", "4.00"]


def test_lines_add_up_to_the_cent_under_an_odd_limit(ledger):
    book = elected("33.33", aggregate_limit="100.01")
    for claim_id in "ABCDEFG":
        book.claim(claim_id, paid="33.34")
    [invoice] = book.into(ledger).bill("2011-01").invoices
    assert sum(line.amount for line in invoice.lines) == invoice.amount == D("100.01")


def test_a_moved_claim_is_credited_to_one_and_billed_to_the_other(ledger):
    book = elected().policy("TOWN").elect("500", policy_id="TOWN").claim(paid="800")
    book.into(ledger).bill("2011-01")
    assert amounts(book.claim(policy_id="TOWN").into(ledger).bill("2011-02")) == {"CITY": "-800.00", "TOWN": "500.00"}


def test_years_that_cancel_still_give_an_invoice(ledger):
    book = elected(year=2010).claim(paid="800")
    book.into(ledger).bill("2011-01")
    [invoice] = book.claim(injured="2010-12-31").into(ledger).bill("2011-02").invoices
    assert (invoice.amount, [(line.policy_year, line.amount) for line in invoice.lines]) == (
        0,
        [(2010, 800), (2011, -800)],
    )


def test_what_another_system_billed_comes_off_first_and_is_never_refunded(ledger):
    book = elected().add("deductible.carried_over", policy_id="CITY", policy_year=2011, billed="300")
    book.claim(paid="200").pay("250", "2011-02-01").recover("400", "2011-03-01").into(ledger)
    assert [amounts(ledger.bill(f"2011-0{month}")) for month in (1, 2, 3)] == [
        {},
        {"CITY": "150.00"},
        {"CITY": "-150.00"},
    ]
    assert kinds(ledger, as_of="2011-02-28") == []
    [excess] = ledger.exceptions()
    assert (excess.kind, "250.00 more" in excess.message) == ("carried_over_exceeds_owed", True)


def test_months_that_cannot_be_billed_are_refused(ledger):
    elected().claim(paid="5").into(ledger).bill("2011-03")
    with pytest.raises(LedgerError, match="2011-02 was never billed"):
        ledger.bill("2011-02")
    with pytest.raises(LedgerError, match="has not ended"):
        ledger.bill("2012-06")
    with Ledger(today="2011-04-30") as on_the_last_day, pytest.raises(LedgerError, match="has not ended"):
        on_the_last_day.bill("2011-04")


def test_a_dry_run_issues_nothing(ledger):
    [draft] = elected().claim(paid="5").into(ledger).bill("2012-06", dry_run=True).invoices
    assert (draft.number, draft.amount, draft.invoice_date) == (None, 5, date(2012, 6, 15))
    assert (ledger.invoices(), ledger.status().last_closed_month) == ([], None)


def test_a_run_covers_events_that_no_processor_has_seen(ledger):
    door.admit(ledger.database, [as_message(one, "x") for one in elected().claim(paid="5")], "test")
    assert amounts(ledger.bill("2011-01")) == {"CITY": "5.00"}


def test_a_policy_is_not_billed_for_a_month_before_its_history(ledger, warned):
    book = elected().claim().valued("2011-02-28", paid={"medical": "70"})
    book.add("history.started", policy_id="CITY", starts_on="2011-02-28").into(ledger)
    assert amounts(ledger.bill("2011-01")) == {}
    assert "history starts" in warned[0]
    assert amounts(ledger.bill("2011-02")) == {"CITY": "70.00"}


@pytest.mark.parametrize(
    ("book", "reason"),
    [
        (elected("750"), "not a deductible level"),
        (elected("1000", stop_loss=True), "the stop-loss needs"),
        (elected("25000").roster("CITY", year=2012), "group rating"),
        (elected("1000").roster("CITY", year=2011, program="retro"), "retrospective"),
    ],
)
def test_an_election_the_plan_forbids_is_billed_and_listed(ledger, book, reason):
    [found] = Book(book).claim(paid="5").into(ledger).exceptions()
    assert (found.kind, reason in found.message) == ("election_not_allowed", True)
    assert amounts(ledger.bill("2011-01")) == {"CITY": "5.00"}


def test_two_runs_at_once_while_payments_arrive_bill_once(ledger):
    book = Book()
    for number in range(20):
        book.policy(f"P{number}").elect("10000", policy_id=f"P{number}").claim(
            f"C{number}", policy_id=f"P{number}", paid="1"
        )
    settled = book.into(ledger).status().events
    for number in range(60):
        book.pay("1", "2011-01-15", f"C{number % 20}")

    def run():
        with Ledger() as own:
            return own.bill("2011-01")

    def pay():
        with Ledger() as own:
            for one in book[settled:]:
                own.ingest([one])

    with ThreadPoolExecutor(4) as threads:
        paying, *runs = [threads.submit(job) for job in (pay, run, run, run)]
        paying.result()
    first, *others = (future.result() for future in runs)
    assert all(other.invoices == first.invoices for other in others)
    assert sorted(future.result().repeated for future in runs) == [False, True, True]
    ledger.bill("2011-02")
    issued = ledger.invoices()
    assert sum(one.amount for one in issued) == 80
    assert [int(one.number) for one in issued] == list(range(1, len(issued) + 1))
    assert ledger.verify().faults == []


def test_an_invoice_too_large_for_kafka_is_announced_in_summary(ledger):
    book = elected()
    for number in range(1600):
        book.claim(f"{number:0250d}", paid="2")
    [invoice] = book.into(ledger).bill("2011-01").invoices
    sent = []
    outbox.relay(ledger.database, sent.extend)
    [announced] = [json.loads(item.body)["data"] for item in sent if item.topic == "invoices"]
    assert (len(invoice.lines), [line["amount"] for line in announced["lines"]]) == (1600, ["3200.00"])


def test_a_statement_settles_the_named_invoice_then_the_oldest(ledger):
    book = elected("25000", stop_loss=True).claim(paid="100").pay("200", "2011-02-10").pay("400", "2011-03-10")
    book.recover("10", "2011-04-10").remit("250", "2011-04-20", invoice_number="2").remit("15", "2011-04-21")
    book.remit("999", "2011-05-03").into(ledger)
    for month in range(1, 5):
        ledger.bill(f"2011-0{month}", invoice_date=f"2011-0{month + 1}-01")
    account = ledger.statement("CITY", as_of="2011-05-02")
    # February's 200 is named. The other 50, the 15 and April's credit of 10 go to January's 100.
    assert [(one.unpaid, one.days_overdue) for one in account.invoices] == [(25, 62), (0, 0), (400, 3), (0, 0)]
    assert account.ageing == {"not_due": 0, "days_1_30": 400, "days_31_60": 0, "days_61_90": 25, "over_90": 0}
    assert (account.balance, account.deductibles[0].left_before_stop_loss) == (425, 75_000 - 690)
    overpaid = ledger.statement("CITY", as_of="2011-05-03")
    assert (overpaid.balance, overpaid.unapplied) == (-574, 574)


def test_a_corrected_remittance_moves_and_a_stray_one_is_listed(ledger):
    book = elected().policy("TOWN").remit("5", "2011-01-01", remittance_id="R")
    book.remit("6", "2011-01-01", "TOWN", "R", invoice_number="77").remit("1", "2011-01-01", "NOBODY").into(ledger)
    assert [ledger.statement(policy_id).remitted for policy_id in ("CITY", "TOWN")] == [0, 6]
    assert kinds(ledger) == ["invoice_not_issued", "policy_not_registered"]
