"""The limit on one year's rise in an EM (4123-17-03(G) and (H))."""

from datetime import date
from fractions import Fraction

from .arithmetic import ONE_DAY, policy_year
from .conditions import is_in_good_standing, left
from .coverage import predecessors, successions
from .experience import rate
from .groups import own_rating, taken_over_by
from .notices import retro_plan_of


def capped_em(facts, policy_id, year, as_of):
    """The individual EM, or the cap where that is lower."""
    plan = facts.plan_of(policy_id, year)
    individual = own_rating(facts, policy_id, year, as_of).em
    if individual is None or individual < plan.number("cap_threshold"):
        return individual
    published = _baseline(facts, policy_id, year, as_of)
    if published is None or not _is_eligible(facts, policy_id, year, as_of):
        return individual
    return min(individual, plan.number("cap_multiple") * Fraction(published["em"]))


def _is_eligible(facts, policy_id, year, as_of):
    """(1)(a), (1)(b), (2), and 4123-17-74 on retro plans."""
    plan = facts.plan_of(policy_id, year)
    reason, left_on = left(facts, policy_id, year, "em_cap", as_of)
    if reason == "removed":
        return False
    if reason == "withdrew" and left_on <= plan.date_of(plan.parameters["cap_opt_out"], year):
        return False
    if retro_plan_of(facts, policy_id, year, as_of):
        return False
    return is_in_good_standing(facts, policy_id, "em_cap", year, as_of)


def _baseline(facts, policy_id, year, as_of):
    """(3) to (5): last year's published EM. A combination has none, with two exceptions."""
    own = facts.last("em.published", policy_id=policy_id, policy_year=year - 1)
    taken_over = predecessors(facts, policy_id, taken_over_by(facts, policy_id, year, as_of))
    if not taken_over:
        return own
    if len(taken_over) > 1:
        return None
    [predecessor] = taken_over
    succession = successions(facts)[predecessor]
    if not succession.debtor_in_possession and not _was_base_rated(facts, policy_id, year, as_of, succession.on):
        return None
    inherited = facts.last("em.published", policy_id=predecessor, policy_year=year - 1)
    # After the year of the transfer, the successor's own EM has the predecessor's experience in it.
    is_later_year = policy_year(facts.employer_type(policy_id), succession.on) < year
    return inherited or (own if is_later_year else None)


def _was_base_rated(facts, policy_id, year, as_of, taken_over):
    """(5)(b): on its own payroll before the takeover, within the rated year's experience period."""
    return rate(facts, [policy_id], year, as_of, date.min, taken_over - ONE_DAY).limited_expected_losses is None
