"""Undoes, for a confined reader, the end of coverage that the payroll view holds for a sale that it may not know of."""

from collections.abc import Collection
from datetime import date, timedelta

from sqlalchemy import ColumnElement, Connection, case, literal, select

from compledger.events.envelope import stored_fact
from compledger.events.models import PolicyCancelled
from compledger.journal.sql import one_of, stored_rows
from compledger.projections import views
from compledger.projections.reads.confinement import confinement_of
from compledger.rules.book.conditions import Conditions
from compledger.rules.book.succession import Succession


def covered_until(connection: Connection, policy_ids: Collection[str]) -> ColumnElement[date]:
    """For a query on these policies' payroll: each one's last day of coverage, as far as the reader may know."""
    span = views.payroll.c
    if not (sellers := _hidden_sellers(connection, policy_ids)):
        return span.covered_until
    last_days = {
        seller: literal(_cancelled_on(connection, seller) - timedelta(1), span.covered_until.type) for seller in sellers
    }
    return case(last_days, value=span.policy_id, else_=span.covered_until).label("known_covered_until")


def _hidden_sellers(connection: Connection, policy_ids: Collection[str]) -> list[str]:
    confinement = confinement_of(connection)
    if not confinement.confined or all(map(confinement.sees, policy_ids)):
        return []
    theirs = select(views.successions).where(one_of(views.successions.c.policy_id, policy_ids))
    sales = map(Succession._make, connection.execute(theirs))
    return [sale.policy_id for sale in sales if not confinement.knows_of(sale)]


def _cancelled_on(connection: Connection, policy_id: str) -> date:
    row = views.conditions.c
    query = select(row.type, row.body).where(row.policy_id == policy_id, row.type == PolicyCancelled.event_type)
    cancellations = [stored_fact(event_type, body) for event_type, body in stored_rows(connection, query)]
    return Conditions(cancellations).cancelled_on
