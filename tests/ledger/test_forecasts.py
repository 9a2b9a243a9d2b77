"""Likely EMs, their ranges and the backtest. The figures are worked on `tests/support/steady_book.py`."""

import random
from datetime import UTC, date, datetime

import pytest

from compledger import Code, Ledger, UsageError, WhatIf
from compledger.services.demo.simulate import simulate
from compledger.services.ledger import experience
from tests.support.books import Book, D, plan_like
from tests.support.steady_book import AFTERWARDS, AS_OF, range_of, rated, steady_book

NO_RANGE = (None, None, None)


def codes(row):
    return [warning.code for warning in row.warnings]


def test_known_claims_grow_and_new_ones_come_as_in_the_book(ledger):
    final, next_year, year_after = rated(steady_book(), ledger).forecast("CITY0", as_of=AS_OF)
    assert range_of(final) == NO_RANGE
    # Twelve claims of 40,000 and four of 20,000 are 560,000. Once the four have doubled they are 640,000.
    assert (next_year.em, range_of(next_year)) == (D("1.24"), ("1.34", "1.34", "1.34"))
    assert next_year.warnings[0].startswith("The final EM is likely to be 1.34, with an 80% range of 1.34 to 1.34.")
    # Twelve claims of 40,000, and new ones of 20,000 at a year old. Their number has a mean of 4: a tenth of the time
    # it is under 2, and a ninth of the time over 6. One, two, four, six and seven give 1.18, 1.20, 1.24, 1.29 and 1.31.
    low, likely, high = range_of(year_after)
    assert (low in ("1.18", "1.20"), likely, high in ("1.29", "1.31")) == (True, "1.24", True)

    for row in (final, next_year, year_after):
        assert range_of(ledger.worksheet("CITY0", row.policy_year, as_of=AS_OF)) == range_of(row)


@pytest.mark.parametrize("members", [[], ["CITY0", "CITY1"]])
def test_a_classs_supposed_payroll_goes_on_past_the_as_of_date(memory, members):
    book = steady_book()
    rated(book.roster(*members, year=2020) if members else book, memory)

    def supposing(**terms):
        return range_of(memory.worksheet("CITY0", 2020, as_of=AS_OF, what_if=WhatIf(**terms)))

    assert supposing(payroll={"9431": "10000000"}) == supposing() != NO_RANGE
    assert supposing(payroll={"9431": "20000000"}) == supposing(payroll_percent="100") != supposing()


def test_a_policy_that_is_supposed_to_join_a_group_brings_its_payroll_to_the_range(memory):
    rated(steady_book().roster("CITY1", year=2019), memory)
    memory.load_plan(plan_like("illustrative-public", 2012, {"break_even": "group_em,factor 1.00,1.1"}))
    sheet = memory.worksheet("CITY0", 2019, as_of=AS_OF, what_if=WhatIf(join_group="G"))
    # 1 + 0.53 x (1,280,000 - 728,000) / 728,000 = 1.40, times 1.1.
    assert range_of(sheet) == ("1.54", "1.54", "1.54")


def test_a_range_is_capped(memory):
    rated(steady_book().publish("0.65", 2018, "CITY0"), memory)
    assert range_of(memory.worksheet("CITY0", 2019, as_of=AS_OF)) == ("1.30", "1.30", "1.30")


def test_a_groups_members_share_the_range_of_its_pool(memory):
    tables = {"break_even": "group_em,factor 1.00,1.1"}
    rated(steady_book().roster("CITY0", "CITY1", year=2019), memory)
    memory.load_plan(plan_like("illustrative-public", 2012, tables))
    # Expected losses of 800,000 earn 0.53 and a ratio of 0.91: 1 + 0.53 x (1,280,000 - 728,000) / 728,000 = 1.40.
    one, other = (memory.forecast(policy_id, as_of=AS_OF) for policy_id in ("CITY0", "CITY1"))
    assert range_of(one[1]) == ("1.54", "1.54", "1.54")
    assert range_of(one[2]) == range_of(other[2]) != NO_RANGE


def test_a_supposed_value_does_not_grow(memory):
    what_if = WhatIf.of(claim_values={"0-2017A": "10000"}, new_claims=["5000"])
    sheet = rated(steady_book(), memory).worksheet("CITY0", 2019, as_of=AS_OF, what_if=what_if)
    # Fifteen claims of 40,000, and the 15,000 that is supposed.
    assert range_of(sheet) == ("1.31", "1.31", "1.31")


def one_claim_book():
    """Expected losses are 10,000, with a credibility of 0.16. The one claim counts for its limit of 12,500."""
    book = Book().policy(employer_type="private").payroll("2014-01-01", "2017-12-31", "666667", class_code="2003")
    book.claim("BIG", "2017-05-01", paid="90000").roster("CITY", year=2018)
    return book.enrol("one_claim", 2019, claim_id="BIG")


def test_no_group_is_assumed_for_an_employer_in_the_one_claim_program(memory):
    memory.load_plan(plan_like("illustrative-private", 2012))
    book = one_claim_book()

    def forecast():
        [row] = (row for row in book.into(memory).forecast("CITY", as_of="2018-09-30") if row.policy_year == 2019)
        return row.group_id, "One Claim" in " ".join(row.assumptions), row.em == D("0.60")

    assert forecast() == (None, True, True)
    book.roster("CITY", year=2019)
    assert forecast() == ("G", False, False)


def test_a_range_allows_for_losing_the_one_claim_program(memory):
    memory.load_plan(plan_like("illustrative-private", 2012))
    # Every employer here has a lost-time claim for each 25,000 of expected losses.
    book = steady_book()
    for event in book:
        if event["type"] == "policy.registered":
            event["data"]["employer_type"] = "private"
        if event["type"] == "payroll.reported":
            event["data"]["lines"] = [{"class_code": "2003", "payroll": "6666667"}]
    book.policy(employer_type="private").payroll("2015-01-01", "2017-12-31", "2400000", class_code="2003")
    book.claim("BIG", "2018-01-10", paid="90000").roster("CITY", year=2019).enrol("one_claim", 2020, claim_id="BIG")
    # A year's expected losses are 12,000, so the rest of 2018 has no claim about two times in three.
    what_if = WhatIf.of(claim_values={"BIG": "90000"})
    sheet = book.into(memory).worksheet("CITY", 2020, as_of="2018-01-31", what_if=what_if)
    assert (sheet.low_em, sheet.likely_em) == (D("0.60"), D("0.60"))
    assert sheet.high_em > 1


def test_with_too_little_history_there_is_no_range(memory):
    rated(steady_book(years=range(2016, 2019)), memory)
    for row in (memory.worksheet("CITY0", 2019, as_of=AS_OF), memory.forecast("CITY0", as_of=AS_OF)[1]):
        assert (range_of(row), row.status) == (NO_RANGE, "projected")
        assert Code.FORECAST_HISTORY_THIN in codes(row)
    assert Code.FORECAST_HISTORY_THIN not in codes(memory.worksheet("CITY0", 2018, as_of=AS_OF))


def test_a_range_follows_new_events_and_ignores_those_dated_later(ledger):
    book = steady_book()
    before = rated(book, ledger).forecast("CITY0", as_of=AS_OF)
    others_claims = [
        f"{number}-{year}{letter}" for number in range(1, 10) for year in (2015, 2016) for letter in "ABCD"
    ]
    for claim_id in others_claims:
        book.pay("60000", "2018-01-01", claim_id)
    book.claim("LATE", "2017-12-01", "CITY0", reported_on="2018-01-01").pay("90000", "2018-01-01", "LATE")
    book.payroll("2017-01-01", "2018-01-01", "1", "CITY1").policy("YOUNG", effective_on="2018-01-01")
    assert book.into(ledger).forecast("CITY0", as_of=AS_OF) == before
    for claim_id in others_claims:
        book.pay("60000", "2017-04-01", claim_id)
    assert book.into(ledger).forecast("CITY0", as_of=AS_OF)[1].high_em > before[1].high_em


def test_a_range_as_once_known_is_the_one_given_then_or_none(ledger, monkeypatch):
    book = steady_book()
    then = rated(book, ledger).worksheet("CITY0", 2020, as_of=AS_OF)
    known_at = datetime.now(UTC).isoformat()
    for number in range(1, 10):
        book.payroll("2012-01-01", "2017-12-31", "10000000", f"CITY{number}")
    assert range_of(book.into(ledger).worksheet("CITY0", 2020, as_of=AS_OF)) != range_of(then)
    assert ledger.worksheet("CITY0", 2020, as_of=AS_OF, known_at=known_at) == then

    monkeypatch.setattr(experience, "_MOST_EVENTS_REBUILT_FOR_RANGE", 100)
    sheet = ledger.worksheet("CITY0", 2020, as_of=AS_OF, known_at=known_at)
    assert (sheet.em, range_of(sheet)) == (then.em, NO_RANGE)
    assert Code.RANGE_NOT_REBUILT in codes(sheet)


def test_the_backtest_sets_each_forecast_against_the_final_em(ledger, warned):
    # Neither the cancelled city nor the one whose history starts later can be scored.
    book = steady_book(cities=12).add("policy.cancelled", policy_id="CITY10", cancelled_on="2019-01-01")
    book.add("history.started", policy_id="CITY11", starts_on="2019-01-01")
    scores = rated(book, ledger).forecast_backtest(as_of=AFTERWARDS, years=1)
    by_months = {score.months_before: score for score in scores if score.employers == "all"}
    assert {score.employers for score in scores} == {"all", "large"}
    assert {months: score.forecasts for months, score in by_months.items()} == {6: 10, 12: 10, 18: 10, 24: 10}

    # The final EM is 1.34, as was the year before's. At six months the forecast at plan rates was 1.24.
    six = by_months[6]
    assert (six.error, six.range_held, six.range_width, six.last_em_error) == (0, 1, 0, 0)
    assert (six.plan_rates_bias, six.plan_rates_too_high) == (D("-0.10"), 0)
    # At eighteen it was likely to be 1.24 and at most 1.31: new claims are taken to come all through the year.
    eighteen = by_months[18]
    assert (eighteen.error, eighteen.bias, eighteen.too_low, eighteen.too_high) == (D("0.10"), D("-0.10"), 1, 0)
    assert (eighteen.range_held, eighteen.above_range) == (0, 1)
    assert [text for text in warned if text.code == Code.BACKTEST_INCOMPLETE] == [
        "The backtest leaves out 4 forecasts: the book had too little history by their dates."
    ]


def test_the_backtest_takes_no_cap_from_an_em_that_was_not_yet_final(memory):
    rated(steady_book().publish("0.55", 2019, "CITY0"), memory)
    scores = memory.forecast_backtest(as_of=AFTERWARDS, years=1)
    errors = {score.months_before: score.error for score in scores if score.employers == "all"}
    # One city's final EM is capped at 1.10. At eighteen months 1.24 was 0.14 above that, and 0.10 below the other nine.
    assert (errors[6], errors[18]) == (0, D("0.104"))


def test_a_backtest_of_an_empty_book_gives_no_figures(memory, warned):
    assert [(score.forecasts, score.error, score.range_held) for score in memory.forecast_backtest()] == [
        (0, None, None)
    ] * 4
    assert [text.code for text in warned] == [Code.BACKTEST_INCOMPLETE]
    for wrong in ({"years": 0}, {"years": 31}, {"policies": 0}, {"policies": "many"}):
        with pytest.raises(UsageError):
            memory.forecast_backtest(**wrong)


def test_on_a_simulated_book_the_range_holds_in_any_order_of_events():
    lines = list(simulate(policies=150, seed=11, until=date(2024, 12, 31)))
    forecasts = []
    for events in (lines, random.Random(1).sample(lines, len(lines))):
        with Ledger(":memory:", create=True, today="2024-12-31", on_warning=[].append) as ledger:
            for employer_type in ("private", "public"):
                ledger.load_plan(plan_like(f"illustrative-{employer_type}", 2012))
            ledger.ingest(events)
            forecasts.append([ledger.forecast(f"P{number:06d}") for number in range(1, 21)])
            if events is lines:
                scores = [score for score in ledger.forecast_backtest(years=2) if score.employers == "all"]
    assert forecasts[0] == forecasts[1]
    for score in scores:
        assert score.error < score.last_em_error
        assert score.range_held > D("0.7")
