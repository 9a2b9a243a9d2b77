"""The processor of adopted plans."""

from collections.abc import Collection

from sqlalchemy import Connection

from compledger.events.own import PlanAdopted
from compledger.journal import entries, stale
from compledger.projections import views
from compledger.projections.reads.plans import remember


def process_plans(connection: Connection, employer_types: Collection[str]) -> None:
    """Keeps the latest adoption for each year. A new one marks every policy and pool of its employer type."""
    latest_adoptions = {}
    for event in sorted(entries.read_streams(connection, "plan", employer_types).events()):
        assert isinstance(event.data, PlanAdopted)
        remember(event.id, event.data)
        latest_adoptions[event.data.employer_type, event.data.policy_year] = event.id
    rows = [(employer_type, year, event_id) for (employer_type, year), event_id in latest_adoptions.items()]
    _, came = views.replace_rows(connection, views.plans, employer_types, rows)

    policy = views.policies.c
    pool = views.pools.c
    for changed_type in {employer_type for employer_type, *_ in came}:
        stale.mark_all(connection, "rating", policy.policy_id, policy.employer_type == changed_type)
        stale.mark_all(connection, "pool", pool.roster, pool.employer_type == changed_type)
