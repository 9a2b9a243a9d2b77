"""The plans that a ledger rates on: Ohio's, and those that its users have adopted."""

from functools import lru_cache

from sqlalchemy import Connection, select

from compledger.events.own import LEDGER_SOURCE, PlanAdopted
from compledger.journal import entries
from compledger.projections import views
from compledger.rules.plans.bundled import ohio_plans
from compledger.rules.plans.plan import Plan, Plans
from compledger.rules.plans.tables import plan_from_tables

# An adoption's id ends in the hash of its tables, so one id means one plan in any ledger.
_adopted: dict[str, Plan] = {}


def remember(event_id: str, adoption: PlanAdopted) -> None:
    """Checks an adopted plan, and keeps it for this process."""
    _adopted[event_id] = plan_from_tables(adoption.tables)


def adopted_plan(event_id: str, adoption: PlanAdopted) -> Plan:
    """The plan that an event adopts. Checking its tables is slow, so that is done once."""
    if event_id not in _adopted:
        remember(event_id, adoption)
    return _adopted[event_id]


def plans_in_force(connection: Connection) -> Plans:
    """The built-in plans, and those that the ledger has adopted."""
    adoption_id = views.plans.c.event_id
    adoption_ids = tuple(connection.scalars(select(adoption_id).order_by(adoption_id)))
    unread = [(LEDGER_SOURCE, event_id) for event_id in adoption_ids if event_id not in _adopted]
    if unread:
        for entry in entries.find(connection, unread).values():
            adoption = entry.event().data
            assert isinstance(adoption, PlanAdopted)
            remember(entry.id, adoption)
    return _with_ohio(adoption_ids)


@lru_cache(maxsize=16)
def _with_ohio(adoption_ids: tuple[str, ...]) -> Plans:
    adopted = [_adopted[event_id] for event_id in adoption_ids]
    return Plans([*ohio_plans(), *adopted])
