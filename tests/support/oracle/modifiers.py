"""The EM that an employer is charged: its group's, or its own after the cap and the One Claim Program."""

from fractions import Fraction
from typing import NamedTuple

from .arithmetic import last_day
from .cap import capped_em
from .facts import worked_once
from .groups import experience_group, group_em, members_em, own_rating
from .one_claim import participation


class Modifier(NamedTuple):
    expected_losses: Fraction | None
    individual_em: Fraction | None
    group_id: str | None
    group_em: Fraction | None
    em: Fraction | None


@worked_once
def modifier(facts, policy_id, year, as_of):
    plan = facts.plan_of(policy_id, year)
    own = own_rating(facts, policy_id, year, as_of)
    if group_id := experience_group(facts, policy_id, year, as_of):
        pooled = group_em(facts, group_id, plan.employer_type, year, as_of)
        return Modifier(own.expected_losses, own.em, group_id, pooled, members_em(plan, pooled))
    em = capped_em(facts, policy_id, year, as_of)
    taking_part = participation(facts, policy_id, year, as_of)
    if taking_part and taking_part.withdrawn_on > last_day(plan.employer_type, year):
        em = one_claim_em(plan, em)
    return Modifier(own.expected_losses, own.em, None, None, em)


def one_claim_em(plan, capped):
    """4123-17-71(E): a discount from the base rate, unless the capped EM is lower still."""
    return min(capped, 1 - plan.number("one_claim_discount"))
