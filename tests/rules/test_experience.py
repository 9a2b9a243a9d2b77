import csv
import json
from decimal import localcontext

import pytest

from compledger import bundled_plan
from compledger.journal import outbox
from compledger.rules.experience.adjustments import break_even
from compledger.rules.plans.tables import renamed
from tests.support.books import FIRST_BOOK, FIXTURES, Book, D, kinds


def sheet(book, ledger, year=2011, as_of=None, policy_id="CITY"):
    return book.into(ledger).worksheet(policy_id, year, as_of=as_of)


def test_a_worksheet_shows_each_claim_before_and_after_its_limit(ledger):
    ledger.ingest_files(FIRST_BOOK)
    city = ledger.worksheet("CITY", 2011)
    # A claim's points are 0.35 x its limited value / 185,400, in hundredths.
    assert [(c.claim_id, c.incurred, c.limited, c.points) for c in city.claims] == [
        ("C1", 150_000, 112_500, D("21.24")),
        ("C3", 2_500, 2_500, D("0.47")),
        ("C2", 40_000, 40_000, D("7.55")),
    ]
    assert [(line.year, line.expected_losses) for line in city.payroll] == [
        (year, 51_500) for year in range(2006, 2010)
    ]
    assert (city.minimum_em, city.warnings) == (D("0.65"), [])
    assert all(step.rule.startswith("4123-17-") for step in city.steps)


def test_the_callers_decimal_context_changes_nothing(ledger):
    with localcontext(prec=4):
        city = sheet(Book().city().claim(injured="2008-01-01", paid="12345.67"), ledger)
    assert (city.expected_losses, city.limited_losses) == (206_000, D("12345.67"))


def test_a_half_rounds_up(ledger):
    # 1 + 0.35 x (166,860 - 185,400) / 185,400 is 0.965 exactly.
    book = Book().city().claim("C1", "2008-01-01", paid="100000").claim("C2", "2008-01-01", paid="66860")
    assert sheet(book, ledger).em == D("0.97")
    assert sheet(book.pay("-0.01", "2008-01-02", "C2"), ledger).em == D("0.96")


@pytest.mark.parametrize(("losses", "individual", "em"), [("397286", "1.40", "0.94"), ("185400", "1.00", "1.00")])
def test_the_cap_is_twice_last_years_but_only_from_1_01(ledger, losses, individual, em):
    book = Book().city().add("em.published", policy_id="CITY", policy_year=2010, em="0.47")
    for claim_id in "ABCD":
        book.claim(claim_id, "2008-01-01", paid=str(D(losses) / 4))
    city = sheet(book, ledger)
    assert (city.individual_em, city.em) == (D(individual), D(em))


def test_one_accident_counts_for_at_most_the_catastrophe_value(ledger):
    book = Book().city().claim("alone", "2008-01-01", paid="1000")
    for claim_id in "ABC":
        book.claim(claim_id, "2008-01-01", paid="200000", accident_id="fire")
    city = sheet(book, ledger)
    assert city.limited_losses == 251_000
    assert [step.result for step in city.steps if step.step == "Catastrophe limit"] == [250_000 - 3 * 112_500]
    # Without one of them the accident counts 225,000, so each adds 0.35 x 25,000 / 185,400.
    assert city.claims[0].points == D("4.72")


def test_it_is_final_from_the_survey_date_and_claims_are_valued_there(ledger):
    book = Book().city().claim(injured="2009-12-31").pay("10", "2010-06-30").pay("500", "2010-07-01")
    book.claim("late", "2010-01-01", paid="7").claim("early", "2005-12-31", paid="7")
    seen = [sheet(book, ledger, as_of=day) for day in ("2010-06-29", "2010-06-30", "2012-01-01")]
    assert [(city.status, city.limited_losses) for city in seen] == [("projected", 0), ("final", 10), ("final", 10)]


def test_a_private_survey_date_is_december_31(ledger):
    ledger.load_plan(renamed(bundled_plan("illustrative-private"), policy_year=2011))
    book = Book().policy(employer_type="private").payroll("2006-01-01", "2009-12-31", "10000000", class_code="3632")
    book.claim(injured="2009-01-01").pay("10", "2010-12-31").pay("500", "2011-01-01")
    seen = [sheet(book, ledger, as_of=day) for day in ("2010-12-30", "2011-01-01")]
    assert [(one.status, one.limited_losses) for one in seen] == [("projected", 0), ("final", 10)]


def test_an_audit_replaces_what_it_covers_once_its_period_has_ended(ledger):
    book = Book().policy().payroll("2008-01-01", "2008-06-30", "1820000").payroll("2008-01-01", "2008-12-31", "7320000")
    # Until the year ends only the half-year counts: 10,000 a day, carried on to December 30.
    assert sheet(book, ledger, as_of="2008-12-30").expected_losses == D("3650000") * D("0.0103")
    assert sheet(book, ledger).expected_losses == D("7320000") * D("0.0103")


def test_a_report_is_spread_evenly_where_it_is_cut(ledger):
    # 10,000 a day. The window has 31 of the first's days; January replaces 31 of the second's 365 with 1,000,000.
    book = Book().policy().payroll("2005-12-01", "2006-01-31", "620000").payroll("2007-01-01", "2007-12-31", "3650000")
    city = sheet(book.payroll("2007-01-01", "2007-01-31", "1000000"), ledger)
    assert [(line.year, line.payroll) for line in city.payroll] == [(2006, 310_000), (2007, 4_340_000)]
    assert [text.partition(":")[0] for text in city.warnings] == [
        "No payroll report covers 2006-02-01 to 2006-12-31",
        "No payroll report covers 2008-01-01 to 2009-12-31",
        "A payroll report is partly replaced by a later one",
    ]


def test_payroll_is_carried_on_for_550_days_and_only_while_projected(ledger):
    book = Book().policy().payroll("2006-01-01", "2006-12-31", "3650000")
    projected = sheet(book, ledger, as_of="2010-06-29")
    assert sum(line.payroll for line in projected.payroll if line.carried_on) == 5_500_000
    assert any("carried on" in text for text in projected.warnings)
    assert [line.payroll for line in sheet(book, ledger, as_of="2010-06-30").payroll] == [3_650_000]


def test_a_tie_between_industries_goes_to_the_lowest_number(ledger):
    # 0.52 x 10,300,000 and 1.03 x 5,200,000 are both 53,560.
    lines = [{"class_code": "9431", "payroll": "5200000"}, {"class_code": "9430", "payroll": "10300000"}]
    book = (
        Book()
        .policy()
        .add("payroll.reported", policy_id="CITY", period_start="2008-01-01", period_end="2008-12-31", lines=lines)
    )
    assert sheet(book, ledger).limited_loss_ratio == bundled_plan("ohio-public-2011").limited_loss_ratios[9, 1]


@pytest.mark.parametrize(
    ("book", "year", "cause"),
    [
        (Book().city().payroll("2008-01-01", "2008-01-31", "5", class_code="0000"), 2011, "class 0000"),
        (
            Book().policy(employer_type="private").payroll("2008-01-01", "2008-12-31", "5", class_code="8810"),
            2011,
            "8810",
        ),
        (Book().city(), 2009, "no plan for public employers"),
        (Book().city().roster("CITY", year=2011), 2011, "no break-even factors"),
        (
            Book().city().policy("T").payroll("2008-01-01", "2008-01-31", "5", "T", "0000").roster("CITY", "T"),
            2010,
            "0000",
        ),
    ],
)
def test_a_missing_table_is_named_and_never_taken_as_zero(ledger, book, year, cause):
    city = sheet(book, ledger, year)
    assert (city.status, city.em) == ("incomplete", None)
    assert cause in city.problems[0]


def test_a_year_on_an_older_plan_says_so(ledger, cli):
    assert sheet(Book().city(), ledger, 2013).plan == "ohio-public-2011"
    notice = "2013 has no plan of its own"
    assert notice in cli("em", "--year", 2013).out
    assert notice in cli("em", "CITY", "--year", 2013).out
    assert notice in cli("em", "--year", 2013, "--format", "csv").err
    assert notice in cli("modifiers").err
    assert notice in cli("history", "CITY").err


def test_a_policy_from_snapshots_is_valued_when_its_history_starts(ledger):
    book = Book().city().claim(injured="2008-01-01").valued("2011-03-31", paid={"medical": "900"})
    city = sheet(book.add("history.started", policy_id="CITY", starts_on="2011-03-31"), ledger)
    assert city.limited_losses == 900
    assert "valued on 2011-03-31" in city.warnings[0]


def test_the_latest_word_on_a_member_decides(ledger):
    def members():
        return [m.policy_id for m in book.into(ledger).em(2010) if m.group_id]

    def change(type_, policy_id):
        book.add(type_, group_id="G", policy_year=2010, policy_id=policy_id)

    book = Book().city("A").city("B").city("C").roster("A", "B")
    change("roster.member_removed", "A")
    change("roster.member_added", "C")
    assert members() == ["B", "C"]
    book.roster("A")
    assert members() == ["A"]
    book.roster("A", "B", group_id="H")
    assert (members(), kinds(ledger)) == (["B"], ["on_two_rosters"])
    book.roster("B", group_id="H", program="retro")
    assert (members(), kinds(ledger)) == (["A"], [])


def test_a_group_limits_claims_at_its_own_maximum_and_has_no_cap(ledger):
    book = (
        Book()
        .city("A")
        .city("B", "80000000")
        .claim(injured="2008-01-01", policy_id="A", paid="900000")
        .roster("A", "B")
    )
    book.add("em.published", policy_id="A", policy_year=2009, em="0.10")
    member = sheet(book, ledger, 2010, policy_id="A")
    # 2010's period has 1,096 of the 1,461 days: TEL is 157,536 alone and 787,680 pooled, at a rate of 1.05.
    assert [(claim.limited, claim.group_limited) for claim in member.claims] == [(87_500, 212_500)]
    assert member.em == (member.group_em * member.break_even_factor).quantize(D("0.01")) > D("0.20")


def test_break_even_products_round_as_the_bwc_printed_them():
    plan = bundled_plan("ohio-private-2011")
    with (FIXTURES / "private_2011_effective_em_check.csv").open() as file:
        printed = list(csv.DictReader(file))
    assert [str(break_even(plan, D(row["group_em"])).em) for row in printed] == [row["effective_em"] for row in printed]
    assert break_even(plan, D("0.10")).break_even_factor == D(printed[0]["factor"])
    assert break_even(plan, D("3.00")).break_even_factor == D(printed[-1]["factor"])


def test_em_changed_is_announced_once_for_each_change(ledger):
    def news():
        sent = []
        outbox.relay(ledger.database, sent.extend)
        data = [json.loads(item.body)["data"] for item in sent]
        return [(one["previous_em"], one["em"]) for one in data if one["policy_year"] == 2012]

    book = Book().policy().payroll("2007-01-01", "2010-12-31", "20000000")
    book.into(ledger)
    assert news() == [(None, "0.65")]
    book.claim(injured="2008-01-01", paid="1").into(ledger)
    ledger.rebuild()
    assert news() == []
    book.pay("92699", "2008-02-02").into(ledger)
    assert news() == [("0.65", "0.83")]
