"""Small books in which two rules meet. "The group" has standard premiums of 600,000, 300,000 and 300,000.

Its first evaluation is 0.32 x 1,200,000 + a death claim of 300,000 = 684,000: a refund of 516,000.
"""

import pytest

from tests.support.books import D
from tests.support.faults import Months

REFUND = {"A": "-258000.00", "B": "-129000.00", "C": "-129000.00"}
# The name of a book, what each month bills after its part has arrived, and the exceptions at the end.
BOOKS = [
    ("retro-late-withdrawal", {"2012-12": {"A": "450000.00"}, "2013-01": {}}, "notice_without_effect"),
    ("deductible-late-withdrawal", {"2013-06": {"A": "100000.00"}, "2013-07": {}}, "notice_without_effect"),
    ("deductible-timely-notice", {"2013-06": {}}, None),
    ("succession-without-effect", {"2012-07": {"P": "8000.00"}, "2012-08": {}}, "succession_without_effect"),
    (
        "succession-retracted",
        {
            "2012-06": {"WRONG": "20000.00"},
            "2012-07": {"P": "20000.00", "WRONG": "-20000.00"},
            "2012-08": {"P": "-20000.00"},
        },
        None,
    ),
    ("group-retro-cancel", {"2013-12": REFUND, "2014-12": {}}, None),
    ("group-retro-refiled", {"2013-12": REFUND, "2014-01": {}}, "billing_held"),
    # A's standard premium is 360,000: 0.32 x 960,000 + 300,000 - 960,000 = -352,800.
    ("group-retro-published-em", {"2013-12": {"A": "-132300.00", "B": "-110250.00", "C": "-110250.00"}}, None),
    # 0.32 x 1,212,000 + 300,000 - 1,212,000 = -524,160.
    ("retro-reopened", {"2015-12": {"A": "-262080.00", "B": "-262080.00"}, "2020-01": {}}, None),
    ("retro-migrated", {"2016-12": {}}, "billing_held"),
    ("retro-plus-renewed-deductible", {"2013-12": {"A": "150000.00"}}, None),
    ("retro-first-evaluation", {"2014-02": {"A": "100000.00"}}, None),
    # No claim is the group's: 0.68 of 900,000 and of 300,000 is refunded.
    ("group-retro-claim-after-succession", {"2013-12": {"A": "-612000.00", "S": "-204000.00"}}, None),
    ("claim-before-policy", {"2012-06": {}}, "claim_without_coverage"),
]


def billed(db, name, *months):
    ledger = Months(db, "illustrative-private" if name == "retro-first-evaluation" else "illustrative-public")
    runs = {month: ledger.send(f"{name}-{part}").bill(month) for part, month in enumerate(months, 1)}
    return ledger, runs


@pytest.mark.parametrize(("name", "right", "exception"), BOOKS, ids=[name for name, _, _ in BOOKS])
def test_each_month_bills_the_right_amounts(db, name, right, exception):
    ledger, runs = billed(db, name, *right)
    assert runs == right
    assert bool(ledger.listed("billing_held")) == (exception == "billing_held")
    assert bool(ledger.listed("notice_without_effect")) == (exception == "notice_without_effect")
    assert exception is None or ledger.listed(exception)
    assert ledger.verifies()


def test_a_renewed_deductible_that_yields_takes_no_credit(db):
    months, _ = billed(db, "retro-plus-renewed-deductible", "2013-12")
    with months.on() as ledger:
        premium = ledger.premium("A", 2013)
    # The minimum premium: 0.32 x 600,000.
    assert (premium.premium, premium.deductible_credit, premium.programs) == (192_000, 0, ["retro"])


def test_a_successors_payment_and_credit_settle_its_predecessors_invoice(db):
    months, runs = billed(db, "successor-pays", "2012-03", "2012-04", "2012-05")
    assert runs == {"2012-03": {"P": "75000.00"}, "2012-04": {}, "2012-05": {"S": "-25000.00"}}
    with months.on("2012-12-05") as ledger:
        predecessor = ledger.statement("P")
        successor = ledger.statement("S")
        assert (ledger.overdue_invoices(), months.listed("invoice_not_issued")) == ([], [])
    assert (predecessor.invoices[0].unpaid, predecessor.balance, predecessor.transferred) == (0, 0, -75_000)
    assert (successor.unapplied, successor.balance, successor.predecessors_owe) == (0, 0, 0)
    assert successor.transferred == 75_000


def test_a_year_that_has_begun_keeps_its_pool(db):
    with Months(db).send("succession-rerates-group-1").on("2013-02-05") as ledger:
        assert [ledger.worksheet(policy_id, 2012).em for policy_id in "AB"] == [D("0.53")] * 2
        assert ledger.history("B", 2012)[-1].em == D("0.53")


def test_a_succession_without_effect_changes_no_em(db):
    months = Months(db).send("succession-without-effect-1")

    def answers():
        with months.on("2013-09-01") as ledger:
            ledger.refresh()
            return ledger.worksheet("P", 2015), list(ledger.current_modifiers()), ledger.premium("P", 2013)

    before = answers()
    months.send("succession-without-effect-2")
    assert answers() == before
    # Payroll is carried on for the 244 days of 2013 so far, at 10,000,000 / 366 a day.
    assert [line.payroll for line in before[0].payroll] == [10_000_000, D("6666666.67")]
