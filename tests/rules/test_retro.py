"""Retrospective rating of an employer and of a group, and its invoices."""

from fractions import Fraction

import pytest
from hypothesis import given
from hypothesis import strategies as st

from compledger import Ledger
from compledger.rules.pricing import retro
from tests.support.books import Book, D, amounts, kinds, plan_like, said

TABLES = {
    # Everyone is base rated, and premium is a tenth of payroll.
    "classes": "class_code,industry_group,hazard_group,base_rate,expected_loss_rate 9431,1,H,10,0",
    "retro": "maximum_ratio,per_claim_limit,premium_from,basic_factor 1.5,100000,100000,0.5 1.5,100000,200000,0.4",
    "group_retro": "maximum_ratio,premium_from,basic_factor 1.25,0,0.4 1.25,2000000,0.3",
}


@pytest.fixture
def ledger(db, warned):
    with Ledger(db, create=True, today="2022-01-01", on_warning=warned.append) as opened:
        opened.load_plan(plan_like("ohio-public-2011", 2011, TABLES, group_retro_development="2 1.5 1.25"))
        yield opened


def year_of(book, premium, key="CITY"):
    return book.policy(key).payroll("2011-01-01", "2011-12-31", premium * 10, key)


def employer(premium=200_000):
    return year_of(Book(), premium).enrol("retro", maximum_ratio="1.50", per_claim_limit="100000")


def test_fishers_retro_premium():
    terms = retro.Terms(Fraction(150_000), Fraction("1.10"), Fraction("1.031"), Fraction(0), Fraction(10**9))
    assert terms.premium(315_000) == Fraction("511891.50")


def test_a_minimum_premium_then_paid_losses_each_year_then_the_reserves(ledger):
    book = (
        employer()
        .claim("A", "2011-03-01", paid="30000")
        .pay("90000", "2012-02-01", "A")
        .claim("B", "2011-04-01", paid="5000")
    )
    book.reserve("40000", "2011-05-01", "B").claim("NEXT", "2012-01-01", paid="7").pay("9", "2021-01-01", "B").into(
        ledger
    )
    assert ledger.premium("CITY", 2011).premium == 80_000
    months = "2011-11", "2011-12", "2012-11", "2012-12", "2019-12", "2020-12", "2021-12"
    billed = [amounts(ledger.bill(month)).get("CITY") for month in months]
    # A stops at 100,000. B's reserve is billed after ten years, and nothing after that.
    assert billed == [None, "35000.00", None, "70000.00", None, "40000.00", None]
    assert {line.kind for invoice in ledger.invoices() for line in invoice.lines} == {"retro"}
    assert [row.account for row in ledger.general_ledger("2020-12")] == ["accounts_receivable", "retro_billed"]
    assert (ledger.retro("CITY")[-1].status, ledger.verify().ok, kinds(ledger)) == ("final", True, [])


def test_the_maximum_premium_and_removal(ledger):
    book = employer()
    for number in range(3):
        book.claim(f"C{number}", "2011-03-01", paid="100000")
    assert amounts(book.into(ledger).bill("2011-12")) == {"CITY": "220000.00"}
    book.leave("retro", "2012-01-15", "removed").into(ledger)
    assert (amounts(ledger.bill("2012-01")), ledger.premium("CITY", 2011).premium) == ({"CITY": "-220000.00"}, 200_000)


def test_below_the_threshold_the_minimum_is_the_thresholds(ledger):
    assert employer(60_000).into(ledger).premium("CITY", 2011).premium == 50_000
    assert "below the 100,000 required" in said(ledger, "program_not_allowed")


def test_conversion_tax_and_incurred_losses_are_the_plans_to_choose(ledger):
    tables = TABLES | {
        "retro": "maximum_ratio,per_claim_limit,premium_from,basic_factor,minimum_ratio 1.5,100000,0,0.3,0.5"
    }
    terms = {"retro_loss_conversion": "1.10", "retro_tax": "1.031", "retro_losses": "incurred"}
    ledger.load_plan(plan_like("ohio-public-2011", 2011, tables, **terms))
    book = employer(500_000)
    for number, amount in enumerate((150_000, 100_000, 100_000, 15_000)):
        book.claim(f"C{number}", "2011-03-01").reserve(amount, "2011-03-01", f"C{number}")
    first = book.into(ledger).retro("CITY")[0]
    assert (first.retro_premium, first.adjustment) == (D("511891.50"), D("261891.50"))


def test_without_factors_or_payroll_nothing_is_billed_or_credited(ledger):
    book = employer().claim("A", "2011-03-01", paid="30000")
    book.into(ledger).bill("2011-12")
    book.enrol("retro", maximum_ratio="1.75").into(ledger)
    run = ledger.bill("2012-01")
    assert (run.invoices, "retro.csv" in run.warnings[0]) == ([], True)
    book.enrol("retro", maximum_ratio="1.50", per_claim_limit="100000").retract("2").payroll(
        "2011-01-01", "2011-06-30", "9"
    )
    assert "has not reported payroll" in book.into(ledger).bill("2012-02").warnings[0]


def group(**terms):
    book = year_of(year_of(year_of(Book(), 700_000, "A"), 700_000, "B"), 700_000, "C")
    book.roster("A", "B", "C", year=2011, program="retro", **{"maximum_ratio": "1.25"} | terms)
    return book.claim("X", "2011-05-01", "A", paid="100000.01")


def test_a_group_is_evaluated_three_times_and_shares_add_up_to_the_cent(ledger):
    book = group().add("claim.reported", claim_id="D", policy_id="B", injury_date="2011-06-01", kind="death")
    book.reserve("900000", "2013-01-01", "D").pay("5", "2015-01-01", "X").into(ledger)
    assert amounts(ledger.bill("2012-11")) == {}
    # 0.3 x 2,100,000 + 2 x 100,000.01 = 830,000.02, which is 1,269,999.98 under standard.
    assert amounts(ledger.bill("2012-12")) == {"A": "-423333.33", "B": "-423333.33", "C": "-423333.32"}
    # 630,000 + 1.5 x 100,000.01 + the death claim at its limit, undeveloped: 1,280,000.02.
    assert sum(invoice.amount for invoice in ledger.bill("2013-12").invoices) == 450_000
    # 630,000 + 125,000.01 + 500,000.
    assert sum(invoice.amount for invoice in ledger.bill("2014-12").invoices) == D("-25000.01")
    assert (amounts(ledger.bill("2016-01")), ledger.verify().ok) == ({}, True)
    assert {line.kind for invoice in ledger.invoices() for line in invoice.lines} == {"group_retro"}
    assert [share.policy_id for one in ledger.retro("B") for share in one.members] == ["B"] * 3


def test_a_cancelled_members_share_goes_to_the_rest_and_a_succeeded_ones_to_its_successor(ledger):
    book = (
        group()
        .policy("NEW")
        .succeed("B", "NEW", "2012-01-01")
        .add("policy.cancelled", policy_id="A", cancelled_on="2012-06-01")
    )
    for number in range(2):
        book.claim(f"L{number}", "2011-05-01", "A", paid="500000")
    # The maximum, 1.25 x 2,100,000, is 525,000 over standard.
    assert amounts(book.into(ledger).bill("2012-12")) == {"C": "262500.00", "NEW": "262500.00"}


def test_a_retro_group_with_no_maximum_ratio_is_not_billed(ledger):
    run = group(maximum_ratio=None).into(ledger).bill("2012-12")
    assert (run.invoices, run.warnings) == ([], [])
    assert "no maximum_ratio" in ledger.retro(group_id="G")[0].problems[0]


def test_conflicts_with_retro_are_listed(ledger):
    group().enrol("retro", policy_id="A", maximum_ratio="1.50").enrol("safety_council", policy_id="B").into(ledger)
    # A's own plan is held, and so is its whole group.
    held = [("billing_held", "A"), ("billing_held", None)]
    conflicts = [("program_conflict", key) for key in "AB"]
    assert [(one.kind, one.policy_id) for one in ledger.exceptions()] == held + conflicts


def test_compare_prices_retro_on_past_years(ledger):
    group().payroll("2012-01-01", "2012-12-31", 7_000_000, "A").roster(
        "A", "B", "C", year=2012, program="retro", maximum_ratio="1.25"
    ).into(ledger)
    options = {one.program: one for one in ledger.compare("A", 2012, as_of="2012-01-01")}
    # Alone, 0.4 x 700,000 and its claim to the limit. In the group, 0.3 x 700,000 + a third of 1.25 x 100,000.01.
    assert (options["retro"].premium, options["retro"].worst_cost - options["retro"].total) == (280_000, 100_000)
    assert options["group_retro"].worst_cost - options["group_retro"].total == D("251666.67") - 700_000


@given(st.integers(-(10**9), 10**9), st.dictionaries(st.text("abc", max_size=2), st.integers(1, 10**8), min_size=1))
def test_shares_add_up_and_each_is_within_a_cent(amount, premiums):
    shares = retro.shares(amount, premiums)
    assert sum(shares.values()) == amount
    assert all(abs(shares[key] - Fraction(amount * own, sum(premiums.values()))) < 1 for key, own in premiums.items())
