"""One policy year's modifier as it stood at each month's end."""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, timedelta
from decimal import Decimal
from typing import NamedTuple

from sqlalchemy import Connection

from compledger.events.marks import Detail
from compledger.projections.reads.conditions import conditions_of
from compledger.projections.reads.losses import later_changes, pooled_losses
from compledger.projections.reads.memberships import pool_members
from compledger.projections.reads.payroll import pooled_spans
from compledger.projections.reads.policies import one_policy
from compledger.projections.reads.rating_inputs import read_batch
from compledger.projections.reads.successions import successions_around
from compledger.projections.reports.experience.calculator import EmCalculator
from compledger.rules.book.payroll import Stretch, stretches_on
from compledger.rules.experience.calculation import EmCalculation, Group, calculate
from compledger.rules.experience.formulas import modification_of, period_of
from compledger.rules.experience.inputs import RatingInputs
from compledger.rules.experience.losses import Experience, Loss
from compledger.rules.experience.period import Period

MONTHS = 24


@dataclass(frozen=True)
class PathPoint:
    """A policy year's EM as it stood on one date."""

    policy_year: Detail[int]
    as_of: date
    em: Decimal | None


def path(connection: Connection, policy_id: str, year: int, as_of: date) -> Iterator[PathPoint]:
    """The worksheet's EM on each date. Where it can, it reads the facts once: a large group's are slow to read."""
    policy = one_policy(connection, policy_id)
    rating_year = EmCalculator(connection, year, as_of).year(policy.employer_type)
    batch = read_batch(connection, policy.employer_type, [policy], [rating_year])
    [inputs] = batch.inputs()
    periods = [period_of(inputs.plan, year, policy.employer_type, day) for day in _dates(inputs.period)]

    pooled_ids = [policy_id]
    if membership := inputs.pooled_in:
        members = pool_members(connection, membership.roster, policy.employer_type, inputs.period.valued_on)
        pooled_ids = members.policy_ids
    has_own_terms = not membership and conditions_of(connection, pooled_ids)
    if has_own_terms or successions_around(connection, pooled_ids):
        # Whose experience counts, and on what terms, then differs from date to date.
        for period in periods:
            yield PathPoint(year, period.as_of, EmCalculator(connection, year, period.as_of).calculation(policy).em)
    else:
        for figures in _figures_on_each_date(connection, pooled_ids, periods, inputs.period):
            yield PathPoint(year, figures.period.as_of, _calculated_on(inputs, figures).em)


def _dates(period: Period) -> list[date]:
    """The month ends before a period's valuation date, that date, and the as-of date if it is later."""
    day = period.valued_on
    dates = {day, period.as_of}
    for _ in range(MONTHS):
        day = day.replace(day=1) - timedelta(1)
        dates.add(day)
    return sorted(dates)


class _Figures(NamedTuple):
    """A policy's payroll and claims, or its whole group's, as they stood on a period's as-of date."""

    period: Period
    payroll: list[Stretch]
    losses: list[Loss]


def _figures_on_each_date(
    connection: Connection, policy_ids: list[str], periods: list[Period], last_period: Period
) -> Iterator[_Figures]:
    """Reads the claims as on the first date, and then moves them by what changed up to each of the others."""
    first_period = next(iter(periods))
    spans = pooled_spans(connection, policy_ids, last_period)
    at_first = pooled_losses(connection, policy_ids, first_period, with_unreported=True)
    losses = {loss.claim_id: loss for loss in at_first}
    changes = deque(later_changes(connection, policy_ids, first_period, last_period.valued_on))
    for period in periods:
        while changes and changes[0].day <= period.valued_on:
            change = changes.popleft()
            loss = losses[change.claim_id]
            losses[change.claim_id] = loss._replace(incurred=loss.incurred + change.amount)
        yield _Figures(period, stretches_on(spans, period.as_of), list(losses.values()))


def _calculated_on(inputs: RatingInputs, figures: _Figures) -> EmCalculation:
    membership = inputs.pooled_in
    if membership is None or inputs.plan is None:
        return calculate(inputs._replace(period=figures.period, payroll=figures.payroll, losses=figures.losses), None)
    pooled = modification_of(inputs.plan, Experience(figures.period.payroll(figures.payroll), figures.losses))
    # A member's own experience does not bear on its EM, beyond its part of the pool.
    member = inputs._replace(period=figures.period, payroll=[], losses=[])
    return calculate(member, Group(membership.group_id, membership.shown_id, pooled))
