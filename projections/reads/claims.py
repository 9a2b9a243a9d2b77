"""The loss run: each claim's figures on a date."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from decimal import Decimal

from sqlalchemy import Connection, exists, func, select

from compledger.journal.entries import in_streams
from compledger.journal.sql import storable, total
from compledger.projections import views
from compledger.projections.reads.confinement import confinement_of
from compledger.projections.reads.selection import EVERY, Selection
from compledger.rules.book.claim_value import STATUS_NAMES
from compledger.rules.money import dollars


@dataclass(frozen=True, slots=True)
class Claim:
    """The status and figures are None on a date before the policy's history starts: unknown, not zero."""

    claim_id: str
    policy_id: str
    injury_date: date
    kind: str
    status: str | None = None
    paid: Decimal | None = None
    recovered: Decimal | None = None
    outstanding: Decimal | None = None
    incurred: Decimal | None = None
    expense_paid: Decimal | None = None
    expense_outstanding: Decimal | None = None


def loss_run(
    connection: Connection, as_of: date, selection: Selection = EVERY, claim_id: str | None = None
) -> Iterator[Claim]:
    claim, movement = views.claims.c, views.movements.c
    figures = (views.paid, movement.recovered, views.outstanding, views.net_paid + views.outstanding)
    query = (
        select(claim.claim_id, claim.policy_id, claim.injury_date, claim.kind, func.max(movement.known_from))
        .add_columns(*map(total, (movement.status, *figures, movement.paid_expense, movement.outstanding_expense)))
        .join(views.movements, movement.claim_id == claim.claim_id)
        .where(movement.day <= as_of, *confinement_of(connection).claim_conditions())
        .group_by(claim.claim_id)
    )
    if claim_id is not None:
        query = query.where(claim.claim_id == storable(claim_id))
    query = selection.of(query, claim.claim_id, claim.policy_id).execution_options(yield_per=5000)
    for key, policy, injured, kind, known_from, status, *amounts in connection.execute(query):
        known = (STATUS_NAMES[status], *map(dollars, amounts)) if known_from <= as_of else ()
        yield Claim(key, policy, injured, kind, *known)  # type: ignore[arg-type]


def is_named(connection: Connection, policy_id: str) -> bool:
    """Whether any claim or any event of its own names a policy, registered or not."""
    by_claim = exists().where(views.claim_mentions.c.policy_id == storable(policy_id))
    return bool(connection.scalar(select(by_claim | exists().where(in_streams("policy", [storable(policy_id)])))))
