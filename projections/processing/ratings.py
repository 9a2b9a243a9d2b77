"""The processor that keeps every policy's current and coming modifiers as a view."""

from collections import defaultdict
from collections.abc import Collection, Iterator
from datetime import date
from itertools import starmap
from typing import NamedTuple, get_args

from sqlalchemy import Connection, select

from compledger.events.fields import EmployerType
from compledger.journal import stale
from compledger.journal.pipeline import pipelined
from compledger.journal.sql import chunks
from compledger.projections import views
from compledger.projections.processing.pools import ShareMove, move_shares
from compledger.projections.reads.plans import plans_in_force
from compledger.projections.reads.policies import registered
from compledger.projections.reads.rating_inputs import RatingBatch, read_batch
from compledger.projections.reads.successions import parties_to, successions_around
from compledger.projections.views import ViewRow, replace_rows
from compledger.rules.dates import ALWAYS
from compledger.rules.experience.calculation import calculate
from compledger.rules.experience.inputs import RatingInputs
from compledger.rules.experience.modification import hundredths
from compledger.rules.experience.period import Status
from compledger.rules.experience.rating_years import first_projected_year, tracked_years
from compledger.rules.plans.plan import Plans

# The kind of stale key for a policy whose projected year alone needs rating. Databases and metrics hold its value.
PROJECTED_RATING = "projection"
_POLICIES_PER_BATCH = 500


class RatingRow(NamedTuple):
    """A row of `views.ratings`. A group's member has a `share` of its pool in place of an `em`."""

    policy_id: str
    policy_year: int
    employer_type: str
    # That of the individual EM. A read makes it incomplete if the EM itself is missing.
    status: Status
    plan: str | None
    individual_em: int | None
    em: int | None
    roster: str | None
    share: str | None


def last_survey_date(connection: Connection) -> date:
    """The last day whose movements are in any final modifier of the view."""
    as_of = views.as_of(connection)
    plans = plans_in_force(connection)
    survey_dates = [
        year.period.survey_date
        for employer_type in get_args(EmployerType)
        for year in tracked_years(plans, employer_type, as_of)
        if not year.period.projected
    ]
    return max(survey_dates, default=ALWAYS)


def process_ratings(connection: Connection, policy_ids: Collection[str]) -> None:
    """Rates some policies again, for every year that is tracked."""
    _rate_again(connection, policy_ids, only_projected=False)


def process_projected_ratings(connection: Connection, policy_ids: Collection[str]) -> None:
    """Rates some policies again for their projected year alone: nearly all payments are too late for a final one."""
    _rate_again(connection, policy_ids, only_projected=True)


def _rate_again(connection: Connection, policy_ids: Collection[str], *, only_projected: bool) -> None:
    # A successor is rated on its predecessors' experience, and a predecessor leaves its group.
    to_rate = {*policy_ids, *parties_to(successions_around(connection, policy_ids))}
    unregistered = set(to_rate)
    old_rows: list[ViewRow] = []
    new_rows: list[ViewRow] = []
    for batch, rows in pipelined(_rate_batch, _batches(connection, to_rate, only_projected)):
        rated = [policy.policy_id for policy in batch.policies]
        within = []
        if only_projected:
            within.append(views.ratings.c.policy_year.in_(batch.policy_years))
        gone, came = replace_rows(connection, views.ratings, rated, rows, *within)
        old_rows += gone
        new_rows += came
        unregistered.difference_update(rated)
    if unregistered:
        gone, _ = replace_rows(connection, views.ratings, unregistered, [])
        old_rows += gone
    _pass_on(connection, list(starmap(RatingRow, old_rows)), list(starmap(RatingRow, new_rows)))


def _batches(connection: Connection, policy_ids: Collection[str], only_projected: bool) -> Iterator[RatingBatch]:
    as_of = views.as_of(connection)
    plans = plans_in_force(connection)
    by_type = defaultdict(list)
    for policy in registered(connection, policy_ids):
        by_type[policy.employer_type].append(policy)
    for employer_type, of_type in by_type.items():
        if only_projected:
            years = [first_projected_year(plans, employer_type, as_of)]
        else:
            years = tracked_years(plans, employer_type, as_of)
        for policies in chunks(of_type, _POLICIES_PER_BATCH):
            yield read_batch(connection, employer_type, policies, years)


def _rate_batch(batch: RatingBatch) -> list[ViewRow]:
    """A batch's rows in the view's order, as bare tuples: those cross from another process fastest."""
    return sorted(tuple(_rating_row(inputs)) for inputs in batch.inputs())


def _rating_row(inputs: RatingInputs) -> RatingRow:
    # No other member is read. The pool's processor rates the group, from the shares.
    alone = calculate(inputs, group=None)
    membership = inputs.pooled_in
    return RatingRow(
        policy_id=inputs.policy.policy_id,
        policy_year=inputs.policy_year,
        employer_type=inputs.policy.employer_type,
        status=alone.own_status,
        plan=inputs.plan.name if inputs.plan else None,
        individual_em=hundredths(alone.own.em),
        em=None if membership else hundredths(alone.em),
        roster=membership.roster if membership else None,
        share=alone.share().dumps() if membership and inputs.plan else None,
    )


def _pass_on(connection: Connection, old_rows: list[RatingRow], new_rows: list[RatingRow]) -> None:
    """Moves the shares that changed in their pools, and marks the policies that may have news to announce."""
    move_shares(connection, _shares(old_rows), _shares(new_rows))
    changed = _outcomes(old_rows) ^ _outcomes(new_rows)
    stale.mark(connection, (("announcement", row.policy_id) for row in changed))


def _shares(rows: list[RatingRow]) -> list[ShareMove]:
    return [ShareMove(row.roster, row.employer_type, row.share) for row in rows if row.roster and row.share]


def _outcomes(rows: list[RatingRow]) -> set[RatingRow]:
    """The rows without their shares. A share's own change is announced only if it moves its group's EM."""
    return {row._replace(share=None) if row.share else row for row in rows}


def mark_for_new_date(connection: Connection, old: date, new: date) -> None:
    """Marks only the policies whose modifiers can differ between two as-of dates."""
    early, late = sorted((old, new))
    plans = plans_in_force(connection)
    policy = views.policies.c
    for employer_type in get_args(EmployerType):
        if _all_can_differ(plans, employer_type, early, late):
            stale.mark_all(connection, "rating", policy.policy_id, policy.employer_type == employer_type)

    claim = views.claims.c
    movement = views.movements.c
    moved_claims = select(movement.claim_id).where(movement.day > early, movement.day <= late)
    stale.mark_all(connection, "rating", claim.policy_id, claim.claim_id.in_(moved_claims))
    span = views.payroll.c
    stale.mark_all(connection, "rating", span.policy_id, span.counts_from > early, span.counts_from <= late)
    stale.mark_all(connection, "rating", views.conditions.c.policy_id)


def _all_can_differ(plans: Plans, employer_type: str, early: date, late: date) -> bool:
    """Whether the passing of time alone touches every policy of a type."""
    years_before = [year.policy_year for year in tracked_years(plans, employer_type, early)]
    years_after = [year.policy_year for year in tracked_years(plans, employer_type, late)]
    # While an experience period is still running, each day carries on more payroll for everyone.
    is_running = early < first_projected_year(plans, employer_type, early).period.last_day
    return years_before != years_after or is_running
