"""Retrospective rating, of one employer (4123-17-41 to 54) or of a group (4123-17-73). Amounts are in cents."""

from collections.abc import Iterable, Mapping
from datetime import date, timedelta
from decimal import Decimal
from fractions import Fraction
from typing import NamedTuple

from compledger.rules.dates import months_later, policy_year_start
from compledger.rules.money import Cents, cents, clamp, clamped_sum, dollars, half_up
from compledger.rules.plans.plan import MissingFigure, Plan, at_or_below
from compledger.rules.plans.rows import RetroRow

# 4123-17-73(Q)
GROUP_EVALUATIONS = 3
# 4123-17-73(A)(6)
_UNDEVELOPED = "permanent_total", "death"


class RetroClaim(NamedTuple):
    kind: str
    net_paid: Cents
    outstanding: Cents


class Choice(NamedTuple):
    maximum_ratio: Decimal
    per_claim_limit: Decimal | None


class Terms(NamedTuple):
    """One employer's plan for one year."""

    basic: Fraction
    conversion: Fraction
    tax: Fraction
    minimum: Fraction
    maximum: Fraction
    per_claim_limit: Cents | None = None

    def premium(self, limited_losses: Cents) -> Fraction:
        return min(max((self.basic + self.conversion * limited_losses) * self.tax, self.minimum), self.maximum)

    def limited(self, claims: Iterable[RetroClaim], with_reserves: bool) -> Cents:
        amounts = [claim.net_paid + claim.outstanding * with_reserves for claim in claims]
        return clamped_sum(amounts, max(amounts, default=0) if self.per_claim_limit is None else self.per_claim_limit)


def evaluation_date(policy_year: int, employer_type: str, years_after_end: int) -> date:
    return months_later(policy_year_start(policy_year + 1, employer_type), 12 * years_after_end) - timedelta(1)


def rows_for(plan: Plan, choice: Choice, hazard_group: str | None) -> list[RetroRow]:
    """A row with no hazard group serves those that have no rows of their own."""
    chosen = [row for row in plan.retro if (row.maximum_ratio, row.per_claim_limit) == choice]
    return [row for row in chosen if row.hazard_group == hazard_group] or [r for r in chosen if r.hazard_group is None]


def terms(plan: Plan, choice: Choice, hazard_group: str | None, standard: Fraction) -> Terms:
    """Below the table's first size, the minimum premium is that size's (4123-17-42(B)(5))."""
    if not (rows := rows_for(plan, choice, hazard_group)):
        limit = "no claim limit" if choice.per_claim_limit is None else f"a claim limit of {choice.per_claim_limit:,}"
        raise MissingFigure(plan.lacks(f"retro factors for a maximum of {choice.maximum_ratio} and {limit}", "retro"))
    sized = max(standard, Fraction(cents(rows[0].premium_from)))
    row = at_or_below(rows, sized) or rows[0]
    conversion, tax = (Fraction(plan.required(name)) for name in ("retro_loss_conversion", "retro_tax"))
    basic = Fraction(row.basic_factor) * sized
    minimum = max(basic * tax, Fraction(row.minimum_ratio or 0) * sized)
    limit_cents = None if choice.per_claim_limit is None else cents(choice.per_claim_limit)
    return Terms(basic, conversion, tax, minimum, max(Fraction(choice.maximum_ratio) * standard, minimum), limit_cents)


class GroupPremium(NamedTuple):
    basic_factor: Decimal
    limited_losses: Cents
    development_factor: Decimal
    developed_losses: Fraction
    maximum: Fraction
    premium: Cents


def group_premium(
    plan: Plan, standard: Cents, maximum_ratio: Decimal, evaluation: int, claims: Iterable[RetroClaim]
) -> GroupPremium:
    """4123-17-73(Q), (R). `evaluation` counts from 1."""
    row = at_or_below((row for row in plan.group_retro if row.maximum_ratio == maximum_ratio), standard)
    if row is None:
        factor = f"basic premium factor for a maximum of {maximum_ratio} and a premium of {dollars(standard):,}"
        raise MissingFigure(plan.lacks(factor, "group_retro"))
    development = plan.required("group_retro_development")[evaluation - 1]
    limit, limited, developed = cents(plan.required("group_retro_claim_limit")), 0, Fraction()
    for claim in claims:
        limited += (amount := clamp(claim.net_paid + claim.outstanding, 0, limit))
        developed += amount * (1 if claim.kind in _UNDEVELOPED else Fraction(development))
    maximum = Fraction(maximum_ratio) * standard
    premium = half_up(min(Fraction(row.basic_factor) * standard + developed, maximum))
    return GroupPremium(row.basic_factor, limited, development, developed, maximum, premium)


def shares(amount: Cents, premiums: Mapping[str, Cents]) -> dict[str, Cents]:
    """By standard premium (4123-17-73(R)(5)). Odd cents go to the largest remainders, then by id."""
    total, size = sum(premiums.values()), abs(amount)
    if not total:
        return dict.fromkeys(premiums, 0)
    whole = {key: size * premium // total for key, premium in premiums.items()}
    for key in sorted(premiums, key=lambda key: (-(size * premiums[key] % total), key))[: size - sum(whole.values())]:
        whole[key] += 1
    return {key: share if amount > 0 else -share for key, share in whole.items()}


def own_share(
    plan: Plan, standard: Cents, maximum_ratio: Decimal, own: Fraction, claims: Iterable[RetroClaim]
) -> Fraction:
    """A member's final adjustment, if its whole group had as many losses for each dollar of premium as it has."""
    rated = group_premium(plan, standard, maximum_ratio, GROUP_EVALUATIONS, claims)
    return min(Fraction(rated.basic_factor) * own + rated.developed_losses, Fraction(maximum_ratio) * own) - own
