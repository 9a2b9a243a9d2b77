"""The formula of 4123-17-03(C) to (E), on one policy's experience or on several together."""

from collections import defaultdict
from datetime import date
from fractions import Fraction
from typing import NamedTuple

from .arithmetic import between, day, two_places
from .claims import incurred
from .coverage import predecessors
from .payroll import at_rates, by_class, carried_on, reported
from .plans import row_at_or_below


class Rating(NamedTuple):
    """Every figure is None if the plan lacks a rate. A base rated employer has no limits."""

    expected_losses: Fraction | None = None
    em: Fraction | None = None
    limited_expected_losses: Fraction | None = None
    max_claim_value: Fraction | None = None


def experience_period(year):
    """(D)."""
    return date(year - 5, 1, 1), date(year - 2, 12, 31)


def survey_date(employer_type, year):
    return date(year - 1, 12, 31) if employer_type == "private" else date(year - 1, 6, 30)


def valued_on(facts, report, year, as_of):
    """The survey date at the latest, unless the policy's history only starts after that."""
    policy_id = report["policy_id"]
    return max(min(as_of, survey_date(facts.employer_type(policy_id), year)), facts.known_from(policy_id))


def claims_in_period(facts, policy_ids, year):
    first, last = experience_period(year)
    return [c for c in facts.claims if c["policy_id"] in policy_ids and first <= day(c["injury_date"]) <= last]


def rate(facts, policy_ids, year, as_of, taken_over_by, payroll_until=date.max):
    """Some policies of one type, each with the predecessors that it had by `taken_over_by`."""
    kind = facts.employer_type(policy_ids[0])
    plan = facts.plan(kind, year)
    rated_under = {one: rated for rated in policy_ids for one in (rated, *predecessors(facts, rated, taken_over_by))}
    first, last = experience_period(year)
    last = min(last, payroll_until)
    reports = []
    for policy_id, rated in rated_under.items():
        reports += reported(facts, policy_id, first, last, as_of)
        if as_of < survey_date(kind, year):
            reports += carried_on(facts, policy_id, first, last, as_of, rated)
    expected = at_rates(plan, by_class(reports), "expected_loss_rate")
    if expected is None:
        return Rating()
    tel = sum(expected.values())
    row = row_at_or_below(plan.rows("credibility"), "expected_losses_from", tel)
    if row is None:
        return Rating(tel, Fraction(1))
    tll = tel * _limited_loss_ratio(plan, row, expected)
    most = Fraction(row["max_claim_value"])
    tml = _limited_losses(facts, plan, claims_in_period(facts, rated_under, year), most, year, as_of)
    return Rating(tel, two_places(1 + Fraction(row["credibility"]) * (tml - tll) / tll), tll, most)


def _limited_loss_ratio(plan, row, expected_by_class):
    """That of the industry group with the most expected losses, the lowest-numbered on a tie."""
    industries = defaultdict(Fraction)
    for class_code, expected in expected_by_class.items():
        industries[int(plan.row("classes", class_code=class_code)["industry_group"])] += expected
    industry = max(sorted(industries), key=industries.get)
    found = plan.row("limited_loss_ratios", credibility_group=row["credibility_group"], industry_group=str(industry))
    return Fraction(found["limited_loss_ratio"])


def _limited_losses(facts, plan, reports, max_claim_value, year, as_of):
    """(E)(1): each claim up to the maximum value, and one policy's accident up to the catastrophe value."""
    accidents = defaultdict(Fraction)
    for report in reports:
        accident = report["policy_id"], report.get("accident_id", report["claim_id"])
        cost = incurred(facts, report["claim_id"], valued_on(facts, report, year, as_of))
        accidents[accident] += between(0, cost, max_claim_value)
    return sum(min(cost, plan.number("catastrophe_value")) for cost in accidents.values())
