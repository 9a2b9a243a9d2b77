"""A policy year's premium and assessments (docs/programs.md, "Premium")."""

from fractions import Fraction
from typing import NamedTuple

from .arithmetic import days, first_day, last_day
from .conditions import applied_late, enrolment, is_active, is_in_good_standing, is_past_due, left
from .coverage import covered_days
from .deductibles import applies_on, deductible_in_force
from .estimates import estimated_payroll
from .holds import programs_chosen
from .modifiers import modifier, one_claim_em
from .notices import has_renewed, retro_plan_of, size_of
from .one_claim import participation
from .payroll import at_rates, by_class, charged_to
from .plans import row_at_or_below
from .retro import basic_premium
from .rosters import roster_of


class Premium(NamedTuple):
    """From the first figure that cannot be told, all are None."""

    payroll: Fraction | None = None
    base_premium: Fraction | None = None
    modified_premium: Fraction | None = None
    deductible_credit: Fraction | None = None
    premium: Fraction | None = None
    assessments: Fraction | None = None


def premium(facts, policy_id, year, as_of):
    plan = facts.plan_of(policy_id, year)
    by_class_code = payroll_of_year(facts, policy_id, year, as_of)
    if by_class_code is None:
        return Premium()
    payroll = sum(by_class_code.values())
    at_base_rates = at_rates(plan, by_class_code, "base_rate")
    if at_base_rates is None:
        return Premium(payroll)
    base = sum(at_base_rates.values())
    em = modifier(facts, policy_id, year, as_of).em
    if em is None:
        return Premium(payroll, base)
    modified = base * em  # 4123-17-03(B)
    credit = _deductible_credit(facts, policy_id, year, as_of, base, modified)
    if credit is None or len(_programs(facts, policy_id, year, as_of)) > 1:
        return Premium(payroll, base, modified)
    due = _after_discounts(facts, policy_id, year, as_of, modified - credit)
    if due is None:
        return Premium(payroll, base, modified, credit)
    # 4123-17-72(K), -58(I)(1): the credit lowers the assessment, and no other discount does.
    administration = (modified - credit) * sum(plan.numbers("administrative_shares"))
    relief_fund = payroll / 100 * plan.number("relief_fund_rate") + base * plan.number("relief_fund_share")
    return Premium(payroll, base, modified, credit, due, administration + relief_fund)


def _programs(facts, policy_id, year, as_of):
    """Those chosen for that very year. With two, which one prices it cannot be told."""
    chosen = programs_chosen(facts, policy_id, year, as_of)
    return [kind for kind in chosen if kind != "deductible" or not has_renewed(facts, policy_id, year)]


def _deductible(facts, policy_id, year, as_of):
    """4123-17-72(M)(1): one that only renewed earns no credit beside retro."""
    if has_renewed(facts, policy_id, year) and _programs(facts, policy_id, year, as_of):
        return None
    return deductible_in_force(facts, policy_id, year, as_of)


def payroll_of_year(facts, policy_id, year, as_of):
    """What was reported, and an estimate for the other covered days."""
    payroll = by_class(report for _, report in charged_to(facts, policy_id, year, as_of))
    estimated = estimated_payroll(facts, policy_id, year, as_of)
    if estimated is None:
        return None
    for class_code, amount in estimated.items():
        payroll[class_code] += amount
    return payroll


def _share_of_covered_days(facts, policy_id, year, counts):
    kind = facts.employer_type(policy_id)
    covered = covered_days(facts, policy_id, year) or days(first_day(kind, year), last_day(kind, year))
    return Fraction(sum(map(counts, covered)), len(covered))


def _hazard_group(facts, policy_id, year, as_of):
    """4123-17-72(K)(1), (2): of the class with the most premium two years before, or else in the year itself."""
    plan = facts.plan_of(policy_id, year)
    before = by_class(report for _, report in charged_to(facts, policy_id, year - 2, as_of))
    for payroll in (before, payroll_of_year(facts, policy_id, year, as_of)):
        if premiums := at_rates(plan, payroll, "base_rate"):
            return plan.row("classes", class_code=max(sorted(premiums), key=premiums.get))["hazard_group"]
    return None


def _deductible_credit(facts, policy_id, year, as_of, base, modified):
    """4123-17-72(K), (N). None if the plan lacks the rate."""
    plan = facts.plan_of(policy_id, year)
    terms = _deductible(facts, policy_id, year, as_of)
    if terms is None or not modified:
        return 0
    hazard_group = _hazard_group(facts, policy_id, year, as_of)
    rows = plan.rows("deductible_credits", hazard_group=hazard_group, per_claim=str(terms.per_claim))
    row = row_at_or_below(rows, "premium_from", modified)
    rate = row and row["credit_with_stop_loss" if terms.stop_loss else "credit"]
    if not rate:
        return None
    credit = modified * Fraction(rate)
    if modifier(facts, policy_id, year, as_of).group_id:
        most = base * max(Fraction(one["credibility"]) for one in plan.rows("credibility"))
        credit = min(credit, max(most - (base - modified), 0))
    # (K) lowers the rate, so its limit holds on each day that the deductible applies.
    return credit * _share_of_covered_days(
        facts, policy_id, year, lambda today: applies_on(facts, policy_id, year, today)
    )


def _after_discounts(facts, policy_id, year, as_of, due):
    """Each comes off what is left. None if the plan lacks a retro factor."""
    plan = facts.plan_of(policy_id, year)
    if terms := retro_plan_of(facts, policy_id, year, as_of):
        basic = basic_premium(plan, terms, due)  # 4123-17-41(A)
        return None if basic is None else basic * plan.number("retro_tax")
    in_one_claim = 0
    if taking_part := participation(facts, policy_id, year, as_of):
        # 4123-17-71(B)(1): after a withdrawal the EM is the employer's own, and the days before keep their discount.
        in_one_claim = _share_of_covered_days(facts, policy_id, year, lambda today: today < taking_part.withdrawn_on)
    em = modifier(facts, policy_id, year, as_of).em
    while_in = in_one_claim and in_one_claim * one_claim_em(plan, em) / em
    while_out = (1 - in_one_claim) * (1 - _drug_free_rate(facts, policy_id, year, as_of))
    return due * (while_in + while_out)


def _drug_free_rate(facts, policy_id, year, as_of):
    """4123-17-58(B), (C), (H), (N)."""
    plan = facts.plan_of(policy_id, year)
    application = enrolment(facts, policy_id, year, "drug_free")
    if application is None or left(facts, policy_id, year, "drug_free", as_of) != (None, None):
        return 0
    program = f"drug_free_{application['level']}"
    if applied_late(facts, application, program) or not is_active(facts, policy_id, program, year, as_of):
        return 0
    if not is_in_good_standing(facts, policy_id, program, year, as_of):
        return 0
    so_far = days(plan.deadline(program, year), min(last_day(plan.employer_type, year), as_of))
    if any(is_past_due(facts, policy_id, plan.row("programs", program=program), on) for on in so_far):
        return 0
    others = _other_programs(facts, policy_id, year, as_of)
    if any(plan.do_not_stack(program, other, year) for other in others):
        return 0
    if "group_experience" in others:
        return plan.number(program) - plan.number("drug_free_basic")
    return plan.number(program)


def _other_programs(facts, policy_id, year, as_of):
    """Those that have effect, and so can cost an employer its drug-free discount."""
    rated = modifier(facts, policy_id, year, as_of)
    roster = roster_of(facts, policy_id, year)
    programs = [
        program
        for program in ("medical_only", "salary_continuation", "safety_council")
        if enrolment(facts, policy_id, year, program) and left(facts, policy_id, year, program, as_of) == (None, None)
    ]
    if rated.group_id:
        programs.append("group_experience")
    elif rated.em < rated.individual_em:
        programs.append("em_cap")
    if roster is not None and roster.program == "retro":
        programs.append("group_retro")
    if terms := _deductible(facts, policy_id, year, as_of):
        programs.append(size_of(facts, policy_id, year, terms))
    return programs
