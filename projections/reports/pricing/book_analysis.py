"""The whole book's rating under examination: loss ratios by segment, and who would gain or lose by another plan."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, timedelta
from decimal import Decimal
from fractions import Fraction
from typing import Literal

from sqlalchemy import Connection

from compledger.events.errors import Refused, UsageError
from compledger.projections.reads.claims import loss_run
from compledger.projections.reads.policies import every_policy
from compledger.projections.reads.selection import Selection
from compledger.projections.reports.experience.modifiers import modifier
from compledger.projections.reports.pricing.premiums import Account, Pricer
from compledger.rules.dates import months_later, policy_year_of, policy_year_start
from compledger.rules.money import cents, dollars, rounded
from compledger.rules.plans.plan import Plan
from compledger.rules.words import counted, some_of

Segmenting = Literal["group", "program", "industry", "size"]
# As the fund's own report compares its years.
USUAL_AGE_MONTHS = 21
_SIZES = 1_000, 10_000, 100_000, 1_000_000


@dataclass(frozen=True)
class LossRatio:
    """`premium` is before deductible credits and `incurred` before deductibles. `relativity` is to non-group."""

    policy_year: int
    age_months: int
    segment: str
    rating: Literal["group", "non_group", "all"]
    policies: int
    claims: int
    incurred: Decimal
    premium: Decimal
    loss_ratio: Decimal | None
    relativity: Decimal | None


@dataclass
class _Sums:
    policies: int = 0
    claims: int = 0
    incurred: int = 0
    premium: Fraction = Fraction()

    @property
    def ratio(self) -> Fraction | None:
        return self.incurred / self.premium if self.premium else None


def _segments(account: Account, premium: Fraction, by: Segmenting) -> list[tuple[int, str]]:
    """Each with its place in order. A policy is in as many as it has programs."""
    if by == "program":
        return [(0, name) for name in account.programs] or [(1, "none")]
    if by == "industry":
        industry = account.industry_group
        return [(10**7, "unknown") if industry is None else (industry, str(industry))]
    band = sum(premium >= size * 100 for size in _SIZES)
    label = f"under {_SIZES[band]:,}" if band < len(_SIZES) else f"{_SIZES[-1]:,} and over"
    return [(band, label if band in (0, len(_SIZES)) else f"{_SIZES[band - 1]:,} to {label}")] if by == "size" else []


def loss_ratios(
    connection: Connection, year: int, age_months: int, by: Segmenting, as_of: date, warnings: list[str]
) -> Iterator[LossRatio]:
    """Claims injured in the policy year, valued at one age from its start, so that years and segments compare."""
    sums: dict[tuple[int, str], dict[str, _Sums]] = defaultdict(lambda: defaultdict(_Sums))
    left_out: dict[str, list[str]] = defaultdict(list)
    valued_on = {kind: months_later(policy_year_start(year, kind), age_months) - timedelta(1) for kind in _KINDS}
    if as_of < min(valued_on.values()):
        raise Refused(
            f"Policy year {year} is not {age_months} months old until {min(valued_on.values())}. Give a lower age"
        )
    for accounts in Pricer(connection, year, as_of).every_account():
        losses: dict[str, list[int]] = defaultdict(list)
        for kind, day in valued_on.items():
            keys = [
                one.working.inputs.policy.policy_id
                for one in accounts
                if one.working.inputs.policy.employer_type == kind
            ]
            for claim in loss_run(connection, day, Selection(keys)):
                if policy_year_of(claim.injury_date, kind) == year:
                    losses[claim.policy_id].append(cents(claim.incurred or Decimal()))
        for account in accounts:
            policy, premium = account.working.inputs.policy, account.standard_premium
            key, day = policy.policy_id, valued_on[policy.employer_type]
            if not account.payroll.reported and key not in losses:
                continue
            if day > as_of or policy.known_from > day:
                left_out["their claims are not known at that age"].append(key)
            elif premium is None or not account.payroll.reported:
                left_out["their premium is incomplete, or they have reported no payroll for the year"].append(key)
            else:
                for segment in (*_segments(account, premium, by), (10**8, "all")):
                    for rating in ("group" if account.working.group else "non_group", "all"):
                        theirs = sums[segment][rating]
                        theirs.policies, theirs.claims = theirs.policies + 1, theirs.claims + len(losses[key])
                        theirs.incurred, theirs.premium = theirs.incurred + sum(losses[key]), theirs.premium + premium
    for why, keys in left_out.items():
        warnings.append(
            f"For {year}, {counted(len(keys), 'policy is', 'policies are')} left out, as {why}: {some_of(keys)}."
        )
    for (_, name), ratings in sorted(sums.items()):
        others = ratings["non_group"].ratio if "non_group" in ratings else None
        for kind_of_rating in (one for one in _RATINGS if one in ratings):
            one = ratings[kind_of_rating]
            relativity = rounded(one.ratio / others, 2) if others and one.ratio is not None else None
            figures = dollars(one.incurred), dollars(one.premium), None if one.ratio is None else rounded(one.ratio, 3)
            yield LossRatio(year, age_months, name, kind_of_rating, one.policies, one.claims, *figures, relativity)


_KINDS = "private", "public"
_RATINGS: tuple[Literal["group", "non_group", "all"], ...] = "group", "non_group", "all"


@dataclass(frozen=True)
class Impact:
    """Premiums are modified premiums: each plan's base rates and EM, before any credit."""

    policy_id: str
    name: str
    group_id: str | None
    em_before: Decimal | None
    em_after: Decimal | None
    change: Decimal | None
    premium_before: Decimal | None
    premium_after: Decimal | None
    difference: Decimal | None
    problems: list[str]


def plan_impact(connection: Connection, before: Plan, after: Plan, year: int, as_of: date) -> Iterator[Impact]:
    kind = before.parameters.employer_type
    if after.parameters.employer_type != kind:
        raise UsageError(
            f"{before.name} is for {kind} employers and {after.name} is not, so they rate nobody in common"
        )
    pricers = [Pricer(connection, year, as_of, plan) for plan in (before, after)]
    for some in every_policy(connection):
        policies = [policy for policy in some if policy.employer_type == kind]
        for old, new in zip(*(pricer.accounts(policies) for pricer in pricers), strict=True):
            ems = old.working.rating.em, new.working.rating.em
            premiums = dollars(old.standard_premium), dollars(new.standard_premium)
            lacking = [one for one in (old, new) if one.standard_premium is None]
            yield Impact(
                old.working.inputs.policy.policy_id,
                old.working.inputs.policy.name,
                modifier(old.working).group_id,
                *ems,
                _less(*ems),
                *premiums,
                _less(*premiums),
                list(dict.fromkeys(text for one in lacking for text in one.sheet().problems)),
            )


@dataclass(frozen=True)
class Outcome:
    outcome: str
    policies: int
    premium_before: Decimal | None
    premium_after: Decimal | None
    difference: Decimal | None


def impact_summary(rows: list[Impact]) -> list[Outcome]:
    def outcome(row: Impact) -> str:
        return (
            "Unknown"
            if row.difference is None
            else ("Pay less", "Unchanged", "Pay more")[1 + int(row.difference.compare(0))]
        )

    def summed(name: str, some: list[Impact]) -> Outcome:
        figures = (
            [getattr(row, column) for row in some] for column in ("premium_before", "premium_after", "difference")
        )
        return Outcome(name, len(some), *(None if None in one else dollars(sum(map(cents, one))) for one in figures))

    by_outcome = {
        name: [row for row in rows if outcome(row) == name] for name in ("Pay less", "Unchanged", "Pay more", "Unknown")
    }
    return [summed(name, some) for name, some in by_outcome.items() if some]


def _less(before: Decimal | None, after: Decimal | None) -> Decimal | None:
    return None if before is None or after is None else dollars(cents(after) - cents(before))
