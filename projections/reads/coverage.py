"""Reads who covers whose injuries, and under which kind of retrospective rating."""

from collections import defaultdict
from collections.abc import Collection
from datetime import date

from sqlalchemy import Connection, select

from compledger.events.models import ProgramEnrolled
from compledger.journal.sql import one_of
from compledger.projections import views
from compledger.projections.reads.conditions import conditions_of
from compledger.projections.reads.memberships import memberships_of
from compledger.projections.reads.policies import registered
from compledger.projections.reads.successions import lineage_of
from compledger.rules.book.coverage import Coverage

_group = views.groups.c
# The condition that a roster is a retro group's that is billed, or was until its terms were left out.
IS_RATED_RETRO = ((_group.program == "retro") & _group.maximum_ratio.is_not(None)) | _group.drops_retro_terms


def coverage_of(connection: Connection, policy_ids: Collection[str]) -> Coverage:
    """The coverage of those of some policies that are registered, and of their predecessors."""
    lineage = lineage_of(connection, policy_ids)
    policies = registered(connection, set(lineage.with_predecessors(policy_ids)))
    by_id = {policy.policy_id: policy for policy in policies}
    row = views.policies.c
    covered_from = dict(
        connection.execute(select(row.policy_id, row.covered_from).where(one_of(row.policy_id, by_id))).all()
    )
    return Coverage(by_id, covered_from, conditions_of(connection, by_id), lineage)


def retro_programs(connection: Connection, policy_ids: Collection[str], as_of: date) -> dict[str, dict[int, list[str]]]:
    """By policy and year, which it is in of `retro` and `group_retro`. A policy that is never in one has no years."""
    programs: dict[str, dict[int, list[str]]] = defaultdict(lambda: defaultdict(list))
    for policy_id, conditions in conditions_of(connection, policy_ids).items():
        for year in {enrolment.policy_year for enrolment in conditions.of(ProgramEnrolled)}:
            if "retro" in conditions.programs(year, as_of):
                programs[policy_id][year].append("retro")

    listing = views.memberships.c
    query = select(listing.policy_year, listing.policy_id).join(views.groups, _group.roster == listing.roster)
    listed_by_year = defaultdict(set)
    for year, policy_id in connection.execute(query.where(IS_RATED_RETRO, one_of(listing.policy_id, policy_ids))):
        listed_by_year[year].add(policy_id)
    for year, listed in listed_by_year.items():
        for policy_id in memberships_of(connection, listed, year):
            programs[policy_id][year].append("group_retro")
    return programs
