"""Undoes the end of coverage that the payroll view holds for a sale that has no effect, or is hidden from a reader."""

from collections.abc import Collection
from datetime import date
from itertools import starmap

from sqlalchemy import ColumnElement, Connection, case, literal, select

from compledger.journal.sql import one_of
from compledger.projections import views
from compledger.projections.reads.conditions import conditions_of
from compledger.projections.reads.successions import still_covered
from compledger.rules.book.conditions import NONE_SAID
from compledger.rules.book.succession import Succession
from compledger.rules.dates import ONE_DAY


def covered_until(connection: Connection, policy_ids: Collection[str]) -> ColumnElement[date]:
    """For a query on these policies' payroll: each one's last day of coverage, as far as the reader may know."""
    span = views.payroll.c
    succession = views.successions.c
    query = select(*succession[Succession._fields]).where(one_of(succession.policy_id, policy_ids))
    seller_ids = still_covered(connection, list(starmap(Succession, connection.execute(query))))
    if not seller_ids:
        return span.covered_until
    conditions = conditions_of(connection, seller_ids)
    last_days = {
        seller_id: literal(conditions.get(seller_id, NONE_SAID).ends_on - ONE_DAY, span.covered_until.type)
        for seller_id in seller_ids
    }
    return case(last_days, value=span.policy_id, else_=span.covered_until).label("known_covered_until")
