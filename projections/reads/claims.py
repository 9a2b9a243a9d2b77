"""The loss run: each claim's figures on a date."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from typing import Any

from sqlalchemy import Connection, Row, exists, func, select

from compledger.events.marks import AsWord, Detail, Headline
from compledger.journal.entries import in_streams
from compledger.journal.sql import storable, total
from compledger.projections import views
from compledger.projections.reads.confinement import confinement_of
from compledger.projections.reads.selection import EVERY, Selection
from compledger.rules.book.claim_value import STATUS_NAMES
from compledger.rules.dates import DateRange
from compledger.rules.money import dollars


@dataclass(frozen=True, slots=True)
class Claim:
    """A claim on one date. `kind` is the kind of claim, such as `lost_time`. Expense is not in `incurred`.

    The status and figures are None on a date before the policy's history starts: unknown, not zero.
    """

    claim_id: str
    policy_id: str
    injury_date: date
    kind: AsWord[str]
    status: AsWord[str | None] = None
    paid: Headline[Decimal | None] = None
    recovered: Decimal | None = None
    outstanding: Headline[Decimal | None] = None
    incurred: Headline[Decimal | None] = None
    expense_paid: Detail[Decimal | None] = None
    expense_outstanding: Detail[Decimal | None] = None


def loss_run(
    connection: Connection,
    as_of: date,
    selection: Selection = EVERY,
    claim_id: str | None = None,
    *,
    injured: DateRange | None = None,
) -> Iterator[Claim]:
    """The claims that exist on a date, in order of id. Each figure is the sum of the movements up to that date."""
    claim = views.claims.c
    movement = views.movements.c
    query = (
        select(
            claim.claim_id,
            claim.policy_id,
            claim.injury_date,
            claim.kind,
            func.max(movement.known_from),
            total(movement.status),
            total(views.paid),
            total(movement.recovered),
            total(views.outstanding),
            total(views.net_paid + views.outstanding),
            total(movement.paid_expense),
            total(movement.outstanding_expense),
        )
        .join(views.movements, movement.claim_id == claim.claim_id)
        .where(movement.day <= as_of, *confinement_of(connection).claim_conditions())
        .group_by(claim.claim_id)
    )
    if claim_id is not None:
        query = query.where(claim.claim_id == storable(claim_id))
    if injured is not None:
        query = query.where(claim.injury_date.between(injured.first_day, injured.last_day))
    query = selection.of(query, claim.claim_id, claim.policy_id)
    for row in connection.execute(query.execution_options(yield_per=5000)):
        yield _claim(row, as_of)


def _claim(row: Row[*tuple[Any, ...]], as_of: date) -> Claim:
    # A loss run can have every claim in the book, and unpacking a row is quicker than reading its fields.
    (
        claim_id,
        policy_id,
        injury_date,
        claim_kind,
        known_from,
        status,
        paid,
        recovered,
        outstanding,
        incurred,
        expense_paid,
        expense_outstanding,
    ) = row
    if as_of < known_from:
        return Claim(claim_id=claim_id, policy_id=policy_id, injury_date=injury_date, kind=claim_kind)
    return Claim(
        claim_id=claim_id,
        policy_id=policy_id,
        injury_date=injury_date,
        kind=claim_kind,
        status=STATUS_NAMES[status],
        paid=dollars(paid),
        recovered=dollars(recovered),
        outstanding=dollars(outstanding),
        incurred=dollars(incurred),
        expense_paid=dollars(expense_paid),
        expense_outstanding=dollars(expense_outstanding),
    )


def is_named(connection: Connection, policy_id: str) -> bool:
    """Whether any claim or any event of its own names a policy, registered or not."""
    stored_id = storable(policy_id)
    named_by_a_claim = exists().where(views.claim_mentions.c.policy_id == stored_id)
    has_own_events = exists().where(in_streams("policy", [stored_id]))
    return bool(connection.scalar(select(named_by_a_claim | has_own_events)))
