"""A claim day by day."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from itertools import groupby
from typing import Annotated

from sqlalchemy import Connection, exists, select

from compledger.events.errors import NotFound
from compledger.events.marks import AsSigned, AsWord, Label
from compledger.journal.entries import in_streams
from compledger.journal.sql import storable
from compledger.projections import views
from compledger.rules.book.claim_value import STATUS_NAMES
from compledger.rules.money import dollars


@dataclass(frozen=True)
class ClaimDay:
    """A claim's figures at the end of a day on which they moved. `change` is that day's change in `incurred`."""

    day: date
    status: AsWord[str]
    paid: Decimal
    recovered: Decimal
    outstanding: Decimal
    incurred: Decimal
    change: Annotated[AsSigned[Decimal], Label("Change in incurred")]
    expense_paid: Decimal


def policy_of_claim(connection: Connection, claim_id: str) -> str | None:
    """The id of a claim's policy, or None unless the claim is reported and its policy registered."""
    claim = views.claims.c
    policy_id: str | None = connection.scalar(select(claim.policy_id).where(claim.claim_id == storable(claim_id)))
    return policy_id


def check_named(connection: Connection, claim_id: str) -> None:
    """Raises NotFound unless some event names the claim."""
    has_events = exists().where(in_streams("claim", [storable(claim_id)]))
    if not connection.scalar(select(has_events)):
        raise NotFound(f"There is no claim {claim_id!r}")


def claim_days(connection: Connection, claim_id: str, as_of: date) -> list[ClaimDay]:
    """Each day on which a claim moved. Movements from before its policy's history starts show as one, on that day."""
    check_named(connection, claim_id)
    return [claim_day for claim_day in _every_day(connection, claim_id) if claim_day.day <= as_of]


def _every_day(connection: Connection, claim_id: str) -> Iterator[ClaimDay]:
    movement = views.movements.c
    query = select(views.movements, views.paid.label("paid"), views.outstanding.label("outstanding"))
    rows = connection.execute(query.where(movement.claim_id == storable(claim_id)).order_by(movement.day))

    status = 0
    paid = 0
    recovered = 0
    outstanding = 0
    expense_paid = 0
    incurred_before = 0
    for day, rows_of_day in groupby(rows, key=lambda row: max(row.day, row.known_from)):
        for row in rows_of_day:
            status += row.status
            paid += row.paid
            recovered += row.recovered
            outstanding += row.outstanding
            expense_paid += row.paid_expense
        incurred = paid - recovered + outstanding
        yield ClaimDay(
            day=day,
            status=STATUS_NAMES[status],
            paid=dollars(paid),
            recovered=dollars(recovered),
            outstanding=dollars(outstanding),
            incurred=dollars(incurred),
            change=dollars(incurred - incurred_before),
            expense_paid=dollars(expense_paid),
        )
        incurred_before = incurred
