"""The processor of groups' rosters."""

from collections.abc import Collection, Iterable

from sqlalchemy import Connection

from compledger.events.envelope import Event
from compledger.events.models import RosterChange, RosterFiled
from compledger.journal import entries, stale
from compledger.projections import views
from compledger.projections.processing.rows import GroupRow, MembershipRow
from compledger.rules.book.rosters import Roster, roster
from compledger.rules.money import cents


def process_rosters(connection: Connection, roster_keys: Collection[str]) -> None:
    """Stores each roster, and marks the rating of every policy that joined it, left it or is in it on new terms."""
    groups = []
    memberships = []
    mentions = []
    for roster_key, events, retracted in entries.read_streams(connection, "roster", roster_keys).by_key():
        for policy_id in _policies_named(events + retracted):
            mentions.append((roster_key, policy_id))
        if not events:
            continue
        listed = roster(events)
        group = _group_row(roster_key, listed)
        groups.append(group)
        for policy_id in sorted(listed.members):
            memberships.append(MembershipRow(roster_key, policy_id, group.policy_year))

    views.replace_rows(connection, views.roster_mentions, roster_keys, mentions)
    group_changes = views.replace_rows(connection, views.groups, roster_keys, groups).named(GroupRow)
    member_changes = views.replace_rows(connection, views.memberships, roster_keys, memberships).named(MembershipRow)

    joined_or_left = {member.policy_id for member in member_changes.gone_and_came}
    changed_rosters = {group.roster for group in group_changes.gone_and_came}
    on_new_terms = {member.policy_id for member in memberships if member.roster in changed_rosters}
    stale.mark(connection, (("rating", policy_id) for policy_id in joined_or_left | on_new_terms))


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


def _group_row(roster_key: str, listed: Roster) -> GroupRow:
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
    )
