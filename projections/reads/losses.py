"""Reads the claims of an experience period, with one statement for a whole set of policies."""

from collections import defaultdict
from collections.abc import Collection, Iterable
from datetime import date
from itertools import starmap
from typing import NamedTuple

from sqlalchemy import ColumnElement, Connection, and_, select

from compledger.events.named_rows import from_fields
from compledger.journal.sql import one_of, stored_rows
from compledger.projections import views
from compledger.projections.reads.confinement import confinement_of
from compledger.projections.views import ViewRow
from compledger.rules.experience.losses import Loss
from compledger.rules.experience.period import Period
from compledger.rules.money import Cents


def _injured_in(connection: Connection, policy_ids: Collection[str], period: Period) -> ColumnElement[bool]:
    claim = views.claims.c
    return and_(
        one_of(claim.policy_id, policy_ids),
        claim.injury_date.between(period.first_day, period.last_day),
        *confinement_of(connection).claim_conditions(),
    )


def loss_rows(connection: Connection, policy_ids: Collection[str], period: Period) -> list[ViewRow]:
    """The claims injured in a period, as stored: those are quick to send to another process.

    Each is valued on the period's valuation date or, if that is later, when its policy's history starts.
    """
    claim = views.claims.c
    movement = views.movements.c
    incurred = views.summed(
        period.valued_on,
        claim.net_paid + claim.outstanding,
        views.net_paid + views.outstanding,
        movement.day <= movement.known_from,
    )
    query = select(claim.policy_id, claim.claim_id, claim.accident_id, claim.injury_date, claim.kind, incurred)
    return stored_rows(connection, query.where(_injured_in(connection, policy_ids, period)))


def losses_by_policy(rows: Iterable[ViewRow], *, with_unreported: bool = False) -> dict[str, list[Loss]]:
    """Names the columns of `loss_rows`. `with_unreported` keeps the claims that were reported later, at nothing."""
    by_policy = defaultdict(list)
    day = date.fromordinal
    # This runs for every claim in the book.
    loss_from_fields = from_fields(Loss)
    for policy_id, claim_id, accident_id, injury_date, claim_kind, incurred in rows:
        if incurred is not None or with_unreported:
            fields = (policy_id, claim_id, accident_id, day(injury_date), claim_kind, incurred or 0)
            by_policy[policy_id].append(loss_from_fields(fields))
    return by_policy


def pooled_losses(
    connection: Connection, policy_ids: Collection[str], period: Period, *, with_unreported: bool = False
) -> list[Loss]:
    """Some policies' claims in one list."""
    by_policy = losses_by_policy(loss_rows(connection, policy_ids, period), with_unreported=with_unreported)
    return [loss for losses in by_policy.values() for loss in losses]


class IncurredChange(NamedTuple):
    """How much a claim's incurred moved on one day."""

    day: date
    claim_id: str
    amount: Cents


def later_changes(
    connection: Connection, policy_ids: Collection[str], period: Period, until: date
) -> list[IncurredChange]:
    """The changes that `loss_rows` leaves out for this period, up to a later day, in order of day."""
    claim = views.claims.c
    movement = views.movements.c
    still_moving = select(claim.claim_id).where(
        _injured_in(connection, policy_ids, period), claim.last_moved > period.valued_on
    )
    query = select(movement.day, movement.claim_id, views.net_paid + views.outstanding).where(
        movement.claim_id.in_(still_moving),
        movement.day > period.valued_on,
        movement.day > movement.known_from,
        movement.day <= until,
    )
    return sorted(starmap(IncurredChange, connection.execute(query)))
