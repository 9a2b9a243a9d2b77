"""Premium where two programs meet, in part years, and on other states' plans."""

from dataclasses import replace
from fractions import Fraction

import pytest
from hypothesis import given
from hypothesis import strategies as st

from compledger import Code, bundled_plan
from compledger.rules.billing.deductible import Election
from compledger.rules.plans.tables import plan_from_tables, plan_tables
from compledger.rules.pricing import retro
from compledger.rules.pricing.premium import Choices, price
from tests.support.books import FIXTURES, Book, D, kinds, plan_like, said

FAULTS = FIXTURES / "faults"


def town(year=2012):
    """Base rated, with a premium of 600,000 on the illustrative public plan."""
    return Book().policy().payroll(f"{year}-01-01", f"{year}-12-31", "20000000")


@pytest.fixture(autouse=True)
def _after_the_year(monkeypatch):
    monkeypatch.setenv("COMPLEDGER_TODAY", "2013-02-05")


@pytest.fixture
def public(memory):
    memory.load_plan(bundled_plan("illustrative-public"))
    return memory


def test_a_failed_one_claim_enrolment_does_not_cost_the_drug_free_discount(memory):
    memory.load_plan(bundled_plan("illustrative-private"))
    memory.ingest_files(FAULTS / "drug-free-lost-to-failed-one-claim-1.jsonl")
    sheet = memory.premium("A", 2013, as_of="2015-01-05")
    assert sheet.other_discounts == round(sheet.modified_premium * D("0.06"), 2)
    assert (sheet.programs, kinds(memory, as_of="2015-01-05")) == (["drug_free_advanced"], ["program_not_allowed"])


def test_a_program_that_the_plan_does_not_offer_blocks_nothing(memory):
    tables = {"programs": "program drug_free_basic small_deductible"}
    memory.load_plan(plan_like("illustrative-public", 2012, tables))
    book = town().elect("5000", 2012).enrol("drug_free", 2012, level="basic").enrol("medical_only", 2012)
    assert book.into(memory).premium("CITY", 2012).programs == ["drug_free_basic", "small_deductible"]
    assert kinds(memory) == ["program_not_allowed"]


def test_a_lost_discount_is_not_among_the_programs(public):
    town().elect("25000", 2012).enrol("drug_free", 2012, level="basic").into(public)
    assert (public.premium("CITY", 2012).programs, kinds(public)) == (["large_deductible"], ["program_conflict"])


def test_the_credit_before_a_removal_is_by_covered_days(public):
    public.ingest_files(FAULTS / "removal-part-year-1.jsonl")
    credits = [public.premium(key, 2012, as_of="2013-02-05").deductible_credit for key in ("NEW", "ENDS")]
    assert credits == [D("4204.20"), D("9240.00")]


@pytest.mark.parametrize(
    "change",
    [
        lambda book: book.enrol("retro", 2012, maximum_ratio="2.00"),
        lambda book: book.roster("CITY", year=2012, program="retro", maximum_ratio="1.50"),
    ],
)
def test_retro_and_a_deductible_elected_for_the_same_year_leave_the_premium_unknown(public, change):
    sheet = change(town().elect("200000", 2012)).into(public).premium("CITY", 2012)
    assert (sheet.status, sheet.modified_premium) == ("incomplete", 600_000)
    assert (sheet.deductible_credit, sheet.premium, sheet.total) == (None, None, None)
    assert [problem.code for problem in sheet.problems] == [Code.PROGRAM_CONFLICT]
    assert sheet.steps[-1].step == "Modified premium"


def test_a_retro_plan_in_a_retro_group_leaves_the_premium_unknown(public):
    book = town().enrol("retro", 2012, maximum_ratio="2.00")
    book.roster("CITY", year=2012, program="retro", maximum_ratio="1.50").into(public)
    assert [problem.code for problem in public.premium("CITY", 2012).problems] == [Code.PROGRAM_CONFLICT]


shares = st.decimals(0, 1, places=2)
parts = st.fractions(0, 1, max_denominator=366)
PUBLIC = bundled_plan("illustrative-public")


@given(
    payroll=st.integers(0, 10**11),
    em=st.decimals(0, 3, places=2),
    credit=shares,
    drug_free_rates=st.tuples(shares, shares),
    one_claim_share=st.none() | shares,
    choices=st.builds(
        Choices,
        in_group=st.booleans(),
        election=st.sampled_from([None, Election(2012, 500_00, False, None)]),
        deductible_part=parts,
        drug_free=st.sampled_from([None, "drug_free_basic", "drug_free_advanced"]),
        retro=st.sampled_from([None, retro.Choice(D("2.00"), None), retro.Choice(D("1.50"), D(100_000))]),
        one_claim_em=st.none(),
        one_claim_part=parts,
        drug_free_follows_one_claim=st.booleans(),
    ),
)
def test_no_premium_is_negative(payroll, em, credit, drug_free_rates, one_claim_share, choices):
    basic, advanced = drug_free_rates
    primary = PUBLIC.class_rows["9431"]
    credits = [row for row in PUBLIC.deductible_credits if row.per_claim == 500]
    plan = replace(
        PUBLIC,
        parameters=PUBLIC.parameters.model_copy(update={"drug_free_basic": basic, "drug_free_advanced": advanced}),
        deductible_credits=tuple(row.model_copy(update={"credit": credit}) for row in credits),
    )
    if one_claim_share is not None:
        choices = choices._replace(one_claim_em=em * one_claim_share)
    priced = price(plan, {"9431": Fraction(payroll)}, em, primary, choices)
    assert 0 <= priced.premium <= priced.total
    if choices.retro and priced.modified:
        assert priced.premium == retro.terms(plan, choices.retro, primary.hazard_group, priced.modified).minimum
    else:
        assert priced.premium <= priced.modified


@pytest.mark.parametrize(("year", "discount", "exceptions"), [(2010, 18_000, []), (2011, 0, ["program_conflict"])])
def test_the_drug_free_discount_combines_with_salary_continuation_before_2011(memory, year, discount, exceptions):
    memory.load_plan(plan_like("illustrative-public", 2010))
    town(year).enrol("drug_free", year, level="basic").enrol("salary_continuation", year).into(memory)
    assert (memory.premium("CITY", year).other_discounts, kinds(memory)) == (discount, exceptions)


def test_a_plan_saved_without_the_year_of_a_conflict_is_the_same_plan():
    plan = bundled_plan("ohio-private-2010")
    tables = plan_tables(plan)
    tables["incompatible"] = [{"program": row["program"], "other": row["other"]} for row in tables["incompatible"]]
    assert plan_from_tables(tables) == plan


def test_in_a_group_the_basic_level_is_not_worded_as_the_advanced(memory):
    memory.load_plan(plan_like("illustrative-public", 2012, {"incompatible": "program,other"}))
    town().roster("CITY", year=2012).enrol("drug_free", 2012, level="basic").into(memory)
    [step] = [step for step in memory.premium("CITY", 2012).steps if step.step.startswith("Drug-Free")]
    assert (step.result, step.working) == (0, "nothing: in a group, only the advanced level has a discount")


@pytest.mark.parametrize("first_plan_year", [2010, 2012])
@pytest.mark.parametrize("effective_on", ["2000-01-01", "2010-02-01"])
def test_a_deductible_is_measured_on_its_own_year_after_one_that_was_not_full(memory, effective_on, first_plan_year):
    memory.load_plan(plan_like("illustrative-public", first_plan_year))
    book = Book().policy(effective_on=effective_on).payroll("2010-02-01", "2010-12-31", "20000000")
    book.payroll("2012-01-01", "2012-12-31", "100000").elect("10000", 2012).into(memory)
    is_too_large = "more than 25% of its premium for 2012" in said(memory, "election_not_allowed")
    assert is_too_large == (effective_on == "2010-02-01")


def test_a_roster_with_no_plan_lists_every_member(memory):
    check = Book().policy().into(memory).check_roster("G", 2005, ["CITY", "Z"])
    assert [(member.policy_id, member.name, member.reasons[0].code) for member in check.members] == [
        ("CITY", "Name of CITY", Code.PLAN_MISSING),
        ("Z", None, Code.POLICY_NOT_REGISTERED),
    ]


def with_ohios_programs(name):
    """A user's plan: Ohio's tables and their rules, with another state's formula."""
    tables = plan_tables(bundled_plan("illustrative-private"))
    other = plan_tables(bundled_plan(name))
    tables |= {"split": other["split"], "d_ratios": other["d_ratios"], "credibility": [], "limited_loss_ratios": []}
    values = {row["parameter"]: row["value"] for row in other["plan"] if row["value"]}
    for row in tables["plan"]:
        row["value"] = values.get(row["parameter"], row["value"])
    return plan_from_tables(tables)


@pytest.mark.parametrize("make_plan", [bundled_plan, with_ohios_programs])
@pytest.mark.parametrize("name", ["illustrative-ncci", "illustrative-california"])
def test_another_states_plan_never_cites_ohios_code(memory, warned, name, make_plan):
    memory.load_plan(make_plan(name))
    book = Book()
    for key, class_code in {"A": "3632", "B": "8810", "C": "3632", "OLD": "3632"}.items():
        book.policy(key, "private").payroll("2007-01-01", "2012-05-31", "5000000", key, class_code)
        book.claim(f"{key}1", "2010-08-01", key, paid="90000").publish("0.50", 2011, key)
    book.succeed("OLD", "A", "2011-01-01").roster("A", year=2011).enrol("one_claim", 2012, "A", claim_id="A1")
    book.elect("777", 2012, "A", stop_loss=True).leave("deductible", "2012-06-01", year=2012, policy_id="A")
    book.enrol("retro", 2012, "B", maximum_ratio="1.50").owe("9", "2012-01-01", "B").elect("200000", 2012, "B")
    book.elect("500", 2012, "C").enrol("drug_free", 2012, "C", level="basic")
    book.leave("em_cap", "2013-01-01", year=2012, policy_id="C").into(memory)
    answers = [memory.exceptions(), memory.check_roster("G", 2012, list("ABC"), program="retro")]
    for key in "ABC":
        answers += [memory.premium(key, 2012), memory.worksheet(key, 2012), memory.compare(key, 2012)]
    assert "4123" not in repr([answers, warned])
    assert plan_from_tables(plan_tables(make_plan(name))) == make_plan(name)
