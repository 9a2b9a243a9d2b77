"""One policy year's modifier as it stood at each month's end."""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, timedelta
from decimal import Decimal

from sqlalchemy import Connection

from compledger.projections.reads import experience as inputs
from compledger.projections.reads.rating_inputs import conditions_of, successions_around
from compledger.projections.reports.experience.modifiers import Rater
from compledger.rules.book.payroll import stretches_on
from compledger.rules.experience import adjustments as charging
from compledger.rules.experience import modification as rule
from compledger.rules.experience.adjustments import Standing
from compledger.rules.experience.modification import Period

MONTHS = 24


@dataclass(frozen=True)
class PathPoint:
    policy_year: int
    as_of: date
    em: Decimal | None


def path(connection: Connection, policy_id: str, year: int, as_of: date) -> Iterator[PathPoint]:
    """Each point is the worksheet's EM on that date. The facts are read once, as a large group's are slow to read."""
    policy = inputs.one_policy(connection, policy_id)
    kind = policy.employer_type
    last, plan = Rater(connection, year, as_of).terms(kind)
    days = [last.valued_on]
    while len(days) <= MONTHS:
        days.insert(0, days[0].replace(day=1) - timedelta(1))
    periods = [Period.of(year, kind, day, plan) for day in dict.fromkeys([*days, as_of])]
    membership = inputs.groups_of(connection, [policy_id], year).get(policy_id)
    roster = membership.roster if membership and membership.program == "experience" else None
    ids = inputs.members(connection, roster, kind, last.valued_on).policy_ids if roster else [policy_id]
    if successions_around(connection, ids) or (not roster and conditions_of(connection, ids)):
        # Whose experience counts, and on what terms, then differs from date to date.
        yield from (
            PathPoint(year, p.as_of, Rater(connection, year, p.as_of).working(policy).rating.em) for p in periods
        )
        return
    terms = Standing(inputs.last_published(connection, [policy_id], year).get(policy_id))
    spans, opening = inputs.pooled_spans(connection, ids, last), inputs.loss_rows(connection, ids, periods[0])
    at_first = inputs.losses_by_policy((*row[:-1], row[-1] or 0) for row in opening)
    losses = {loss.claim_id: loss for some in at_first.values() for loss in some}
    movements = deque(inputs.later_movements(connection, ids, periods[0], last.valued_on))
    for period in periods:
        while movements and movements[0][0] <= period.valued_on:
            _, claim_id, change = movements.popleft()
            losses[claim_id] = losses[claim_id]._replace(incurred=losses[claim_id].incurred + change)
        em = None
        if plan:
            rated = rule.experience(plan, period.payroll(stretches_on(spans, period.as_of)), list(losses.values()))
            em = (charging.break_even(plan, rated.em) if roster else charging.capped(plan, rated.em, terms)).em
        yield PathPoint(year, period.as_of, em)
