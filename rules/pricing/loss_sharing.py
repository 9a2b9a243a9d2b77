"""What a year's claims add to an employer's premium under each program that charges it for them. Amounts are in cents.

Each claim is limited first, and then the year. Between the two the losses can be scaled, as if there were more claims.
"""

from collections.abc import Sequence
from decimal import Decimal
from fractions import Fraction
from typing import Literal, NamedTuple, Protocol

from compledger.rules.money import Cents, clamped_sum
from compledger.rules.plans.plan import Plan
from compledger.rules.pricing import retro
from compledger.rules.pricing.retro import RetroClaim

# What keeps a year's cost from rising further. With `premium`, claims add nothing to it.
LimitedBy = Literal["premium", "stop_loss", "retro_maximum", "no_limit", "unknown"]


class Ceiling(NamedTuple):
    """The most that any claims could add to a year's premium. `amount` is None if there is no such figure."""

    limited_by: LimitedBy
    amount: Fraction | None = None


class LossSharing(Protocol):
    """One program's terms for one employer."""

    @property
    def valued_at_months(self) -> int | None:
        """The policy year's age when its claims are last valued, or None if they are charged as they finally stand."""

    def losses(self, claims: Sequence[RetroClaim]) -> Fraction:
        """What some claims count for, each up to its limit."""

    def cost(self, losses: Fraction) -> Fraction:
        """What a year of such losses adds to the premium. A refund is below zero."""

    def ceiling(self) -> Ceiling:
        """The most that `cost` can be."""


class DeductibleSharing(NamedTuple):
    """A deductible: the employer reimburses the first part of each claim, up to any limit for the year."""

    per_claim: Cents
    limit: Cents | None
    valued_at_months: None = None

    def losses(self, claims: Sequence[RetroClaim]) -> Fraction:
        return Fraction(clamped_sum((claim.incurred for claim in claims), self.per_claim))

    def cost(self, losses: Fraction) -> Fraction:
        if self.limit is None:
            return losses
        return min(losses, Fraction(self.limit))

    def ceiling(self) -> Ceiling:
        if self.limit is None:
            return Ceiling("no_limit")
        return Ceiling("stop_loss", Fraction(self.limit))


class RetroSharing(NamedTuple):
    """An employer's own retro plan: what it is billed above its minimum premium, by the final settlement."""

    terms: retro.Terms
    valued_at_months: None = None

    def losses(self, claims: Sequence[RetroClaim]) -> Fraction:
        return Fraction(self.terms.limited_losses(claims, with_reserves=True))

    def cost(self, losses: Fraction) -> Fraction:
        return self.terms.premium(losses) - self.terms.minimum

    def ceiling(self) -> Ceiling:
        return Ceiling("retro_maximum", self.terms.maximum - self.terms.minimum)


class GroupRetroSharing(NamedTuple):
    """A member's share of a retro group's final adjustment. The claims and losses are the whole group's."""

    plan: Plan
    # The group's standard premium, which sets the basic factor.
    group_premium: Cents
    maximum_ratio: Decimal
    own_premium: Cents
    # The plan's own factor develops the claims from the last evaluation on.
    valued_at_months: int = 12 * (1 + retro.GROUP_EVALUATIONS)

    def losses(self, claims: Sequence[RetroClaim]) -> Fraction:
        return self._final_evaluation(claims).developed_losses

    def cost(self, losses: Fraction) -> Fraction:
        if not self.group_premium:
            return Fraction()
        basic_premium = Fraction(self._final_evaluation([]).basic_factor) * self.group_premium
        adjustment = basic_premium + losses - self.group_premium
        return min(adjustment * self.own_premium / self.group_premium, self._largest_assessment)

    def ceiling(self) -> Ceiling:
        return Ceiling("retro_maximum", self._largest_assessment)

    @property
    def _largest_assessment(self) -> Fraction:
        return (Fraction(self.maximum_ratio) - 1) * self.own_premium

    def _final_evaluation(self, claims: Sequence[RetroClaim]) -> retro.GroupPremium:
        return retro.group_premium(self.plan, self.group_premium, self.maximum_ratio, retro.GROUP_EVALUATIONS, claims)
