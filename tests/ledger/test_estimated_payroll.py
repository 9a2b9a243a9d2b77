"""A successor's unreported days are estimated with the work that it took over. BUY had 1,000 a day, and SELL 2,000."""

import pytest

from compledger import Ledger, bundled_plan
from tests.support.books import Book

AS_OF = "2015-12-31"


@pytest.fixture
def public(warned):
    with Ledger(":memory:", create=True, today="2016-06-30", on_warning=warned.append) as ledger:
        ledger.load_plan(bundled_plan("illustrative-public"))
        yield ledger


def merger(on="2015-07-01"):
    book = Book().policy("BUY").payroll("2014-01-01", "2014-12-31", 365_000, "BUY")
    return book.policy("SELL").payroll("2014-01-01", "2014-12-31", 730_000, "SELL").succeed("SELL", "BUY", on)


def payroll(ledger, year=2016, policy_id="BUY"):
    return ledger.premium(policy_id, year, as_of=AS_OF).payroll


def test_the_work_is_the_buyers_from_the_takeover_and_the_sellers_until_then(public):
    merger().into(public)
    assert payroll(public) == 365_000 + 730_000
    assert (payroll(public, 2015), payroll(public, 2015, "SELL")) == (365_000 + 184 * 2000, 181 * 2000)
    assert payroll(public, 2014) == 365_000
    assert "from what SELL reported for 2014-01-01" in " ".join(public.premium("BUY", 2016).warnings)


@pytest.mark.parametrize(("last_day", "days"), [("2015-01-31", 31), ("2015-06-30", 181), ("2015-12-31", 365)])
def test_no_day_is_counted_twice_once_the_buyer_reports_both(public, last_day, days):
    merger("2015-01-01").payroll("2015-01-01", last_day, days * 3000, "BUY").into(public)
    assert payroll(public) == payroll(public, 2015) == 365 * 3000


@pytest.mark.parametrize("sellers_second_half", [0, 184 * 2000])
def test_it_is_the_same_whoever_reports_the_days_after_the_takeover(public, sellers_second_half):
    book = merger().payroll("2015-01-01", "2015-06-30", 181 * 2000, "SELL")
    book.payroll("2015-07-01", "2015-12-31", sellers_second_half, "SELL")
    book.payroll("2015-01-01", "2015-12-31", 365_000 + 184 * 2000 - sellers_second_half, "BUY").into(public)
    assert (payroll(public, 2015), payroll(public)) == (365_000 + 184 * 2000, 365 * 3000)


def test_a_takeover_that_is_still_to_come_is_warned_of_until_it_counts(public, warned):
    merger("2016-07-02").into(public).compare("BUY", 2016, as_of=AS_OF)
    assert (payroll(public), "yet to take over SELL" in " ".join(warned)) == (365_000, True)
    # 183 days are half of 2016.
    assert public.premium("BUY", 2016, as_of="2016-07-02").payroll == 365_000 + 730_000 / 2


def test_a_chain_brings_all_of_its_work(public):
    merger().policy("NEW", effective_on="2015-10-01").succeed("BUY", "NEW", "2015-10-01").into(public)
    assert (payroll(public, 2015, "NEW"), payroll(public, 2016, "NEW")) == (92 * 3000, 365 * 3000)


def test_a_seller_that_had_already_closed_brings_none(public):
    merger().add("policy.cancelled", policy_id="SELL", cancelled_on="2015-03-01").into(public)
    assert payroll(public) == 365_000


def test_claims_are_not_scaled_for_a_merger_nor_for_the_sellers_last_report(public):
    book = merger().payroll("2015-01-01", "2015-06-30", 181 * 2000, "SELL")
    book.claim("A", "2014-02-01", "SELL", paid="100").claim("B", "2015-02-01", "BUY", paid="300").into(public)
    [option] = [one for one in public.compare("BUY", 2016, as_of=AS_OF) if one.option == "500 deductible"]
    # Each year had 3,000 a day, as the next will.
    assert (option.best_cost - option.total, option.worst_cost - option.total) == (100, 300)
