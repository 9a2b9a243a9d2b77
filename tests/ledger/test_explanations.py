"""The city's 2011 EM is 1 + 0.35 x (155,000 - 185,400) / 185,400. Its claims count 112,500, 40,000 and 2,500."""

from datetime import date

import pytest
from hypothesis import given, settings

from compledger import NotFound, UsageError, WhatIf
from tests.ledger.test_properties import dates, fresh, seeds
from tests.support.books import FIRST_BOOK, Book, D, answers
from tests.support.examples import examples
from tests.support.random_books import random_book


@pytest.fixture
def first(ledger):
    ledger.ingest_files(FIRST_BOOK)
    return ledger


def parts(change):
    return [(part.cause, part.claim_id, str(part.points)) for part in change.parts]


def test_each_claim_has_its_points_and_a_years_cost_at_base_rates(first):
    sheet = first.worksheet("CITY", 2011)
    # 5,000,000 x 3.33 / 100 = 166,500. C1: 0.35 x 112,500 / 185,400 = 0.212379, and 35,361.04 of 166,500.
    assert sheet.base_premium == D("166500.00")
    assert {claim.claim_id: (claim.points, claim.cost) for claim in sheet.claims} == {
        "C1": (D("21.24"), D("35361.04")),
        "C2": (D("7.55"), D("12572.82")),
        "C3": (D("0.47"), D("785.80")),
    }
    assert (sheet.minimum_em, sheet.controllable_em, sheet.controllable_cost) == (D("0.65"), D("0.29"), D("48285.00"))


def test_a_cost_is_on_twelve_months_however_often_payroll_is_filed(ledger):
    book = Book().city().payroll("2010-01-01", "2010-06-30", "2000000").payroll("2010-07-01", "2010-12-31", "1000000")
    assert book.into(ledger).worksheet("CITY", 2011).base_premium == D("99900.00")


def test_a_cost_is_unknown_without_a_base_rate(ledger):
    book = Book().city().claim(injured="2008-01-01", paid="1000")
    sheet = book.payroll("2011-01-01", "2011-12-31", "1", class_code="0000").into(ledger).worksheet("CITY", 2011)
    assert (sheet.claims[0].points, sheet.claims[0].cost) == (D("0.19"), None)
    assert "no base rate for class 0000" in sheet.cost_basis


@pytest.mark.parametrize(
    ("options", "em"),
    [
        ("--without-claim C1", "0.73"),  # TML 42,500
        ("--without-claim C1 --without-claim C2 --without-claim C3", "0.65"),
        ("--without-claim C4", "0.94"),  # injured after the period
        ("--claim-value C2=5000", "0.88"),  # TML 120,000
        ("--add-claim 200000", "1.15"),  # TML 267,500
        ("--payroll-percent 25", "0.90"),  # row 13: 1 + 0.36 x (167,500 - 235,973) / 235,973
        ("--payroll 9431=6250000", "0.90"),
        ("--payroll-percent -100", "1.00"),
    ],
)
def test_what_if(cli, options, em):
    cli("ingest", FIRST_BOOK)
    [sheet] = cli("em", "CITY", "--year", 2011, *options.split(), "--format", "json").json
    assert (sheet["em"], sheet["actual_em"]) == (em, "0.94")
    assert "What if:" in cli("em", "CITY", "--year", 2011, *options.split()).out


def test_joining_and_leaving_a_group_is_what_the_roster_would_give(first):
    before = answers(first)
    joined = first.worksheet("CITY", 2010, what_if=WhatIf(join_group="TOWNSHIPS"))
    # Alone, 201,600 of expected losses has credibility 0.34, and it has no claims.
    assert first.worksheet("TWP2", 2010, what_if=WhatIf(leave_group=True)).em == D("0.66")
    assert first.worksheet("TWP2", 2010, what_if=WhatIf(join_group="TOWNSHIPS")).em == D("0.74")
    assert answers(first) == before
    Book().add(
        "roster.member_added", "2030-01-01T00:00:00Z", group_id="TOWNSHIPS", policy_year=2010, policy_id="CITY"
    ).into(first)
    really = first.worksheet("CITY", 2010)
    assert (joined.em, joined.group_em, joined.claims, joined.steps) == (
        really.em,
        really.group_em,
        really.claims,
        really.steps,
    )
    assert joined.em != joined.actual_em


@pytest.mark.parametrize(
    ("supposed", "error", "message"),
    [
        ({"without_claims": ["T1"]}, NotFound, "Policy CITY has no claim 'T1'"),
        ({"without_claims": ["C1"], "claim_values": {"C1": "1"}}, UsageError, "both left out and given a value"),
        ({"join_group": "TOWNSHIPS"}, NotFound, "no roster for 2011"),
        ({"payroll_percent": "-101"}, UsageError, "more than 100%"),
        ({"new_claims": ["-5"]}, UsageError, "new_claims.0: -5.00 is negative"),
    ],
)
def test_a_supposition_that_makes_no_sense_is_refused(first, supposed, error, message):
    with pytest.raises(error, match=message):
        first.worksheet("CITY", 2011, what_if=WhatIf.of(**supposed))


def test_past_claims_under_another_deductible(first, warned):
    def owed(**terms):
        years = first.what_if_deductible("CITY", 10_000, as_of="2011-06-30", **terms)
        return {year.policy_year: (str(year.owed), str(year.what_if_owed)) for year in years}

    earlier = {2006: ("0.00", "10000.00"), 2009: ("0.00", "12500.00"), 2010: ("0.00", "9000.00")}
    assert owed() == earlier | {2011: ("72200.50", "31200.50")}
    assert owed(stop_loss=True) == earlier | {2011: ("72200.50", "30000.00")}
    assert owed(aggregate_limit="11000")[2009] == ("0.00", "11000.00")
    assert any("the stop-loss needs a deductible of 25,000" in message for message in warned)


def test_why_it_differs_between_two_dates(first):
    # Then: 15,000,000 and 181/366 of 2008's payroll, row 11, 1 + 0.33 x (102,500 - 158,570) / 158,570 = 0.8833.
    # With today's payroll and those claims: 1 + 0.35 x (115,000 - 185,400) / 185,400 = 0.8671.
    change = first.change("CITY", 2011, since="2009-06-30")
    assert (change.from_em, change.em, change.change) == (D("0.88"), D("0.94"), D("0.06"))
    assert parts(change) == [("payroll", None, "-1.62"), ("claim_entered", "C2", "7.55"), ("rounding", None, "0.07")]


def test_the_cap_is_a_part_of_its_own(ledger):
    book = Book().city().add("em.published", policy_id="CITY", policy_year=2010, em="0.47")
    for claim_id in "ABC":
        book.claim(claim_id, "2009-12-01", paid="500000", reported_on="2010-02-01")
    # From 0.65 to 1 + 0.35 x (337,500 - 185,400) / 185,400 = 1.2871, which is capped at 0.94.
    assert parts(book.into(ledger).change("CITY", 2011, since="2010-01-15")) == [
        *(("claim_entered", claim_id, "21.24") for claim_id in "ABC"),
        ("cap", None, "-34.71"),
        ("rounding", None, "-0.01"),
    ]


def test_last_years_is_the_one_that_was_published(first):
    change = first.change("TWP1", 2011)
    assert (change.from_year, change.from_em) == (2010, D("0.45"))
    assert parts(change)[0] == ("published", None, "29.00")
    assert "The policy left group TOWNSHIPS" in [part.description for part in change.parts]


def test_an_incomplete_modifier_is_not_explained(first):
    change = first.change("CITY", 2010)
    assert (change.change, change.parts) == (None, [])
    assert "There is no plan for public employers for 2009" in change.problems[0]


def test_the_forecast_fills_the_rest_of_the_period_with_expected_claims(first):
    years = first.forecast("CITY", as_of="2009-06-30")
    assert [(year.policy_year, year.status) for year in years] == [
        (2010, "final"),
        (2011, "projected"),
        (2012, "projected"),
    ]
    # 184 days are to come, whose limited expected losses are 23,302. Known claims count 115,000, against 185,273.
    assert (years[1].em_so_far, years[1].em_with_no_new_claims, years[1].em) == (D("0.88"), D("0.87"), D("0.91"))
    assert "payroll goes on at the last report's daily rate" in years[1].assumptions[0]
    assert "Young claims are still developing" in years[1].warnings[0]
    assert years[0].assumptions == []


def test_the_forecast_keeps_a_group_together_until_it_files_again(first):
    def groups():
        return [year.group_id for year in first.forecast("TWP2", as_of="2009-01-31")]

    assert groups() == ["TOWNSHIPS"] * 3
    Book().roster("TWP1", group_id="TOWNSHIPS", year=2012).into(first)
    assert groups() == ["TOWNSHIPS", "TOWNSHIPS", None]


def test_each_members_effect_and_who_would_do_better_outside(first):
    report = first.group("TOWNSHIPS")
    assert (report.policy_year, report.group_em, report.em) == (2010, D("0.66"), D("0.74"))
    # Without TWP1 there are no claims, and credibility is 0.37. Without TWP2: 1 - 0.28 x 25,137 / 85,137.
    # Without TWP3 the group falls just short of its credibility row: 1 - 0.40 x 217,331 / 277,331.
    assert [(m.policy_id, str(m.group_em_without), str(m.em_outside), m.better_outside) for m in report.members] == [
        ("TWP1", "0.63", "0.92", False),
        ("TWP2", "0.92", "0.66", True),
        ("TWP3", "0.69", "1.00", False),
    ]
    Book().roster("TWP3", "NOBODY", group_id="RIVAL").into(first)
    assert [m.standing for m in first.group("RIVAL").members] == ["not_registered", "on_two_rosters"]


@pytest.mark.parametrize(
    ("command", "text"),
    [
        ("why CITY --year 2011 --since 2009-06-30", "7.55  Claim entered  Claim C2"),
        ("forecast CITY --as-of 2009-06-30", "Assumed: New claims in that time"),
        ("what-if-deductible CITY --per-claim 10000", "31,200.50"),
        ("group TOWNSHIPS", "group EM 0.66 x the break-even factor 1.119 = 0.74"),
        ("group", "TOWNSHIPS"),
        ("events --claim D2", "payment.voided"),
    ],
)
def test_on_the_command_line(cli, command, text):
    cli("ingest", FIRST_BOOK)
    assert text in cli(*command.split()).out
    assert cli(*command.split(), "--format", "json").json
    cli(*command.split(), "--format", "xlsx", "-o", "out.xlsx")


@settings(max_examples=examples(15))
@given(seeds, dates, dates)
def test_the_parts_leave_no_more_than_rounding_unexplained(seed, since, as_of):
    with fresh() as ledger:
        for policy in random_book(seed).into(ledger).policies():
            for year, earlier in ((2011, None), (2010, since), (2011, since)):
                change = ledger.change(policy.policy_id, year, as_of=as_of, since=earlier)
                assert change.em == ledger.worksheet(policy.policy_id, year, as_of=as_of).em
                if change.change is not None:
                    assert sum(part.points for part in change.parts) == (change.em - change.from_em) * 100
                    # Half a point at each end, and for a member as much again, times the break-even factor.
                    assert all(abs(part.points) < D("2.5") for part in change.parts if part.cause == "rounding")


@settings(max_examples=examples(8))
@given(seeds, dates)
def test_the_path_is_the_worksheet_on_each_date(seed, as_of):
    with fresh() as ledger:
        random_book(seed).into(ledger)
        for year in (2010, 2011):
            points = ledger.path("A", year, as_of=as_of) if ledger.policies()[0].policy_id == "A" else []
            assert [point.em for point in points] == [ledger.worksheet("A", year, as_of=p.as_of).em for p in points]


@settings(max_examples=examples(15))
@given(seeds)
def test_what_ifs_are_what_the_events_would_give(seed):
    late = "2030-01-01T00:00:00Z"
    with fresh() as ledger:
        book = random_book(seed)
        book.into(ledger)
        for sheet in (
            ledger.worksheet(policy.policy_id, year) for policy in ledger.policies() for year in (2010, 2011)
        ):
            key, year = sheet.policy_id, sheet.policy_year
            for claim in sheet.claims[:1]:
                supposed = ledger.worksheet(key, year, what_if=WhatIf(without_claims=[claim.claim_id]))
                moved = {"claim_id": claim.claim_id, "policy_id": key, "injury_date": "1990-01-01", "kind": "death"}
                book.add("claim.reported", late, **moved).into(ledger)
                assert supposed.em == ledger.worksheet(key, year).em
            if sheet.group_id:
                members = {member.policy_id: member for member in ledger.group(sheet.group_id, year).members}
                left = ledger.worksheet(key, year, what_if=WhatIf(leave_group=True))
                book.add("roster.member_removed", late, group_id=sheet.group_id, policy_year=year, policy_id=key)
                rest = book.into(ledger).group(sheet.group_id, year)
                assert left.em == members[key].em_outside == ledger.worksheet(key, year).em
                assert rest.group_em in (None, members[key].group_em_without)


def test_a_claims_timeline_and_which_of_its_events_count(ledger):
    book = Book().policy().claim().reserve("900", "2011-01-15").pay("100", "2011-02-01", payment_id="P")
    book.pay("150", "2011-02-01", payment_id="P").pay("7", "2011-02-02").retract().status("closed", "2011-03-01")
    assert [(day.day, day.status, day.incurred, day.change) for day in book.into(ledger).timeline("C1")] == [
        (date(2011, 1, 10), "open", 0, 0),
        (date(2011, 1, 15), "open", 900, 900),
        (date(2011, 2, 1), "open", 900, 0),
        (date(2011, 3, 1), "closed", 150, -750),
    ]
    assert [(event.event_id, event.standing) for event in ledger.events(claim_id="C1")] == [
        *[("2", "counts"), ("3", "counts"), ("4", "superseded"), ("5", "counts"), ("6", "retracted")],
        *[("7", "counts"), ("8", "counts")],
    ]


def test_what_stands_out_in_the_book(first):
    first.bill("2011-01", invoice_date="2011-02-01")
    first.bill("2011-02", invoice_date="2011-03-01")
    Book().remit("12000", "2011-03-15").policy("É/1", name="Café 100%").into(first)
    # The remittance settles January's 11,200.50, and 799.50 of February's 40,000, which fell due on March 29.
    [late] = first.overdue_invoices(as_of="2011-04-08")
    assert (late.number, late.days_overdue, late.unpaid) == ("000002", 10, D("39200.50"))
    assert first.overdue_invoices(as_of="2011-03-29") == []
    assert first.near_stop_loss(as_of="2011-01-31") == []
    [use] = first.near_stop_loss(as_of="2011-02-28")
    assert (use.policy_id, use.left, use.percent_used) == ("CITY", D("23799.50"), 68)
    rated = [{one.policy_id: one.em for one in first.em(year)} for year in (2012, 2013)]
    expected = {key: em - rated[0][key] for key, em in rated[1].items() if em != rated[0][key]}
    assert [(one.policy_id, one.change) for one in first.movers()] == sorted(expected.items(), key=lambda x: -abs(x[1]))
    assert expected

    def found(text):
        return [match.id for match in first.search(text)]

    assert found("TOWNSHIP north") == ["TWP1"]
    assert found("CAFE") == found("%") == found("é/1") == ["É/1"]
    assert found("townships") == ["TOWNSHIPS"]
    assert found("d2") == ["D2"]


def test_the_general_ledger_balances_and_a_credit_changes_sides(first):
    for month in ("2011-03", "2011-05"):
        first.bill(month)
    assert [(p.account, p.policy_year, p.debit, p.credit) for p in first.general_ledger("2011-05")] == [
        ("accounts_receivable", None, 0, D("2799.50")),
        ("deductible_billed", 2011, D("2799.50"), 0),
    ]
    with pytest.raises(NotFound, match="2011-04 has not been billed"):
        first.general_ledger("2011-04")
