"""A modifier, or past deductible bills, under suppositions. Nothing here writes."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from fractions import Fraction
from typing import Annotated, Any, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError
from sqlalchemy import Connection, select

from compledger.events.envelope import invalid
from compledger.events.errors import NotFound, UsageError
from compledger.events.fields import Amount, Balance, Id
from compledger.events.models import roster_key
from compledger.projections import views
from compledger.projections.reads import experience as inputs
from compledger.projections.reads.confinement import confinement_of
from compledger.projections.reads.deductibles import deductibles
from compledger.projections.reads.experience import Membership
from compledger.projections.reports.experience.modifiers import Rater, Working
from compledger.rules.billing import deductible
from compledger.rules.book.payroll import Stretch
from compledger.rules.dates import NEVER, policy_year_of
from compledger.rules.experience import modification as rule
from compledger.rules.experience.modification import Loss
from compledger.rules.money import cents, dollars, half_up

_MOST = Field(max_length=1000)


class _Suppositions(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")

    @classmethod
    def of(cls, **given: Any) -> Self:
        """From what a person typed: a fault is a UsageError."""
        try:
            return cls(**given)
        except ValidationError as error:
            raise UsageError(str(invalid(error))) from None


class WhatIf(_Suppositions):
    """Amounts of claims are incurred. `payroll` gives a class's payroll for each year of the experience period."""

    without_claims: Annotated[list[Id], _MOST] = []
    claim_values: Annotated[dict[Id, Balance], _MOST] = {}
    new_claims: Annotated[list[Balance], _MOST] = []
    payroll_percent: Amount | None = None
    payroll: Annotated[dict[Id, Balance], _MOST] = {}
    join_group: Id | None = None
    leave_group: bool = False

    def __bool__(self) -> bool:
        return self != WhatIf()


class DeductibleTerms(_Suppositions):
    per_claim: Balance
    stop_loss: bool = False
    aggregate_limit: Balance | None = None


def suppose(connection: Connection, rater: Rater, actual: Working, what_if: WhatIf) -> tuple[Working, list[str]]:
    """The working with the suppositions made, and each of them in words."""
    said: list[str] = []
    losses, payroll = _losses(connection, actual, what_if, said), _payroll(actual, what_if, said)
    membership = _membership(connection, actual, what_if, said)
    working = actual._replace(losses=losses, payroll=payroll, membership=membership)
    if (plan := working.plan) is None:
        return working, said
    group, fellows = None, None
    if membership == actual.membership:
        group, fellows = actual.group, actual.fellows
    elif membership and membership.program == "experience":
        group = rater.group(membership, actual.policy.employer_type)
        group, fellows = group._replace(members=group.members + 1), group.experience
    if group and fellows:
        pooled = fellows.plus(working.experience)
        group = group._replace(experience=pooled, modification=rule.experience(plan, *pooled))
    return working._replace(group=group).rated(), said


def _losses(connection: Connection, actual: Working, what_if: WhatIf, said: list[str]) -> list[Loss]:
    policy_id, period, claim = actual.policy.policy_id, actual.period, views.claims.c
    losses = {loss.claim_id: loss for loss in actual.losses}
    owner = select(claim.policy_id).where(*confinement_of(connection).claim_conditions())
    if both := sorted(what_if.claim_values.keys() & what_if.without_claims):
        raise UsageError(f"Claim {both[0]} is both left out and given a value")
    for claim_id in dict.fromkeys([*what_if.without_claims, *what_if.claim_values]):
        value = what_if.claim_values.get(claim_id)
        if claim_id not in losses:
            if connection.scalar(owner.where(claim.claim_id == claim_id)) != policy_id:
                raise NotFound(f"Policy {policy_id} has no claim {claim_id!r}")
            said.append(f"Claim {claim_id} is not in this EM, so supposing anything of it changes nothing.")
        elif value is None:
            said.append(f"Claim {claim_id}, of {dollars(losses.pop(claim_id).incurred):,}, is left out.")
        else:
            said.append(f"Claim {claim_id} is valued at {value:,} and not {dollars(losses[claim_id].incurred):,}.")
            losses[claim_id] = losses[claim_id]._replace(incurred=cents(value))
    injured = max(period.first_day, min(period.last_day, period.as_of))
    added = [
        Loss(policy_id, f"(new claim {number})", None, injured, "lost_time", cents(amount))
        for number, amount in enumerate(what_if.new_claims, 1)
    ]
    said += [f"There is one more claim in the period, of {amount:,}." for amount in what_if.new_claims]
    return [*losses.values(), *added]


def _payroll(actual: Working, what_if: WhatIf, said: list[str]) -> list[Stretch]:
    period, percent = actual.period, what_if.payroll_percent
    stretches = [stretch for stretch in actual.payroll if stretch.class_code not in what_if.payroll]
    if percent is not None:
        if percent < -100:
            raise UsageError(f"Payroll cannot fall by more than 100%, and {percent}% was given")
        factor = 1 + Fraction(percent) / 100
        stretches = [stretch._replace(payroll=half_up(stretch.payroll * factor)) for stretch in stretches]
        said.append(f"Reported payroll is {percent.copy_abs()}% {'lower' if percent < 0 else 'higher'}.")
    for class_code, yearly in what_if.payroll.items():
        for first, last in (year for year in period.years() if year[0] <= period.as_of):
            days = (last - first).days + 1
            stretches.append(Stretch(first, min(last, period.as_of), class_code, days, False, NEVER, cents(yearly)))
        said.append(f"Class {class_code} has a payroll of {yearly:,} in each year of the period.")
    return stretches


def _membership(connection: Connection, actual: Working, what_if: WhatIf, said: list[str]) -> Membership | None:
    year, now, group = actual.policy_year, actual.membership, views.groups.c
    if what_if.join_group is not None:
        if actual.succeeded:
            raise UsageError(f"Policy {actual.policy.policy_id} has been succeeded, and cannot join a group for {year}")
        if what_if.leave_group:
            raise UsageError("Suppose either joining a group or leaving one. Joining leaves the present one")
        wanted = group.roster == roster_key(year, what_if.join_group)
        found = connection.execute(select(group.roster, group.group_id, group.program).where(wanted)).first()
        if found is None:
            raise NotFound(f"Group {what_if.join_group!r} has no roster for {year}")
        shown_id = confinement_of(connection).shown_group(found.group_id)
        joined = Membership(found.roster, found.group_id, found.program, shown_id)
        said.append(f"The policy {'is already in' if joined == now else 'joins'} group {joined.shown_id}.")
        return joined
    if what_if.leave_group:
        said.append(f"The policy leaves group {now.shown_id}." if now else f"The policy is in no group for {year}.")
        return None
    return now


@dataclass(frozen=True)
class DeductibleYear:
    """What a policy year's claims have cost the employer so far, and would have under other terms."""

    policy_year: int
    claims: int
    net_paid: Decimal
    per_claim: Decimal
    limit: Decimal | None
    owed: Decimal
    what_if_limit: Decimal | None
    what_if_owed: Decimal
    difference: Decimal


def under_deductible(
    connection: Connection, policy_id: str, terms: DeductibleTerms, as_of: date, warnings: list[str]
) -> Iterator[DeductibleYear]:
    kind = inputs.one_policy(connection, policy_id).employer_type
    position, this_year = deductibles(connection, [policy_id], as_of)[policy_id], policy_year_of(as_of, kind)
    if position.unknown_on(as_of):
        warnings.append(f"Policy {policy_id}'s history starts after {as_of}, so what was paid by then is unknown.")
        return
    limit = None if terms.aggregate_limit is None else cents(terms.aggregate_limit)
    election = deductible.Election(this_year, cents(terms.per_claim), terms.stop_loss, limit)
    membership = inputs.groups_of(connection, [policy_id], this_year).get(policy_id)
    if election.per_claim and (plan := position.plans.for_year(kind, this_year)):
        reasons = deductible.objections(election, plan, [f"group_{membership.program}"] if membership else [])
        warnings += [f"This could not be elected for {this_year}: {reason}." for reason in reasons]
    warnings.append(
        "This is on payments so far, and leaves out the premium credit that a deductible earns: `compare` has both."
    )
    for year in sorted(year for year in position.net_paid if year <= this_year):
        actual = position.account(year)
        supposed = actual._replace(
            per_claim=election.per_claim,
            net_paid=position.net_paid[year],
            limit=deductible.aggregate_limit(election, position.plans.for_billing(kind, year)),
        )
        paid = [amount for amount in supposed.net_paid.values() if amount]
        yield DeductibleYear(
            policy_year=year,
            claims=len(paid),
            net_paid=dollars(sum(paid)),
            per_claim=dollars(actual.per_claim),
            limit=dollars(actual.limit),
            owed=dollars(actual.owed()),
            what_if_limit=dollars(supposed.limit),
            what_if_owed=dollars(supposed.owed()),
            difference=dollars(supposed.owed() - actual.owed()),
        )
