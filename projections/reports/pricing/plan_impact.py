"""Who would gain and who would lose if the book were rated on another plan."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from decimal import Decimal

from sqlalchemy import Connection

from compledger.events.errors import UsageError
from compledger.events.marks import AsProse, AsSigned, Detail, Headline
from compledger.events.notices import Notices
from compledger.projections.reads.policies import every_policy
from compledger.projections.reports.pricing.accounts import Account, Pricer
from compledger.rules.money import cents, dollars, total_if_known
from compledger.rules.plans.plan import Plan


@dataclass(frozen=True)
class Impact:
    """One policy on two plans. Its premiums are modified premiums: each plan's base rates and EM, before any credit."""

    policy_id: str
    name: AsProse[str]
    group_id: str | None
    em_before: Decimal | None
    em_after: Decimal | None
    change: AsSigned[Decimal | None]
    premium_before: Decimal | None
    premium_after: Decimal | None
    difference: Headline[AsSigned[Decimal | None]]
    problems: Detail[Notices]


@dataclass(frozen=True)
class Outcome:
    """The policies that would pay less, the same or more, or whose change is unknown, taken together."""

    outcome: str
    policies: int
    premium_before: Decimal | None
    premium_after: Decimal | None
    difference: AsSigned[Decimal | None]


def plan_impact(connection: Connection, before: Plan, after: Plan, year: int, as_of: date) -> Iterator[Impact]:
    """Each policy of the plans' employer type, rated on both. Neither plan need be loaded."""
    employer_type = before.parameters.employer_type
    if after.parameters.employer_type != employer_type:
        raise UsageError(
            f"{before.name} is for {employer_type} employers and {after.name} is not, so they rate nobody in common"
        )
    pricer_before = Pricer(connection, year, as_of, before)
    pricer_after = Pricer(connection, year, as_of, after)
    for batch in every_policy(connection):
        policies = [policy for policy in batch if policy.employer_type == employer_type]
        yield from map(_impact, pricer_before.accounts(policies), pricer_after.accounts(policies))


def _impact(before: Account, after: Account) -> Impact:
    membership = before.calculation.inputs.pooled_in
    premium_before = dollars(before.standard_premium)
    premium_after = dollars(after.standard_premium)
    problems = [*before.standard_premium_problems(), *after.standard_premium_problems()]
    return Impact(
        policy_id=before.policy.policy_id,
        name=before.policy.name,
        group_id=membership.shown_id if membership else None,
        em_before=before.calculation.em,
        em_after=after.calculation.em,
        change=_rise(before.calculation.em, after.calculation.em),
        premium_before=premium_before,
        premium_after=premium_after,
        difference=_rise(premium_before, premium_after),
        problems=list(dict.fromkeys(problems)),
    )


def _rise(before: Decimal | None, after: Decimal | None) -> Decimal | None:
    """The change in an amount or an EM. It is taken in hundredths, to be exact in any decimal context."""
    if before is None or after is None:
        return None
    return dollars(cents(after) - cents(before))


def impact_summary(rows: list[Impact]) -> list[Outcome]:
    """The totals of each outcome that some policy has."""
    known = [(row, row.difference) for row in rows if row.difference is not None]
    rows_by_outcome = {
        "Pay less": [row for row, difference in known if difference < 0],
        "Unchanged": [row for row, difference in known if difference == 0],
        "Pay more": [row for row, difference in known if difference > 0],
        "Unknown": [row for row in rows if row.difference is None],
    }
    return [_outcome(title, its_rows) for title, its_rows in rows_by_outcome.items() if its_rows]


def _outcome(title: str, rows: list[Impact]) -> Outcome:
    return Outcome(
        outcome=title,
        policies=len(rows),
        premium_before=total_if_known([row.premium_before for row in rows]),
        premium_after=total_if_known([row.premium_after for row in rows]),
        difference=total_if_known([row.difference for row in rows]),
    )
