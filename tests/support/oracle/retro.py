"""Retrospective rating of one employer (4123-17-41 to 43) and of a group (4123-17-73)."""

from fractions import Fraction
from math import floor

from .arithmetic import between, last_day, optional_number, two_places
from .claims import incurred, net_paid
from .coverage import cancelled_on, injuries, succeeded_on
from .notices import retro_plan_of
from .payroll import at_rates, by_class, charged_to, unreported_days
from .plans import row_at_or_below

NOT_DEVELOPED = ("permanent_total", "death")


class CannotTell(Exception):
    """What is owed cannot be worked out. That is not the same as nothing being owed."""


def plan_evaluations(facts, employer_type, year):
    """41(E): the last day of the policy year, and of each of the next nine."""
    count = int(facts.plan(employer_type, year).number("retro_years"))
    return [last_day(employer_type, year + later) for later in range(count)]


def group_evaluations(employer_type, year):
    """73(Q): 12, 24 and 36 months after the policy year."""
    return [last_day(employer_type, year + later) for later in (1, 2, 3)]


def base_premium(facts, policy_id, year, through):
    """73(A)(11): the year's payroll at base rates. Nothing is estimated."""
    if unreported_days(facts, policy_id, year, through):
        raise CannotTell("a covered day has no payroll report")
    payroll = by_class(report for _, report in charged_to(facts, policy_id, year, through))
    premiums = at_rates(facts.plan_of(policy_id, year), payroll, "base_rate")
    if premiums is None:
        raise CannotTell("the plan lacks a base rate")
    return sum(premiums.values())


def carried_over(facts, policy_id, year):
    found = facts.last("retro.carried_over", policy_id=policy_id, policy_year=year)
    return Fraction(found["billed"]) if found else None


def _workable(facts, policy_ids, year, due):
    """An evaluation from before a history starts was the former system's, which must say what it billed."""
    known_from = max(facts.known_from(policy_id) for policy_id in policy_ids)
    workable = [on for on in due if on >= known_from]
    if workable != due and any(carried_over(facts, policy_id, year) is None for policy_id in policy_ids):
        raise CannotTell("a former system evaluated the year, and has not said what it billed")
    return workable


def basic_premium(plan, terms, standard):
    """41(A), 42(B)(5): under the table's threshold, the threshold is used. None if the plan lacks the factor."""
    rows = [
        row
        for row in plan.rows("retro")
        if (Fraction(row["maximum_ratio"]), optional_number(row["per_claim_limit"])) == terms
    ]
    if not standard:
        return 0
    if not rows:
        return None
    charged_on = max(standard, min(Fraction(row["premium_from"]) for row in rows))
    return charged_on * Fraction(row_at_or_below(rows, "premium_from", charged_on)["basic_factor"])


def plan_owed(facts, policy_id, year, through, standard_premium):
    """41(B), (C), (F), (H), (I): the retro premium less the minimum. Reserves count only at the final settlement."""
    terms = retro_plan_of(facts, policy_id, year, through)
    plan = facts.plan_of(policy_id, year)
    evaluations = plan_evaluations(facts, facts.employer_type(policy_id), year)
    workable = _workable(facts, [policy_id], year, [on for on in evaluations if on <= through])
    if not workable:
        return 0
    on = workable[-1]
    standard = standard_premium(policy_id, year)
    basic = basic_premium(plan, terms, standard)
    if basic is None:
        raise CannotTell("the plan lacks a retro factor")
    cost = incurred if on == evaluations[-1] else net_paid
    costs = [cost(facts, report["claim_id"], on) for report in injuries(facts, policy_id, year)]
    losses = sum(between(0, one, terms.per_claim_limit) for one in costs)
    minimum = basic * plan.number("retro_tax")
    unlimited = (basic + plan.number("retro_loss_conversion") * losses) * plan.number("retro_tax")
    premium = between(minimum, unlimited, terms.maximum_ratio * standard)
    return max(two_places(premium) - two_places(minimum) - (carried_over(facts, policy_id, year) or 0), 0)


def group_owed(facts, members, maximum_ratio, year, through, standard_premium):
    """73(Q)(1), (R)(5), (S)(6): each evaluation shares out its difference from the one before. By member."""
    kind = facts.employer_type(members[0])
    evaluations = group_evaluations(kind, year)
    due = [on for on in evaluations if on <= through]
    workable = _workable(facts, members, year, due)
    if not workable:
        return dict.fromkeys(members, 0)
    standard = {member: two_places(standard_premium(member, year)) for member in members}
    former = {member: carried_over(facts, member, year) or 0 for member in members}
    shares = dict.fromkeys(members, 0)
    for on in workable:
        premium, losses = _group_premium(facts, standard, maximum_ratio, year, on, evaluations.index(on))
        sharing = _sharing(facts, standard, on)
        if on == workable[0] and workable != due:
            shares |= {member: former[member] for member in members if member not in sharing}
        difference = premium - sum(standard.values()) - sum(shares.values())
        for member, share in share_out(difference, sharing).items():
            shares[member] += share
    has_history = any(facts.every("history.started", policy_id=member) for member in members)
    if not losses and not has_history and any(former.values()) and sum(former.values()) > sum(shares.values()):
        raise CannotTell("what was carried over allows for losses, and there are none")
    return {member: shares[member] - former[member] for member in members}


def _group_premium(facts, standard, maximum_ratio, year, on, number):
    """73(Q)(1)(a), (Q)(2), (R): the basic premium and developed losses, up to the maximum; and those losses."""
    plan = facts.plan_of(next(iter(standard)), year)
    total = sum(standard.values())
    rows = [row for row in plan.rows("group_retro") if Fraction(row["maximum_ratio"]) == maximum_ratio]
    row = row_at_or_below(rows, "premium_from", total)
    development = plan.numbers("group_retro_development")
    if row is None or not development:
        raise CannotTell("the plan lacks a group retro factor")
    losses = 0
    for member in standard:
        for report in injuries(facts, member, year):
            limited = between(0, incurred(facts, report["claim_id"], on), plan.number("group_retro_claim_limit"))
            losses += limited if report["kind"] in NOT_DEVELOPED else limited * development[number]
    return two_places(min(Fraction(row["basic_factor"]) * total + losses, maximum_ratio * total)), losses


def _sharing(facts, standard, on):
    """73(S)(6): a member that has cancelled with no successor has no part, unless no other has any premium."""
    remaining = {
        member: premium
        for member, premium in standard.items()
        if cancelled_on(facts, member) > on or succeeded_on(facts, member) <= on
    }
    return remaining if any(remaining.values()) else standard


def share_out(amount, weights):
    """73(R)(5), to the cent. Odd cents go to the largest remainders, then by id."""
    if not any(weights.values()):
        return dict.fromkeys(weights, 0)
    cents = abs(amount) * 100
    exact = {member: cents * weight / sum(weights.values()) for member, weight in weights.items()}
    whole = {member: floor(share) for member, share in exact.items()}
    by_remainder = sorted(weights, key=lambda member: (whole[member] - exact[member], member))
    for member in by_remainder[: int(cents) - sum(whole.values())]:
        whole[member] += 1
    return {member: Fraction(share if amount >= 0 else -share, 100) for member, share in whole.items()}
