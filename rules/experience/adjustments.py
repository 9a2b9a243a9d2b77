"""From a formula's modifier to the one that applies: a group's break-even factor, the cap, the One Claim Program."""

from collections.abc import Sequence
from decimal import Decimal
from fractions import Fraction
from typing import NamedTuple

from compledger.events.notices import Notice
from compledger.rules.experience.cap import CapTerms, cap_on
from compledger.rules.experience.formulas import formula_of
from compledger.rules.experience.losses import Loss
from compledger.rules.experience.modification import Modification
from compledger.rules.experience.one_claim import OneClaimTerms, claim_objections
from compledger.rules.money import rounded
from compledger.rules.plans.plan import Plan


class Rating(NamedTuple):
    """The EM that applies to a policy's premium, and the adjustments that made it."""

    em: Decimal | None
    problems: tuple[Notice, ...] = ()
    cap: Decimal | None = None
    break_even_factor: Decimal | None = None
    # Set if the employer qualifies for the One Claim Program, even if it has withdrawn since.
    one_claim_em: Decimal | None = None
    one_claim_objections: tuple[Notice, ...] = ()

    @property
    def is_by_one_claim(self) -> bool:
        """Whether the EM is the One Claim Program's."""
        return self.em is not None and self.em == self.one_claim_em


def individual_rating(
    plan: Plan, own: Modification, losses: Sequence[Loss], cap_terms: CapTerms, one_claim: OneClaimTerms | None
) -> Rating:
    """The rating outside a group. The One Claim discount applies unless the capped EM is lower (4123-17-71(E))."""
    individual_em = own.em
    if individual_em is None:
        return Rating(None)
    cap = cap_on(plan, individual_em, cap_terms)
    capped_em = individual_em if cap is None else min(individual_em, cap)
    if one_claim is None:
        return Rating(capped_em, cap=cap)

    objections = (*one_claim.objections, *claim_objections(plan, one_claim, own, losses))
    if objections:
        return Rating(capped_em, cap=cap, one_claim_objections=objections)
    discount = plan.parameters.one_claim_discount
    if discount is None:
        return Rating(None, problems=(plan.lacks("one_claim_discount"),))
    one_claim_em = min(capped_em, rounded(1 - Fraction(discount), 2))
    em = capped_em if one_claim.withdrew_on else one_claim_em
    return Rating(em, cap=cap, one_claim_em=one_claim_em)


def break_even(plan: Plan, group_em: Decimal | None) -> Rating:
    """The rating of each member of a group: the group's modifier times its factor (4123-17-64.1, 64.2)."""
    if not plan.break_even:
        return Rating(None, problems=(plan.lacks("break-even factors", "break_even"),))
    if group_em is None:
        return Rating(None)
    factor = plan.break_even_factor(group_em)
    em = rounded(Fraction(group_em) * Fraction(factor), 2)
    return Rating(em, break_even_factor=factor)


def lowest_em(plan: Plan) -> Fraction:
    """A figure that no EM is below, alone or in a group, unless it is capped from a still lower published one."""
    lowest_modifier = rounded(formula_of(plan).lowest_modifier(plan), 2)
    lowest_factor = min((row.factor for row in plan.break_even), default=Decimal(1))
    in_group = rounded(Fraction(lowest_modifier) * Fraction(lowest_factor), 2)
    in_one_claim = rounded(1 - Fraction(plan.parameters.one_claim_discount or 0), 2)
    return Fraction(min(lowest_modifier, in_group, in_one_claim))


def unrounded(exact: Fraction, plan: Plan, cap_terms: CapTerms, rating: Rating) -> Fraction:
    """A modifier adjusted but not rounded, to measure what one claim adds. A factor or a program is held as it is."""
    if rating.break_even_factor is not None:
        return exact * Fraction(rating.break_even_factor)
    adjusted = exact
    cap = cap_on(plan, rounded(exact, 2), cap_terms)
    if cap is not None:
        adjusted = min(adjusted, Fraction(cap))
    if rating.is_by_one_claim:
        assert rating.em is not None
        adjusted = min(adjusted, Fraction(rating.em))
    return adjusted
