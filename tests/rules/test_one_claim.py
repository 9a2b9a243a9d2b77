"""The One Claim Program from year to year: entry, removal, withdrawal and return."""

import pytest

from compledger import Code, Ledger, bundled_plan
from tests.support.books import FIXTURES, Book, D, kinds, said

YEARS = (2013, 2014, 2015, 2016)


@pytest.fixture
def private(monkeypatch):
    monkeypatch.setenv("COMPLEDGER_TODAY", "2017-01-05")
    with Ledger(":memory:", create=True, on_warning=[].append) as ledger:
        ledger.load_plan(bundled_plan("illustrative-private"))
        yield ledger


def shop(*years, paid="60000"):
    """BIG is in the experience for 2013 to 2016. Outside the program the EM is 1.10."""
    book = Book().policy(employer_type="private").roster("CITY", year=2012)
    for year in range(2008, 2018):
        book.payroll(f"{year}-01-01", f"{year}-12-31", "400000", class_code="3632")
    book.claim("BIG", "2011-05-01", paid=paid)
    for year in years:
        book.enrol("one_claim", year, claim_id="BIG")
    return book


def years_in_program(ledger, **when):
    return [year for year in YEARS if ledger.worksheet("CITY", year, **when).em == D("0.60")]


def test_arrears_during_a_year_remove_the_employer_from_the_next(private):
    private.ingest_files(FIXTURES / "faults" / "one-claim-arrears-1.jsonl")
    this_year, next_year = (private.worksheet("A", year, as_of="2015-01-05") for year in (2013, 2014))
    assert (this_year.em, next_year.em) == (D("0.60"), D("1.10"))
    assert "removed from policy year 2014 on (4123-17-71(F)), as 50.00 was more than 45 days" in next_year.warnings[-1]
    assert [found.policy_year for found in private.exceptions()] == [2014]


def test_a_claim_in_its_fourth_year_cannot_enter(private):
    private.ingest_files(FIXTURES / "faults" / "one-claim-old-claim-1.jsonl")
    sheet = private.worksheet("A", 2013, as_of="2014-01-05")
    assert sheet.em == sheet.individual_em
    options = {option.program: option for option in private.compare("A", 2013, as_of="2014-01-05")}
    assert [reason.code for reason in options["one_claim"].reasons] == [Code.ONE_CLAIM_NOT_NEW]


def withdrawn(book, on="2013-10-01"):
    return book.leave("one_claim", on, year=2013)


def with_four_small_claims_in_2014(book):
    """Three are in the experience for 2013 and 2014, and the fourth from 2014 on."""
    for number, injured in enumerate(("2009-02-01", "2009-03-01", "2009-04-01", "2012-02-01")):
        book.claim(f"M{number}", injured, kind="medical_only", paid="1")
    return book


@pytest.mark.parametrize(
    ("book", "years"),
    [
        (shop(*YEARS), [2013, 2014, 2015, 2016]),
        (shop(2013, 2015), [2013, 2015]),
        (shop(2014, 2015).roster("CITY", year=2013), []),
        # Failures during a year.
        (shop(*YEARS).owe("50", "2013-08-01", settled_on="2013-09-16"), [2013, 2014, 2015, 2016]),
        (shop(*YEARS).owe("50", "2013-08-01", settled_on="2013-09-17"), [2013]),
        (shop(2013, 2015).owe("50", "2013-08-01", settled_on="2013-09-17"), [2013]),
        (shop(*YEARS).owe("50", "2014-08-01", settled_on="2014-12-01"), [2013, 2014]),
        (shop(*YEARS).lapse("2013-08-01", "2013-09-10"), [2013, 2014, 2015, 2016]),
        (shop(*YEARS).lapse("2013-08-01", "2013-09-11"), [2013]),
        (shop(*YEARS).leave("one_claim", "2013-10-01", "removed", 2013), [2013]),
        (shop(*YEARS).leave("one_claim", "2014-03-01", "removed", 2014), [2013]),
        (shop(*YEARS).leave("one_claim", "2014-08-01", "removed", 2013), [2013, 2014]),
        (with_four_small_claims_in_2014(shop(*YEARS)), [2013]),
        # Failures before the first year.
        (shop(*YEARS).owe("50", "2013-01-01", settled_on="2013-05-01"), []),
        (shop(*YEARS, paid="600").pay("59400", "2013-02-01", "BIG"), []),
        # Failures while out of the program.
        (withdrawn(shop(*YEARS)), [2014, 2015, 2016]),
        (withdrawn(shop(*YEARS)).owe("50", "2013-10-01", settled_on="2014-01-01"), [2014, 2015, 2016]),
        (withdrawn(shop(*YEARS)).owe("50", "2013-07-01", settled_on="2014-01-01"), []),
        (shop(2013, 2015).owe("50", "2014-08-01", settled_on="2014-12-01"), [2013, 2015]),
        # A late application loses only its own year.
        (shop(*YEARS).enrol("one_claim", 2014, claim_id="BIG", applied_on="2014-06-01"), [2013, 2015, 2016]),
    ],
)
def test_the_years_in_the_program(private, book, years):
    assert years_in_program(book.into(private)) == years
    sheet = private.worksheet("CITY", 2016)
    assert [kept.em for kept in private.current_modifiers("CITY", 2016)] == [sheet.em]
    assert private.history("CITY", 2016)[-1].em == sheet.em


def test_an_enrolment_that_did_not_qualify_bars_no_other_claim(private):
    book = shop(2013).claim("SMALL", "2010-05-01", kind="medical_only", paid="10").roster("CITY", year=2011)
    assert years_in_program(book.enrol("one_claim", 2012, claim_id="SMALL").into(private)) == [2013]


def test_a_removal_in_mid_year_leaves_the_years_premium_and_programs(private):
    book = shop(2013).enrol("drug_free", 2013, level="basic")
    before = book.into(private).premium("CITY", 2013)
    after = book.leave("one_claim", "2013-10-01", "removed", 2013).into(private).premium("CITY", 2013)
    assert (after.premium, after.programs) == (before.premium, ["one_claim"])


def test_a_withdrawal_after_the_year_has_no_effect(private):
    withdrawn(shop(2013), on="2014-07-01").into(private)
    assert (years_in_program(private), kinds(private)) == ([2013], ["notice_without_effect"])
    assert private.premium("CITY", 2013).programs == ["one_claim"]


def test_projected_and_stored_ems_follow_a_debt_as_it_ages(db, monkeypatch, cli):
    monkeypatch.setenv("COMPLEDGER_TODAY", "2013-09-15")
    cli("ingest", shop(2013, 2014).owe("50", "2013-08-01", settled_on="2013-10-01").file())
    cli("plan", "load", "illustrative-private")
    for today, next_years in (("2013-09-15", "0.60"), ("2013-09-16", "1.10"), ("2014-05-01", "1.10")):
        monkeypatch.setenv("COMPLEDGER_TODAY", today)
        cli("refresh")
        stored = [cli("modifiers", "--year", year, "--format", "json").json[0]["em"] for year in (2013, 2014)]
        assert stored == ["0.60", next_years]


def test_the_discount_before_a_withdrawal_is_by_covered_days(private):
    book = withdrawn(shop(2013), on="2013-08-01").add("policy.cancelled", policy_id="CITY", cancelled_on="2013-11-01")
    sheet = book.into(private).premium("CITY", 2013)
    # 31 of 123 covered days at 0.60 and not 1.10.
    assert abs(sheet.other_discounts - sheet.base_premium * D("0.50") * 31 / 123) < D("0.01")


def test_the_drug_free_discount_starts_when_the_program_ends(private):
    sheet = withdrawn(shop(2013)).enrol("drug_free", 2013, level="basic").into(private).premium("CITY", 2013)
    # 92 days at 0.60 and not 1.10, and then 3% off for 273.
    discounts = sheet.base_premium * (D("0.50") * 92 + D("1.10") * D("0.03") * 273) / 365
    assert abs(sheet.other_discounts - discounts) < D("0.01")


def test_in_a_group_the_program_has_no_effect_and_costs_no_discount(private):
    book = shop(2013).roster("CITY", year=2013).enrol("drug_free", 2013, level="advanced")
    assert book.into(private).premium("CITY", 2013).programs == ["drug_free_advanced", "group_experience"]
    assert kinds(private) == ["program_conflict"]
    assert "group rating cannot be combined with the One Claim" in said(private, "program_conflict")
    assert "One Claim" in private.check_roster("G", 2013).members[0].reasons[0]


def test_an_enrolment_that_does_not_qualify_keeps_nobody_off_a_roster(private):
    assert shop(2013, paid="600").into(private).check_roster("NEW", 2013, ["CITY"]).members[0].eligible


def test_the_program_yields_to_retro_for_that_year_alone(private):
    book = shop(2013, 2014, 2015, 2016).enrol("retro", 2014, maximum_ratio="1.50")
    book.roster("CITY", group_id="R", year=2015, program="retro", maximum_ratio="1.50").into(private)
    assert years_in_program(private) == [2013, 2016]
    assert private.history("CITY", 2015)[-1].em == D("1.10")


def forecast_of(ledger, as_of="2013-12-31"):
    """By year: the EM, whether it says that it is out of the program, and what it says of enrolling again."""
    return {
        row.policy_year: (
            str(row.em_so_far),
            any("out of the One Claim Program" in assumption for assumption in row.assumptions),
            " ".join(warning for warning in row.warnings if warning.code == Code.ONE_CLAIM_NOT_RENEWED),
        )
        for row in ledger.forecast("CITY", as_of=as_of)
    }


def test_a_forecast_says_that_the_program_ends_and_what_enrolling_again_would_give(private):
    years = forecast_of(shop(2013).into(private))
    # The program takes 40% off the base rate.
    said_of_years = {year: (is_out, "an EM of 0.60" in text) for year, (_, is_out, text) in years.items()}
    assert (said_of_years, years[2014][0]) == (dict.fromkeys((2014, 2015, 2016), (True, True)), "1.10")
    assert forecast_of(shop(2013, 2014).into(private))[2014] == ("0.60", False, "")


def test_a_forecast_offers_no_year_for_which_the_employer_would_not_qualify(private):
    # BIG has had its four years, and left the experience, by 2017.
    years = forecast_of(shop(2013, 2014).into(private), as_of="2014-12-31")
    assert [(is_out, bool(text)) for _, is_out, text in years.values()] == [(True, True), (True, True), (True, False)]


def test_a_forecast_does_not_offer_the_program_beside_retro(private):
    _, is_out, text = forecast_of(shop(2013).enrol("retro", 2014, maximum_ratio="1.50").into(private))[2014]
    assert (is_out, text) == (False, "")


def test_a_forecast_says_nothing_of_a_program_that_the_employer_is_not_in(private):
    assert {(is_out, text) for _, is_out, text in forecast_of(shop().into(private)).values()} == {(False, "")}
