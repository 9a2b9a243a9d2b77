"""Premium, deductible pricing and eligibility, the drug-free discount, compatibility, deadlines and `compare`."""

from datetime import date
from fractions import Fraction

import pytest

from compledger import bundled_plan
from compledger.rules.money import rounded
from compledger.rules.pricing.deadlines import deadline
from compledger.rules.pricing.premium import assessments
from tests.support.books import FIRST_BOOK, Book, D, amounts, kinds, plan_like, said

SHOWN = "payroll", "base_premium", "em", "modified_premium", "deductible_credit", "premium", "assessments", "total"


def city(**policy):
    """Its 2011 EM is 0.65, with no claims. On 5,000,000 at 3.33, base premium is 166,500 and modified 108,225."""
    return Book().city(**policy).payroll("2011-01-01", "2011-12-31", "5000000")


@pytest.mark.parametrize(("year", "rate", "printed"), [(2011, "1.38", "1.58024"), (2010, "1.46", "1.66837")])
def test_the_rate_summaries_total_collectible_rate(year, rate, printed):
    lines = assessments(bundled_plan(f"ohio-public-{year}"), Fraction(100), Fraction(rate), Fraction(rate))
    assert rounded(Fraction(rate) + sum(line.amount for line in lines), 5) == D(printed)


def test_the_first_books_city(db, cli):
    cli("ingest", FIRST_BOOK)
    [sheet] = cli("premium", "CITY", "--year", 2011, "--format", "json").json
    # Hazard group I, 25,000 with the stop-loss, on the row for 150,000: 21.8%.
    # Assessments: 10.0622% of 122,390.82, plus 3,000 on payroll, plus 166.50.
    expected = "5000000.00 166500.00 0.94 156510.00 34119.18 122390.82 15481.71 137872.53"
    assert [sheet[name] for name in SHOWN] == expected.split()
    assert (sheet["status"], sheet["payroll_estimated"]) == ("estimated", True)
    assert cli("em", "CITY", "--year", 2011, "--format", "json").json[0]["premium"]["total"] == "137872.53"
    book = cli("premium", "--year", 2011, "--format", "json").json
    assert book[0]["total"] == "137872.53"
    assert "published is 0.45" in cli("premium", "TWP1", "--year", 2010).out
    for form in ("table", "csv", "xlsx"):
        for command in ("premium --year 2011", "premium CITY --year 2011", "compare CITY", "em CITY --year 2011"):
            cli(*command.split(), "--format", form, "-o", "out")


def test_payroll_is_the_years_own_and_the_rest_is_estimated(memory):
    Book().city().payroll("2010-01-01", "2011-03-31", "4550000").into(memory)
    # 10,000 a day: 90 days reported, and 275 at the last twelve months' rate. A leap year is no dearer.
    assert [memory.premium("CITY", year).payroll for year in (2011, 2012)] == [3_650_000, 3_650_000]
    assert (memory.premium("CITY", 2010).status, memory.premium("CITY", 2011).status) == ("final", "estimated")
    Book().add("policy.cancelled", source="x", policy_id="CITY", cancelled_on="2011-05-01").into(memory)
    assert [memory.premium("CITY", year).payroll for year in (2011, 2012)] == [1_200_000, 0]


def test_what_is_missing_is_named_and_never_zero(memory):
    book = city().elect("25000").policy("NEW").policy("SHOP", "private")
    book.payroll("2009-07-01", "2010-06-30", "1000", "SHOP", "0005").payroll("2011-01-01", "2011-12-31", "1000000")
    book.into(memory)
    small, new, shop = (memory.premium(key, year) for key, year in (("CITY", 2011), ("NEW", 2011), ("SHOP", 2009)))
    assert (small.modified_premium, small.deductible_credit, small.total) == (21_645, None, None)
    assert "deductible_credits.csv" in small.problems[0]
    assert (new.status, new.payroll, "No payroll" in new.problems[0]) == ("incomplete", None, True)
    assert (shop.premium, shop.total, "administrative_shares" in shop.problems[0]) == (D("29.90"), None, True)


def test_the_hazard_group_is_that_of_the_class_with_most_premium_two_years_before(memory):
    book = Book().policy().elect("5000").payroll("2011-01-01", "2011-12-31", "1000000")
    lines = [{"class_code": "9434", "payroll": "100000"}, {"class_code": "9439", "payroll": "4000"}]
    book.add("payroll.reported", policy_id="CITY", period_start="2009-01-01", period_end="2009-12-31", lines=lines)
    # 760 for the school against 927.20 for emergency services, which are in group L.
    assert "hazard group L" in book.into(memory).premium("CITY", 2011).steps[3].working


def test_the_group_and_deductible_discounts_together_stop_at_the_highest_credibility(memory):
    memory.load_plan(plan_like("ohio-public-2011", 2011, {"break_even": "group_em,factor 0.35,1.05"}))
    Book().city(payroll="200000000").payroll("2011-01-01", "2011-12-31", "1000000").roster("CITY", year=2011).elect(
        "10000"
    ).into(memory)
    sheet = memory.premium("CITY", 2011)
    # 0.35 x 1.05 is 0.37 of 33,300. The credit can take that down to 0.35 and no further.
    assert (sheet.modified_premium, sheet.deductible_credit, sheet.premium) == (12_321, 666, 11_655)


@pytest.mark.parametrize(
    ("payroll", "level", "objection"),
    [
        ("600601", "5000", ""),
        ("600600", "5000", "more than 25%"),
        ("1876877", "25000", ""),
        ("1876876", "25000", "more than 40%"),
    ],
)
def test_a_deductible_is_at_most_a_share_of_premium(memory, payroll, level, objection):
    # Base rated at 3.33: 20,000 of premium needs 600,600.61 of payroll, and 62,500 needs 1,876,876.88.
    Book().policy().payroll("2011-01-01", "2011-12-31", payroll).elect(level).into(memory)
    assert objection in said(memory, "election_not_allowed")
    assert kinds(memory) == ["election_not_allowed"] * bool(objection)


def test_a_stop_loss_whose_credit_exceeds_what_it_could_bill(memory):
    tables = {
        "deductible_credits": "hazard_group,per_claim,premium_from,credit,credit_with_stop_loss I,25000,0,0.8,0.7"
    }
    memory.load_plan(plan_like("ohio-public-2011", 2011, tables))
    city().elect("25000", stop_loss=True).into(memory)
    assert "75,757.50 is more than the 75,000.00" in said(memory, "election_not_allowed")


@pytest.mark.parametrize(
    ("level", "change", "objection"),
    [
        # The deadline is Friday, October 29, 2010.
        ("5000", lambda b: b.lapse("2010-03-01", "2010-04-10"), ""),
        ("5000", lambda b: b.lapse("2010-03-01", "2010-04-11"), "lapsed for 41 days"),
        ("5000", lambda b: b.lapse("2010-03-01", "2010-03-31").lapse("2010-03-11", "2010-04-10"), ""),
        ("5000", lambda b: b.lapse("2009-01-01", "2009-11-01"), ""),
        ("25000", lambda b: b.lapse("2006-01-01", "2006-01-17"), "lapsed for 16 days"),
        ("5000", lambda b: b.lapse("2010-10-29", "2010-10-30"), "no active coverage on 2010-10-29"),
        ("5000", lambda b: b.owe("1", "2010-10-28", settled_on="2010-11-01"), "1.00 was past due"),
        ("5000", lambda b: b.owe("1", "2010-10-01", settled_on="2010-10-29"), ""),
        ("5000", lambda b: b.owe("1", "2010-10-01", disputed=True), ""),
        ("5000", lambda b: b.elect("5000", applied_on="2010-10-29"), ""),
        ("5000", lambda b: b.elect("5000", applied_on="2010-10-30"), "after the deadline of 2010-10-29"),
        ("5000", lambda b: b.elect("5000", applied_on="2010-08-31"), "before applications opened"),
        ("5000", lambda b: b.policy(effective_on="2011-01-01").elect("5000", applied_on="2011-01-31"), ""),
        ("5000", lambda b: b.enrol("salary_continuation"), "cannot be combined with salary continuation"),
    ],
)
def test_the_conditions_of_a_deductible(memory, level, change, objection):
    change(city().elect(level).elect("0", 2012)).into(memory)
    found = said(memory, "election_not_allowed")
    assert (objection in found, bool(found)) == (True, bool(objection))


def test_a_renewal_is_reviewed_too(memory):
    city().elect("5000").lapse("2011-03-01", "2011-06-01").into(memory)
    assert [one.policy_year for one in memory.exceptions()] == [2012]


def test_removal_in_mid_year_ends_cover_credit_and_renewal(ledger):
    book = city().elect("5000").claim("A", "2011-06-30", paid="700").claim("B", "2011-07-01", paid="900")
    book.claim("C", "2012-01-01", paid="300").into(ledger)
    whole = ledger.premium("CITY", 2011).deductible_credit
    assert amounts(ledger.bill("2012-01")) == {"CITY": "1900.00"}
    book.leave("deductible", "2011-06-02", "removed").into(ledger)
    assert (kinds(ledger), amounts(ledger.bill("2012-02"))) == (["notice_without_effect"], {})
    book.leave("deductible", "2011-06-01", "removed").into(ledger)
    assert (kinds(ledger), amounts(ledger.bill("2012-03"))) == ([], {"CITY": "-1200.00"})
    assert abs(ledger.premium("CITY", 2011).deductible_credit - whole * 181 / 365) < D("0.01")
    assert ledger.verify().ok


def test_fishers_deductible_with_an_aggregate(memory):
    book = city().elect("10000", aggregate_limit="25000")
    for month, paid in enumerate((3000, 8000, 14000, 12000, 18000), 1):
        book.claim(f"C{month}", f"2011-0{month}-05", paid=paid)
    book.into(memory)
    billed = [sum(one.amount for one in memory.bill(f"2011-0{month}").invoices) for month in range(1, 6)]
    assert billed == [3000, 8000, 10000, 4000, 0]


@pytest.mark.parametrize(
    ("level", "change", "discount", "exception"),
    [
        # 4% and 7% of 108,225.
        ("basic", lambda b: b, "4329.00", None),
        ("advanced", lambda b: b, "7575.75", None),
        ("advanced", lambda b: b.roster("CITY", year=2011), "3246.75", None),
        ("basic", lambda b: b.roster("CITY", year=2011), "0", "program_conflict"),
        # After a credit of a tenth.
        ("basic", lambda b: b.elect("500"), "3896.10", None),
        ("basic", lambda b: b.elect("25000"), "0", "program_conflict"),
        ("basic", lambda b: b.leave("drug_free", "2011-11-01"), "0", None),
        ("basic", lambda b: b.owe("9", "2011-03-01", settled_on="2011-04-16"), "4329.00", None),
        ("basic", lambda b: b.owe("9", "2011-03-01", settled_on="2011-04-17"), "0", "program_not_allowed"),
    ],
)
def test_the_drug_free_discount(memory, level, change, discount, exception):
    tables = {
        "break_even": "group_em,factor 1,1",
        "deductible_credits": "hazard_group,per_claim,premium_from,credit I,500,0,0.1 I,25000,0,0.2",
    }
    memory.load_plan(plan_like("ohio-public-2011", 2011, tables, drug_free_basic="0.04", drug_free_advanced="0.07"))
    change(city().enrol("drug_free", level=level)).into(memory)
    sheet = memory.premium("CITY", 2011)
    assert (sheet.other_discounts, kinds(memory)) == (D(discount), [exception] * bool(exception))
    # It does not reach the assessments.
    on_premium = (108_225 - sheet.deductible_credit) * D("0.100622")
    assert sheet.assessments == round(on_premium + 3000 + D("166.50"), 2)


def test_ohios_drug_free_percentages_are_not_invented(memory):
    sheet = city().enrol("drug_free", level="basic").into(memory).premium("CITY", 2011)
    assert (sheet.premium, sheet.problems) == (None, ["Plan ohio-public-2011 has no drug_free_basic (plan.csv)"])


@pytest.mark.parametrize(
    ("wording", "year", "kind", "day"),
    [
        ("last business day of April", 2011, "private", date(2011, 4, 29)),
        ("last business day of February", 2012, "private", date(2012, 2, 29)),
        ("last business day of August", 2014, "public", date(2013, 8, 30)),
        ("last Friday of September", 2011, "public", date(2010, 9, 24)),
        ("90 days before", 2010, "private", date(2010, 4, 2)),
        ("September 30 of the policy year", 2009, "private", date(2009, 9, 30)),
        ("March 31 of the policy year", 2010, "public", date(2010, 3, 31)),
        ("March 31 of the policy year", 2009, "private", date(2010, 3, 31)),
    ],
)
def test_deadlines(wording, year, kind, day):
    assert deadline(wording, year, kind) == day


def test_compare_prices_each_option_on_past_claims_and_says_why_others_are_closed(ledger):
    ledger.ingest_files(FIRST_BOOK)
    options = {one.option: one for one in ledger.compare("CITY", 2011)}
    ours, none = options["25,000 deductible with stop-loss"], options["No program"]
    # 2006 had C1, 2007 and 2008 nothing, 2009 C2 and C3, and 2010 C4: 25,000, 27,500 and 9,000 at this level.
    assert (ours.current, ours.total, ours.average_cost - ours.total) == (True, D("137872.53"), 12_300)
    assert (ours.best_year, ours.best_cost, ours.worst_year, ours.worst_cost - ours.total) == (
        2008,
        ours.total,
        2009,
        27_500,
    )
    assert (none.current, none.premium, none.worst_cost) == (False, 156_510, none.total)
    assert "more than 40%" in options["100,000 deductible"].reasons[0]
    assert "does not offer" in options["One Claim Program"].reasons[0]
    assert "retro.csv" in options["Retro"].problems[0]
    costs = [one.average_cost for one in options.values() if one.available and one.average_cost]
    assert costs == sorted(costs)
    township = {one.option: one for one in ledger.compare("TWP1", 2010)}
    assert (township["Group TOWNSHIPS"].current, township["Group TOWNSHIPS"].em) == (True, D("0.74"))
    assert township["Group TOWNSHIPS, 5,000 deductible"].available
    joining = {one.option: one for one in ledger.compare("CITY", 2010, group_id="TOWNSHIPS")}
    assert "industry group, 2, is not like the group's, 4" in joining["Group TOWNSHIPS"].reasons[0]
