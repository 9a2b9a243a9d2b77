"""The plans that a ledger rates on: Ohio's, and those that its users have adopted."""

from collections.abc import Collection
from functools import lru_cache

from sqlalchemy import Connection, select

from compledger.events.own import LEDGER_SOURCE, PlanAdopted
from compledger.journal import entries, stale
from compledger.projections import views
from compledger.rules.plans.plan import Plan, Plans
from compledger.rules.plans.tables import ohio_plans, plan_from_tables

# An adoption's id ends in the hash of its tables, so one id means one plan in any ledger.
_adopted: dict[str, Plan] = {}


def process_plans(connection: Connection, employer_types: Collection[str]) -> None:
    rows = {}
    for event in sorted(entries.read_streams(connection, "plan", employer_types).events()):
        assert isinstance(event.data, PlanAdopted)
        _adopted[event.id] = plan_from_tables(event.data.tables)
        rows[event.data.employer_type, event.data.policy_year] = event.id
    _, came = views.replace_rows(connection, views.plans, employer_types, [(*key, id_) for key, id_ in rows.items()])
    for employer_type in {row[0] for row in came}:
        for kind, table in (("rating", views.policies), ("pool", views.pools)):
            stale.mark_all(connection, kind, table.c[0], table.c.employer_type == employer_type)


def plans_in_force(connection: Connection) -> Plans:
    ids = tuple(connection.scalars(select(views.plans.c.event_id).order_by(views.plans.c.event_id)))
    if unread := [(LEDGER_SOURCE, event_id) for event_id in ids if event_id not in _adopted]:
        for entry in entries.find(connection, unread).values():
            adoption = entry.event().data
            assert isinstance(adoption, PlanAdopted)
            _adopted[entry.id] = plan_from_tables(adoption.tables)
    return _with_ohio(ids)


@lru_cache(maxsize=16)
def _with_ohio(ids: tuple[str, ...]) -> Plans:
    return Plans([*ohio_plans(), *(_adopted[event_id] for event_id in ids)])
