"""Retrospective rating, of one employer (4123-17-41 to 54) or of a group (4123-17-73). Amounts are in cents."""

from collections.abc import Collection, Iterable, Mapping
from datetime import date
from decimal import Decimal
from fractions import Fraction
from typing import NamedTuple

from compledger.rules.dates import policy_year_end
from compledger.rules.money import Cents, cents, clamp, clamped_sum, dollars, half_up
from compledger.rules.plans.plan import MissingFigure, Plan, at_or_below
from compledger.rules.plans.rows import RetroRow

# 4123-17-73(Q)
GROUP_EVALUATIONS = 3
# 4123-17-73(A)(6)
_UNDEVELOPED_CLAIM_KINDS = ("permanent_total", "death")


class RetroClaim(NamedTuple):
    """One claim's figures on the day that it is valued."""

    claim_kind: str
    net_paid: Cents
    outstanding: Cents

    @property
    def incurred(self) -> Cents:
        """What has been paid net of recoveries, with the reserves."""
        return self.net_paid + self.outstanding


class Choice(NamedTuple):
    """The limits that an employer chooses for its retro plan."""

    # The maximum premium, as a multiple of standard premium.
    maximum_ratio: Decimal
    # In dollars, as a plan's table has it.
    per_claim_limit: Decimal | None


class Terms(NamedTuple):
    """One employer's retro plan for one year."""

    basic_premium: Fraction
    loss_conversion_factor: Fraction
    tax_multiplier: Fraction
    minimum: Fraction
    maximum: Fraction
    per_claim_limit: Cents | None = None

    def premium(self, limited_losses: Cents | Fraction) -> Fraction:
        """The retro premium for some losses, held between the minimum and the maximum."""
        converted_losses = self.loss_conversion_factor * limited_losses
        unbounded = (self.basic_premium + converted_losses) * self.tax_multiplier
        return min(max(unbounded, self.minimum), self.maximum)

    def limited_losses(self, claims: Iterable[RetroClaim], with_reserves: bool) -> Cents:
        """The losses that are charged: each claim's, paid or incurred, from nothing up to the limit."""
        amounts = [claim.incurred if with_reserves else claim.net_paid for claim in claims]
        if self.per_claim_limit is None:
            return sum(max(amount, 0) for amount in amounts)
        return clamped_sum(amounts, self.per_claim_limit)


class GroupPremium(NamedTuple):
    """A retro group's premium at one evaluation, with the figures that it is made from."""

    basic_factor: Decimal
    limited_losses: Cents
    development_factor: Decimal
    developed_losses: Fraction
    maximum: Fraction
    premium: Cents


def evaluation_date(policy_year: int, employer_type: str, years_after_end: int) -> date:
    """The day on which a policy year's claims are valued: its last day, or an anniversary of that."""
    return policy_year_end(policy_year + years_after_end, employer_type)


def rows_for(plan: Plan, choice: Choice, hazard_group: str | None) -> list[RetroRow]:
    """A choice's factors, by size of premium. Rows with no hazard group serve a group that has none of its own."""
    rows = [row for row in plan.retro if Choice(row.maximum_ratio, row.per_claim_limit) == choice]
    own_rows = [row for row in rows if row.hazard_group == hazard_group]
    return own_rows or [row for row in rows if row.hazard_group is None]


def premium_threshold(rows: Iterable[RetroRow]) -> Decimal:
    """The least standard premium, in dollars, at which a choice with these rows is offered."""
    return min(row.premium_from for row in rows)


def terms(plan: Plan, choice: Choice, hazard_group: str | None, standard: Fraction) -> Terms:
    """An employer's terms. Below the threshold, its minimum premium is the threshold's (4123-17-42(B)(5))."""
    rows = rows_for(plan, choice, hazard_group)
    if not rows:
        limit = "no claim limit" if choice.per_claim_limit is None else f"a claim limit of {choice.per_claim_limit:,}"
        raise MissingFigure(plan.lacks(f"retro factors for a maximum of {choice.maximum_ratio} and {limit}", "retro"))
    rated_premium = max(standard, Fraction(cents(premium_threshold(rows))))
    row = at_or_below(rows, rated_premium)
    assert row is not None
    loss_conversion_factor = Fraction(plan.required("retro_loss_conversion"))
    tax_multiplier = Fraction(plan.required("retro_tax"))
    basic_premium = Fraction(row.basic_factor) * rated_premium
    minimum = max(basic_premium * tax_multiplier, Fraction(row.minimum_ratio or 0) * rated_premium)
    return Terms(
        basic_premium=basic_premium,
        loss_conversion_factor=loss_conversion_factor,
        tax_multiplier=tax_multiplier,
        minimum=minimum,
        maximum=max(Fraction(choice.maximum_ratio) * standard, minimum),
        per_claim_limit=None if choice.per_claim_limit is None else cents(choice.per_claim_limit),
    )


def group_premium(
    plan: Plan, standard: Cents, maximum_ratio: Decimal, evaluation: int, claims: Iterable[RetroClaim]
) -> GroupPremium:
    """A group's retro premium (4123-17-73(Q), (R)). `evaluation` counts from 1."""
    basic_factor = _group_basic_factor(plan, standard, maximum_ratio)
    development_factor = plan.required("group_retro_development")[evaluation - 1]
    claim_limit = cents(plan.required("group_retro_claim_limit"))
    limited_losses = 0
    developed_losses = Fraction()
    for claim in claims:
        amount = clamp(claim.incurred, 0, claim_limit)
        limited_losses += amount
        if claim.claim_kind in _UNDEVELOPED_CLAIM_KINDS:
            developed_losses += amount
        else:
            developed_losses += amount * Fraction(development_factor)
    maximum = Fraction(maximum_ratio) * standard
    premium = min(Fraction(basic_factor) * standard + developed_losses, maximum)
    return GroupPremium(basic_factor, limited_losses, development_factor, developed_losses, maximum, half_up(premium))


def _group_basic_factor(plan: Plan, standard: Cents, maximum_ratio: Decimal) -> Decimal:
    rows = (row for row in plan.group_retro if row.maximum_ratio == maximum_ratio)
    row = at_or_below(rows, standard)
    if row is None:
        figure = f"basic premium factor for a maximum of {maximum_ratio} and a premium of {dollars(standard):,}"
        raise MissingFigure(plan.lacks(figure, "group_retro"))
    return row.basic_factor


def shares(amount: Cents, premiums: Mapping[str, Cents]) -> dict[str, Cents]:
    """An amount shared by standard premium (4123-17-73(R)(5)). Odd cents go to the largest remainders, then by id."""
    total_premium = sum(premiums.values())
    if not total_premium:
        return dict.fromkeys(premiums, 0)
    # The sign is put back at the end, so that a refund is rounded as an assessment is.
    magnitude = abs(amount)
    portions = {}
    remainders = {}
    for policy_id, premium in premiums.items():
        portions[policy_id], remainders[policy_id] = divmod(magnitude * premium, total_premium)
    odd_cents = magnitude - sum(portions.values())
    by_remainder = sorted(premiums, key=lambda policy_id: (-remainders[policy_id], policy_id))
    for policy_id in by_remainder[:odd_cents]:
        portions[policy_id] += 1
    if amount < 0:
        return {policy_id: -portion for policy_id, portion in portions.items()}
    return portions


def shares_to_date(
    earlier: Mapping[str, Cents], adjustment: Cents, premiums: Mapping[str, Cents], gone: Collection[str]
) -> dict[str, Cents]:
    """Each member's part of a group's adjustment: its `earlier` part, and a share of the difference (4123-17-73(Q)(1)).

    A member that has `gone` leaves its share to the others, if any has premium (4123-17-73(S)(6)).
    """
    remaining = {policy_id: premium for policy_id, premium in premiums.items() if policy_id not in gone}
    difference = adjustment - sum(earlier.values())
    new_shares = shares(difference, remaining if any(remaining.values()) else premiums)
    return {policy_id: earlier.get(policy_id, 0) + new_shares.get(policy_id, 0) for policy_id in premiums}
