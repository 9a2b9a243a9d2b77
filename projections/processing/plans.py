"""The processor of adopted plans."""

from collections.abc import Collection
from typing import NamedTuple

from sqlalchemy import Connection

from compledger.events.codes import Code
from compledger.events.own import PlanAdopted
from compledger.journal import entries, stale
from compledger.projections import views
from compledger.projections.processing.rosters import mark_dated_rosters
from compledger.projections.reads.plans import remember


class PlanRow(NamedTuple):
    """A row of `views.plans`: the adoption that is in force for one employer type's year."""

    employer_type: str
    policy_year: int
    event_id: str


def process_plans(connection: Connection, employer_types: Collection[str]) -> None:
    """Keeps the latest adoption for each year. A new one marks every policy and pool of its employer type."""
    latest_adoptions = {}
    for event in sorted(entries.read_streams(connection, "plan", employer_types).events()):
        assert isinstance(event.data, PlanAdopted)
        remember(event.id, event.data)
        latest_adoptions[event.data.employer_type, event.data.policy_year] = event.id
    rows = [PlanRow(employer_type, year, event_id) for (employer_type, year), event_id in latest_adoptions.items()]
    changes = views.replace_rows(connection, views.plans, employer_types, rows).named(PlanRow)

    if changes.came:
        _mark_notices(connection)
    policy = views.policies.c
    pool = views.pools.c
    for changed_type in {row.employer_type for row in changes.came}:
        stale.mark_all(connection, "rating", policy.policy_id, policy.employer_type == changed_type)
        stale.mark_all(connection, "pool", pool.roster, pool.employer_type == changed_type)


def _mark_notices(connection: Connection) -> None:
    """Marks whatever may hold a dated notice, since the plan's deadlines say which have effect."""
    finding = views.findings.c
    is_without_effect = finding.kind == Code.NOTICE_WITHOUT_EFFECT.value
    stale.mark_all(connection, "policy", finding.policy_id, is_without_effect, finding.policy_id.is_not(None))
    stale.mark_all(connection, "policy", views.elections.c.policy_id)
    stale.mark_all(connection, "policy", views.conditions.c.policy_id)
    mark_dated_rosters(connection)
