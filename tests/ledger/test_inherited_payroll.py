"""A successor carries on its predecessors' payroll until it reports. OLD last reported 1,000 a day, to 2009-01-10."""

import pytest

from compledger import Ledger
from tests.support.books import Book, D, plan_like

AS_OF = "2009-04-10"


def takeover(**terms):
    book = Book().policy("NEW").policy("OLD").payroll("2009-01-01", "2009-01-10", "10000", "OLD")
    return book.succeed("OLD", "NEW", "2009-01-21", **terms)


def payroll(ledger, policy_id="NEW", year=2011, as_of=AS_OF):
    return sum(line.payroll for line in ledger.worksheet(policy_id, year, as_of=as_of).payroll)


def test_it_goes_on_under_the_successor_and_ends_for_the_predecessor(ledger):
    takeover().into(ledger)
    # April 10 is the year's 100th day.
    assert payroll(ledger) == 100_000
    assert payroll(ledger, "OLD") == 20_000


def test_it_is_added_to_what_the_successor_reported_before_the_takeover(ledger):
    takeover().payroll("2009-01-01", "2009-01-20", "200", "NEW").into(ledger)
    assert payroll(ledger) == 100_000 + 100 * 10


def test_it_ends_at_the_takeover_once_the_successor_has_reported(ledger):
    takeover().payroll("2009-01-21", "2009-01-30", "15000", "NEW").into(ledger)
    assert payroll(ledger) == 20_000 + 80 * 1500
    assert payroll(ledger, as_of="2009-01-29") == 29_000


def test_a_report_for_days_after_the_period_ends_it_too(ledger):
    takeover().payroll("2010-01-01", "2010-01-31", "31000", "NEW").into(ledger)
    assert payroll(ledger, as_of="2010-01-30") == 365_000
    assert payroll(ledger, as_of="2010-01-31") == 20_000


@pytest.mark.parametrize(
    ("cancelled", "on", "days"), [("OLD", "2009-01-16", 15), ("OLD", "2009-01-21", 100), ("NEW", "2009-02-01", 31)]
)
def test_a_cancellation_ends_it_unless_it_is_part_of_the_takeover(ledger, cancelled, on, days):
    takeover().add("policy.cancelled", policy_id=cancelled, cancelled_on=on).into(ledger)
    assert payroll(ledger) == days * 1000


def test_it_passes_down_a_chain(ledger):
    book = takeover().policy("LAST").succeed("NEW", "LAST", "2009-02-01")
    book.into(ledger)
    assert (payroll(ledger, "LAST"), payroll(ledger, "NEW")) == (100_000, 31_000)
    book.payroll("2009-02-01", "2009-02-10", "20000", "LAST").into(ledger)
    assert payroll(ledger, "LAST") == 31_000 + 69 * 2000


def test_a_final_em_counts_only_what_was_reported(ledger):
    takeover().into(ledger)
    assert payroll(ledger, as_of="2010-06-30") == 10_000


@pytest.mark.parametrize("in_groups", [False, True], ids=["alone", "in groups"])
def test_a_successor_is_rated_as_if_nothing_had_changed_hands(db, in_groups):
    book = Book().policy("OLD").policy("NEW").policy("SAME")
    for policy_id in ("OLD", "SAME"):
        for year in range(2008, 2013):
            book.payroll(f"{year}-01-01", f"{year}-12-31", "10000000", policy_id)
            book.claim(f"{policy_id}{year}", f"{year}-03-01", policy_id, paid="85000")
    book.succeed("OLD", "NEW", "2013-01-01")
    for policy_id in ("NEW", "SAME"):
        book.claim(f"{policy_id}2013", "2013-03-01", policy_id, paid="85000")
        if in_groups:
            book.roster(policy_id, group_id=f"OF-{policy_id}", year=2015)

    with Ledger(db, create=True, today="2014-01-15", on_warning=[].append) as ledger:
        ledger.load_plan(plan_like("illustrative-public", 2012))
        book.into(ledger)
        new, same = ([year.em for year in ledger.forecast(policy_id)] for policy_id in ("NEW", "SAME"))
        assert new == same
        if not in_groups:
            assert new == [D("1.00"), D("0.99"), D("0.99")]
        projected = ledger.worksheet("SAME", 2015).em
        assert ledger.worksheet("NEW", 2015).em == projected
        assert [stored.em for stored in ledger.current_modifiers("NEW", 2015)] == [projected]
        assert ledger.history("NEW", 2015)[-1].em == projected
        assert ledger.path("NEW", 2015)[-1].em == projected
