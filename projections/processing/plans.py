"""The processor of adopted plans."""

from collections.abc import Collection

from sqlalchemy import Connection

from compledger.events.own import PlanAdopted
from compledger.journal import entries, stale
from compledger.projections import views
from compledger.projections.reads.plans import remember


def process_plans(connection: Connection, employer_types: Collection[str]) -> None:
    rows = {}
    for event in sorted(entries.read_streams(connection, "plan", employer_types).events()):
        assert isinstance(event.data, PlanAdopted)
        remember(event.id, event.data)
        rows[event.data.employer_type, event.data.policy_year] = event.id
    _, came = views.replace_rows(connection, views.plans, employer_types, [(*key, id_) for key, id_ in rows.items()])
    for employer_type in {row[0] for row in came}:
        for kind, table in (("rating", views.policies), ("pool", views.pools)):
            stale.mark_all(connection, kind, table.c[0], table.c.employer_type == employer_type)
