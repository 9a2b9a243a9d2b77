"""Which policies the first edition of the billing rules may have billed otherwise than today's.

A plain deductible is billed the same by both, so for any other policy a difference is a fault.
"""

from collections.abc import Collection

from sqlalchemy import Connection, select

from compledger.events.models import DeductibleElected, Fact, PolicySucceeded, ProgramEnrolled, ProgramLeft, RosterFiled
from compledger.journal import entries
from compledger.journal.entries import in_streams
from compledger.journal.sql import one_of
from compledger.journal.tables import journal
from compledger.projections import views
from compledger.projections.reads import scope
from compledger.rules.book.notices import is_choice

_TYPES_TO_READ = [model.event_type for model in (DeductibleElected, PolicySucceeded, ProgramEnrolled, ProgramLeft)]


def billed_otherwise(connection: Connection, policy_ids: Collection[str]) -> set[str]:
    """Those of some policies that have ever had a dated notice, a succession or retro, or a claim before coverage."""
    policy_ids = set(policy_ids)
    of_interest = in_streams("policy", policy_ids) & one_of(journal.c.type, _TYPES_TO_READ)
    found = {
        recorded.entry.key
        for recorded in scope.recorded_where(connection, of_interest)
        if _is_read_otherwise(recorded.entry.event().data)
    }
    link = views.succession_mentions.c
    found.update(connection.scalars(select(link.successor_id).where(one_of(link.successor_id, policy_ids))))
    found.update(scope.ever_listed_on(connection, retro_rosters_naming(connection, policy_ids)))
    claim = views.claims.c
    policy = views.policies.c
    with_claims = select(claim.policy_id).join(views.policies, policy.policy_id == claim.policy_id)
    found.update(connection.scalars(with_claims.where(claim.injury_date < policy.covered_from)))
    return found & policy_ids


def _is_read_otherwise(fact: Fact) -> bool:
    if isinstance(fact, DeductibleElected):
        return fact.applied_on is not None
    return isinstance(fact, PolicySucceeded) or is_choice(fact)


def retro_rosters_naming(connection: Connection, policy_ids: set[str]) -> set[str]:
    """The rosters that have ever named any of these policies, and have ever been filed as a retro group's."""
    rosters = scope.rosters_naming(connection, policy_ids, policy_year=None)
    return {
        roster
        for roster, events, retracted in entries.read_streams(connection, "roster", rosters).by_key()
        if any(isinstance(event.data, RosterFiled) and event.data.program == "retro" for event in events + retracted)
    }
