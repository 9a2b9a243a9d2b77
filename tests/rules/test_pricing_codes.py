"""The objections, problems and warnings about premium and programs carry the codes of their causes."""

import pytest

from compledger import Code, UsageError, bundled_plan
from tests.support.books import Book, plan_like


def codes(notices):
    return [notice.code for notice in notices]


def city():
    return Book().city().payroll("2011-01-01", "2011-12-31", "5000000")


def private_employers(**class_codes):
    book = Book()
    for policy_id, class_code in class_codes.items():
        book.policy(policy_id, "private").payroll("2011-07-01", "2012-06-30", "1000000", policy_id, class_code)
    return book


@pytest.mark.parametrize("arguments", [{"year": 11}, {"year": "2011"}, {"year": 2011, "as_of": "soon"}])
def test_premiums_checks_its_arguments_before_it_is_iterated(memory, arguments):
    with pytest.raises(UsageError):
        memory.premiums(**arguments)


def test_a_premiums_warnings(memory):
    book = Book().city().elect("5000", aggregate_limit="9000").enrol("safety_council").publish("0.47", 2011)
    book.enrol("drug_free", level="basic", applied_on="2011-06-01").into(memory)
    assert set(codes(memory.premium("CITY", 2011, as_of="2010-02-01").warnings)) == {
        Code.PAYROLL_ESTIMATED,
        Code.PROGRAM_NOT_ALLOWED,
        Code.REBATE_NOT_INCLUDED,
        Code.EM_PROJECTED,
        Code.AGGREGATE_LIMIT_NOT_PRICED,
        Code.EM_DIFFERS_FROM_PUBLISHED,
    }


def test_a_premiums_problems(memory):
    book = city().enrol("drug_free", level="basic").policy("NEW").policy("ODD")
    book.payroll("2011-01-01", "2011-12-31", "1000", "ODD", "7777").into(memory)
    assert {premium.policy_id: codes(premium.problems) for premium in memory.premiums(2011)} == {
        "CITY": [Code.PLAN_LACKS_FIGURE],
        "NEW": [Code.PAYROLL_NOT_REPORTED],
        "ODD": [Code.PLAN_LACKS_CLASS_FIGURE],
    }


def test_a_comparisons_reasons_problems_and_warnings(memory, warned):
    options = {option.option: option for option in city().into(memory).compare("CITY", 2011)}
    assert codes(options["100,000 deductible"].reasons) == [Code.DEDUCTIBLE_TOO_LARGE]
    assert codes(options["One Claim Program"].reasons) == [Code.ONE_CLAIM_OUTSIDE_EXPERIENCE]
    assert codes(options["Group rating"].reasons) == [Code.NOT_ON_ROSTER]
    assert codes(options["Retro"].problems) == [Code.PLAN_LACKS_FIGURE]
    assert codes(warned) == [Code.COSTS_NOT_DEVELOPED, Code.DEADLINES_PASSED]


def test_the_reasons_against_a_rosters_members(memory):
    memory.load_plan(plan_like("illustrative-private", 2012))
    book = private_employers(A="8829", B="8829", C="3632", D="8829").policy("TOWN")
    book.roster("B", group_id="OTHER", year=2012).elect("25000", 2012, "D").into(memory)
    check = memory.check_roster("G", 2012, ["A", "B", "C", "D", "TOWN", "Z"], as_of="2012-06-30")
    assert {member.policy_id: codes(member.reasons) for member in check.members} == {
        "A": [],
        "B": [Code.ON_TWO_ROSTERS],
        "C": [Code.INDUSTRY_NOT_SIMILAR],
        "D": [Code.PROGRAM_CONFLICT],
        "TOWN": [Code.MIXED_GROUP],
        "Z": [Code.POLICY_NOT_REGISTERED],
    }


def test_the_reasons_against_a_whole_group(memory):
    memory.load_plan(plan_like("illustrative-private", 2012))
    terms = {"program": "retro", "maximum_ratio": "1.33", "filed_on": "2012-06-01"}
    private_employers(A="8829").roster("A", year=2012, **terms).into(memory)
    assert codes(memory.check_roster("G", 2012, as_of="2012-06-30").reasons) == [
        Code.GROUP_TOO_FEW_MEMBERS,
        Code.GROUP_PREMIUM_TOO_SMALL,
        Code.MAXIMUM_RATIO_NOT_OFFERED,
        Code.DEADLINE_MISSED,
    ]


def test_joining_a_group_supposes_giving_up_another_roster_and_a_conflicting_program(memory):
    memory.load_plan(plan_like("illustrative-private", 2012))
    book = private_employers(A="8829", B="8829").roster("A", year=2012).roster("B", group_id="OTHER", year=2012)
    book.elect("25000", 2012, "B").owe("500", "2012-01-01", "B").into(memory)
    options = {option.option: option for option in memory.compare("B", 2012, group_id="G", as_of="2012-06-30")}
    assert codes(options["Group G"].reasons) == [Code.BALANCE_PAST_DUE]


def test_a_retro_group_names_the_cause_to_staff_and_withholds_it_from_a_member(memory):
    book = city().policy("NEW").roster("CITY", "NEW", year=2011, program="retro", maximum_ratio="1.25")
    book.roster("CITY", group_id="NO-RATIO", year=2010, program="retro").into(memory)

    def causes(**asked):
        return {problem.code for evaluation in memory.retro(**asked) for problem in evaluation.problems}

    assert causes(group_id="G") == {Code.PREMIUM_INCOMPLETE}
    assert causes(group_id="G", policy_id="CITY") == {Code.MEMBER_FIGURES_MISSING}
    assert causes(group_id="NO-RATIO") == {Code.MAXIMUM_RATIO_MISSING}


def test_the_policies_that_loss_ratios_leave_out(memory, warned):
    book = city().add("history.started", policy_id="CITY", starts_on="2012-01-01")
    book.policy("NEW").claim("C1", "2011-02-01", "NEW", paid="1").into(memory)
    memory.loss_ratios(2011, age_months=12)
    assert codes(warned) == [Code.CLAIMS_UNKNOWN_AT_AGE, Code.PREMIUM_INCOMPLETE]


def test_a_plans_impact_gives_a_problem_of_both_plans_once(memory):
    Book().policy().into(memory)
    [impact] = memory.plan_impact(bundled_plan("ohio-public-2010"), bundled_plan("ohio-public-2011"))
    assert codes(impact.problems) == [Code.PAYROLL_NOT_REPORTED]
