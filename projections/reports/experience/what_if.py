"""A modifier under suppositions about its claims, its payroll and its group. Nothing here writes."""

from datetime import date
from decimal import Decimal
from fractions import Fraction
from typing import Annotated, NamedTuple

from pydantic import Field
from sqlalchemy import Connection, select

from compledger.events.errors import NotFound, UsageError
from compledger.events.fields import Amount, Balance, Id
from compledger.events.models import roster_key
from compledger.projections import views
from compledger.projections.reads.confinement import confinement_of
from compledger.projections.reports.experience.calculator import EmCalculator
from compledger.projections.reports.suppositions import Suppositions
from compledger.rules.book.membership import Membership
from compledger.rules.book.payroll import Stretch, repooled
from compledger.rules.dates import ONE_DAY, DateRange
from compledger.rules.experience.calculation import EmCalculation, Group, calculate
from compledger.rules.experience.formulas import modification_of
from compledger.rules.experience.inputs import RatingInputs
from compledger.rules.experience.losses import Loss
from compledger.rules.money import cents, dollars, half_up

_MOST = Field(max_length=1000)


class WhatIf(Suppositions):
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


class Supposed(NamedTuple):
    """An EM with suppositions made, and each of them in words."""

    calculation: EmCalculation
    sentences: list[str]


def suppose(connection: Connection, calculator: EmCalculator, actual: EmCalculation, what_if: WhatIf) -> Supposed:
    """A policy's EM with a what-if's suppositions made. Nothing is stored."""
    sentences: list[str] = []
    losses = _changed_losses(connection, actual.inputs, what_if, sentences)
    losses += _new_losses(actual.inputs, what_if, sentences)
    payroll = _payroll(actual.inputs, what_if, sentences)
    membership = _membership(connection, actual.inputs, what_if, sentences)
    inputs = actual.inputs._replace(losses=losses, payroll=payroll, membership=membership)
    return Supposed(calculate(inputs, _group(calculator, actual, inputs)), sentences)


def _group(calculator: EmCalculator, actual: EmCalculation, supposed: RatingInputs) -> Group | None:
    """The group that the policy is supposed to be in, pooled with its supposed experience."""
    membership = supposed.pooled_in
    if supposed.plan is None or membership is None:
        return None
    if actual.group and membership == actual.inputs.membership:
        group = actual.group
        fellows = group.experience.less(actual.inputs.experience)
        leaving = actual.inputs.payroll
    else:
        group = calculator.group(membership, supposed.policy.employer_type)
        group = group._replace(member_count=group.member_count + 1)
        fellows = group.experience
        leaving = []
    pooled = fellows.plus(supposed.experience)
    reported = repooled(group.reported, leaving=leaving, joining=supposed.payroll)
    return group._replace(reported=reported, experience=pooled, modification=modification_of(supposed.plan, pooled))


def _changed_losses(connection: Connection, actual: RatingInputs, what_if: WhatIf, sentences: list[str]) -> list[Loss]:
    """The policy's claims, with some left out and some at other values."""
    if both := what_if.claim_values.keys() & what_if.without_claims:
        raise UsageError(f"Claim {min(both)} is both left out and given a value")
    losses = {loss.claim_id: loss for loss in actual.losses}
    for claim_id in dict.fromkeys([*what_if.without_claims, *what_if.claim_values]):
        if claim_id not in losses:
            _check_owner(connection, claim_id, actual.policy.policy_id)
            sentences.append(f"Claim {claim_id} is not in this EM, so supposing anything of it changes nothing.")
            continue
        incurred = dollars(losses[claim_id].incurred)
        value = what_if.claim_values.get(claim_id)
        if value is None:
            del losses[claim_id]
            sentences.append(f"Claim {claim_id}, of {incurred:,}, is left out.")
        else:
            losses[claim_id] = losses[claim_id]._replace(incurred=cents(value))
            sentences.append(f"Claim {claim_id} is valued at {value:,} and not {incurred:,}.")
    return list(losses.values())


def _check_owner(connection: Connection, claim_id: str, policy_id: str) -> None:
    claim = views.claims.c
    owner = select(claim.policy_id).where(claim.claim_id == claim_id, *confinement_of(connection).claim_conditions())
    if connection.scalar(owner) != policy_id:
        raise NotFound(f"Policy {policy_id} has no claim {claim_id!r}")


def _new_losses(actual: RatingInputs, what_if: WhatIf, sentences: list[str]) -> list[Loss]:
    """Lost-time claims, injured on the day of the period that is nearest to the as-of date."""
    period = actual.period
    injury_date = max(period.first_day, min(period.last_day, period.as_of))
    losses = []
    for number, amount in enumerate(what_if.new_claims, 1):
        loss = Loss(
            policy_id=actual.policy.policy_id,
            claim_id=f"(new claim {number})",
            accident_id=None,
            injury_date=injury_date,
            claim_kind="lost_time",
            incurred=cents(amount),
        )
        losses.append(loss)
        sentences.append(f"There is one more claim in the period, of {amount:,}.")
    return losses


def _payroll(actual: RatingInputs, what_if: WhatIf, sentences: list[str]) -> list[Stretch]:
    stretches = [stretch for stretch in actual.payroll if stretch.class_code not in what_if.payroll]
    percent = what_if.payroll_percent
    if percent is not None:
        if percent < -100:
            raise UsageError(f"Payroll cannot fall by more than 100%, and {percent}% was given")
        factor = 1 + Fraction(percent) / 100
        stretches = [stretch._replace(payroll=half_up(stretch.payroll * factor)) for stretch in stretches]
        direction = "lower" if percent < 0 else "higher"
        sentences.append(f"Reported payroll is {percent.copy_abs()}% {direction}.")
    for class_code, yearly_payroll in what_if.payroll.items():
        stretches += _each_year(actual, class_code, yearly_payroll)
        sentences.append(f"Class {class_code} has a payroll of {yearly_payroll:,} in each year of the period.")
    return stretches


def _each_year(actual: RatingInputs, class_code: str, yearly_payroll: Decimal) -> list[Stretch]:
    """One payroll in each year of the period as far as the as-of date, from which a range carries it on."""
    period = actual.period
    years = [DateRange(year.first_day, year.last_day) for year in period.years()]

    def stretch(first_day: date, last_day: date, year: DateRange) -> Stretch:
        return Stretch(
            first_day=first_day,
            last_day=last_day,
            class_code=class_code,
            report_days=year.days,
            is_last=last_day == period.as_of,
            covered_until=actual.conditions.ends_on - ONE_DAY,
            payroll=cents(yearly_payroll),
        )

    if period.as_of < period.first_day:
        # This day is outside the period, and only gives the rate to carry on.
        return [stretch(period.as_of, period.as_of, years[0])]
    begun = (year for year in years if year.first_day <= period.as_of)
    return [stretch(year.first_day, min(year.last_day, period.as_of), year) for year in begun]


def _membership(
    connection: Connection, actual: RatingInputs, what_if: WhatIf, sentences: list[str]
) -> Membership | None:
    present = actual.membership
    if what_if.join_group is not None:
        joined = _joined(connection, actual, what_if.join_group, what_if.leave_group)
        verb = "is already in" if joined == present else "joins"
        sentences.append(f"The policy {verb} group {joined.shown_id}.")
        return joined
    if not what_if.leave_group:
        return present
    if present:
        sentences.append(f"The policy leaves group {present.shown_id}.")
    else:
        sentences.append(f"The policy is in no group for {actual.policy_year}.")
    return None


def _joined(connection: Connection, actual: RatingInputs, group_id: str, also_leaves: bool) -> Membership:
    year = actual.policy_year
    if actual.succeeded:
        raise UsageError(f"Policy {actual.policy.policy_id} has been succeeded, and cannot join a group for {year}")
    if also_leaves:
        raise UsageError("Suppose either joining a group or leaving one. Joining leaves the present one")
    roster = roster_key(year, group_id)
    program = connection.scalar(select(views.groups.c.program).where(views.groups.c.roster == roster))
    if program is None:
        raise NotFound(f"Group {group_id!r} has no roster for {year}")
    return Membership(roster, group_id, program, confinement_of(connection).shown_group(group_id))
