"""The processor of groups' rosters."""

from collections.abc import Collection, Iterable

from sqlalchemy import ColumnElement, Connection, select

from compledger.events.envelope import Event
from compledger.events.models import RosterChange, RosterFiled
from compledger.journal import entries, stale
from compledger.journal.sql import one_of
from compledger.projections import views
from compledger.projections.processing.findings import replace_findings
from compledger.projections.processing.rows import GroupRow, MembershipRow
from compledger.projections.reads.plans import plans_in_force
from compledger.projections.reads.policies import registered
from compledger.rules.book.rosters import Roster, has_retro_terms, roster
from compledger.rules.money import cents


def process_rosters(connection: Connection, roster_keys: Collection[str]) -> None:
    """Stores each roster, and marks the rating of every policy that joined it, left it or is in it on new terms."""
    groups = []
    memberships = []
    mentions = []
    findings = {}
    plans = plans_in_force(connection)

    def employer_types_of(policy_ids: Collection[str]) -> set[str]:
        return {policy.employer_type for policy in registered(connection, policy_ids)}

    for roster_key, events, retracted in entries.read_streams(connection, "roster", roster_keys).by_key():
        for policy_id in _policies_named(events + retracted):
            mentions.append((roster_key, policy_id))
        if not events:
            continue
        listed = roster(events, plans, employer_types_of)
        if listed.late_change:
            findings[roster_key] = [listed.late_change]
        group = _group_row(roster_key, listed, retracted)
        groups.append(group)
        for policy_id in sorted(listed.members):
            memberships.append(MembershipRow(roster_key, policy_id, group.policy_year))

    replace_findings(connection, "roster", roster_keys, findings)
    views.replace_rows(connection, views.roster_mentions, roster_keys, mentions)
    group_changes = views.replace_rows(connection, views.groups, roster_keys, groups).named(GroupRow)
    member_changes = views.replace_rows(connection, views.memberships, roster_keys, memberships).named(MembershipRow)

    joined_or_left = {member.policy_id for member in member_changes.gone_and_came}
    changed_rosters = {group.roster for group in group_changes.gone_and_came}
    on_new_terms = {member.policy_id for member in memberships if member.roster in changed_rosters}
    stale.mark(connection, (("rating", policy_id) for policy_id in joined_or_left | on_new_terms))


def mark_dated_rosters(connection: Connection, policy_ids: Collection[str] | None = None) -> None:
    """Marks the rosters that a deadline may bear on: all of them, or those that have named some policies.

    A deadline comes from the plan, and from the members' employer type.
    """
    group = views.groups.c
    conditions: list[ColumnElement[bool]] = [(group.program == "retro") | group.filed_on.is_not(None)]
    if policy_ids is not None:
        mention = views.roster_mentions.c
        conditions.append(group.roster.in_(select(mention.roster).where(one_of(mention.policy_id, policy_ids))))
    stale.mark_all(connection, "roster", group.roster, *conditions)


def _policies_named(events: Iterable[Event]) -> set[str]:
    policy_ids = set()
    for event in events:
        fact = event.data
        if isinstance(fact, RosterFiled):
            policy_ids.update(fact.members)
        else:
            assert isinstance(fact, RosterChange)
            policy_ids.add(fact.policy_id)
    return policy_ids


def _group_row(roster_key: str, listed: Roster, retracted: list[Event]) -> GroupRow:
    retracted_filings = [event.data for event in retracted if isinstance(event.data, RosterFiled)]
    policy_year, _, group_id = roster_key.partition(":")
    return GroupRow(
        roster=roster_key,
        policy_year=int(policy_year),
        group_id=group_id,
        program=listed.program,
        name=listed.name,
        sponsor=listed.sponsor,
        filed_on=None if listed.filed_on is None else listed.filed_on.toordinal(),
        maximum_ratio=None if listed.maximum_ratio is None else cents(listed.maximum_ratio),
        drops_retro_terms=listed.drops_retro_terms,
        drops_retracted_terms=listed.is_silent_on_retro and any(map(has_retro_terms, retracted_filings)),
        is_late=listed.is_late,
    )
