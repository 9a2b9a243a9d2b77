"""Undoes, for a confined reader, the end of coverage that the payroll view holds for a sale that it may not know of."""

from collections.abc import Collection
from datetime import date, timedelta
from itertools import starmap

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
    last_days = {}
    for seller in _hidden_sellers(connection, policy_ids):
        last_day = _cancelled_on(connection, seller) - timedelta(1)
        last_days[seller] = literal(last_day, span.covered_until.type)
    if not last_days:
        return span.covered_until
    return case(last_days, value=span.policy_id, else_=span.covered_until).label("known_covered_until")


def _hidden_sellers(connection: Connection, policy_ids: Collection[str]) -> list[str]:
    confinement = confinement_of(connection)
    if not confinement.confined or all(map(confinement.sees, policy_ids)):
        return []
    succession = views.successions.c
    query = select(*succession[Succession._fields]).where(one_of(succession.policy_id, policy_ids))
    sales = starmap(Succession, connection.execute(query))
    return [sale.policy_id for sale in sales if not confinement.knows_of(sale)]


def _cancelled_on(connection: Connection, policy_id: str) -> date:
    condition = views.conditions.c
    query = select(condition.type, condition.body).where(
        condition.policy_id == policy_id, condition.type == PolicyCancelled.event_type
    )
    cancellations = [stored_fact(event_type, body) for event_type, body in stored_rows(connection, query)]
    return Conditions(cancellations).cancelled_on
