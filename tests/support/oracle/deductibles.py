"""What a deductible year owes (4123-17-72)."""

from fractions import Fraction

from .arithmetic import between, day, second_half
from .claims import net_paid
from .coverage import injuries
from .notices import deductible_of, retro_plan_of
from .rosters import is_in_billed_retro_group, roster_of, was_filed_late


def does_not_yield(facts, policy_id, year):
    """It was elected for that very year, or a former system billed it, or it had renewed before a late retro roster."""
    application, _ = deductible_of(facts, policy_id, year)
    if application is None:
        return False
    if application.year == year or _carried_over(facts, policy_id, year):
        return True
    is_in_group = is_in_billed_retro_group(facts, policy_id, year)
    return is_in_group and was_filed_late(facts, roster_of(facts, policy_id, year), year)


def _carried_over(facts, policy_id, year):
    found = facts.last("deductible.carried_over", policy_id=policy_id, policy_year=year)
    return Fraction(found["billed"]) if found else 0


def deductible_in_force(facts, policy_id, year, as_of):
    """(M)(1): one that only renewed by itself yields to either kind of retro."""
    application, _ = deductible_of(facts, policy_id, year)
    if application is None:
        return None
    is_in_retro = retro_plan_of(facts, policy_id, year, as_of) or is_in_billed_retro_group(facts, policy_id, year)
    return None if is_in_retro and not does_not_yield(facts, policy_id, year) else application.terms


def applies_on(facts, policy_id, year, on):
    """(N): a removal takes effect in the second half of the year."""
    _, removed_on = deductible_of(facts, policy_id, year)
    return removed_on is None or on < second_half(facts.employer_type(policy_id), year)


def owed_by_claim(facts, policy_id, year, through):
    """(A)(1), (A)(2), (J)(2), (J)(4): what has been paid on each of the year's injuries, up to the deductible."""
    terms = deductible_in_force(facts, policy_id, year, through)
    if terms is None:
        return {}
    return {
        report["claim_id"]: between(0, net_paid(facts, report["claim_id"], through), terms.per_claim)
        for report in injuries(facts, policy_id, year)
        if applies_on(facts, policy_id, year, day(report["injury_date"]))
    }


def deductible_owed(facts, policy_id, year, through):
    """(F): up to the stop-loss. What a former system billed comes off, and is never refunded."""
    terms = deductible_in_force(facts, policy_id, year, through)
    if terms is None:
        return 0
    owed = sum(owed_by_claim(facts, policy_id, year, through).values())
    if terms.stop_loss:
        plan = facts.plan_of(policy_id, year)
        owed = min(owed, terms.per_claim * (plan.number("stop_loss_multiple") if plan else 3))
    if terms.aggregate_limit is not None:
        owed = min(owed, terms.aggregate_limit)
    return max(owed - _carried_over(facts, policy_id, year), 0)
