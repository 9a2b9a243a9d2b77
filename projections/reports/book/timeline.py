"""A claim day by day."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from decimal import Decimal

from sqlalchemy import Connection, exists, select

from compledger.events.errors import NotFound
from compledger.journal.entries import in_streams
from compledger.journal.sql import storable
from compledger.projections import views
from compledger.projections.reports.book.recorded_events import RecordedEvent as RecordedEvent
from compledger.rules.book.claim_value import STATUS_NAMES
from compledger.rules.money import dollars


@dataclass(frozen=True)
class ClaimDay:
    """A claim's figures at the end of a day on which they moved."""

    day: date
    status: str
    paid: Decimal
    recovered: Decimal
    outstanding: Decimal
    incurred: Decimal
    change: Decimal
    expense_paid: Decimal


def policy_of_claim(connection: Connection, claim_id: str) -> str | None:
    claim = views.claims.c
    found: str | None = connection.scalar(select(claim.policy_id).where(claim.claim_id == storable(claim_id)))
    return found


def check_named(connection: Connection, claim_id: str) -> None:
    if not connection.scalar(select(exists().where(in_streams("claim", [storable(claim_id)])))):
        raise NotFound(f"There is no claim {claim_id!r}")


def claim_days(connection: Connection, claim_id: str, as_of: date) -> Iterator[ClaimDay]:
    """Movements from before the policy's history starts show as one, on that day."""
    check_named(connection, claim_id)
    movement = views.movements.c
    figures = movement.status, views.paid, movement.recovered, views.outstanding, movement.paid_expense
    query = select(movement.day, movement.known_from, *figures).where(movement.claim_id == storable(claim_id))
    totals, by_day = [0] * len(figures), {}
    for day, known_from, *changes in connection.execute(query.order_by(movement.day)):
        totals = by_day[max(day, known_from)] = [total + change for total, change in zip(totals, changes, strict=True)]
    before = 0
    for day, (status, paid, recovered, outstanding, expense) in by_day.items():
        if day <= as_of:
            incurred = paid - recovered + outstanding
            amounts = paid, recovered, outstanding, incurred, incurred - before, expense
            yield ClaimDay(day, STATUS_NAMES[status], *map(dollars, amounts))
            before = incurred
