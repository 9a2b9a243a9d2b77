"""Finds the journal entries that can bear on one policy, at any time in the past."""

from collections.abc import Iterator
from typing import NamedTuple

from sqlalchemy import ColumnElement, Connection, exists, func, select

from compledger.events.models import ProgramEnrolled
from compledger.journal.entries import ENTRY_COLUMNS, Entry, batch_of_entry, in_streams
from compledger.journal.sql import one_of
from compledger.journal.tables import batches, journal
from compledger.projections import views
from compledger.rules.book.membership import roster_name


class Recorded(NamedTuple):
    """A journal entry with its place, and the moment at which it was recorded."""

    seq: int
    recorded_at: int
    # Its batch's place in the hash chain. None until the batch is sealed.
    position: int | None
    entry: Entry

    def is_within(self, position: int) -> bool:
        """Whether the chain held the entry by some position, as a month's closing records one."""
        return self.position is not None and self.position <= position


def entries_about(
    connection: Connection, policy_id: str, policy_year: int | None, *, with_fellows: bool = True
) -> list[Recorded]:
    """A policy's own entries and the plans, in recorded order. With a year, those of all it was listed with too.

    A retro group's member is rated alone, and can do without its fellows.
    """
    policy_ids = {policy_id}
    rosters: set[str] = set()
    if policy_year is not None:
        if with_fellows:
            policy_ids |= ever_listed_on(connection, rosters_naming(connection, policy_ids, policy_year))
        # Another group's roster matters too, since it may list a fellow member.
        rosters = rosters_naming(connection, policy_ids, policy_year)
        # The One Claim Program looks at earlier years' rosters.
        if _ever_enrolled(connection, policy_id):
            rosters |= rosters_naming(connection, {policy_id}, policy_year=None)
        policy_ids = with_all_linked(connection, policy_ids)
    return entries_of(connection, policy_ids, rosters)


def entries_of(connection: Connection, policy_ids: set[str], rosters: set[str]) -> list[Recorded]:
    """The entries of some policies, their claims, some rosters and the plans, with any retractions, in order."""
    claim_ids = claims_naming(connection, policy_ids)
    keys_by_stream = {"plan": None, "policy": policy_ids, "roster": rosters, "claim": claim_ids}
    entries: list[Recorded] = []
    for stream, keys in keys_by_stream.items():
        entries += recorded_where(connection, in_streams(stream, keys))
    event_ids = {recorded.entry.id for recorded in entries}
    entries += recorded_where(connection, in_streams("retraction", event_ids))
    return sorted(entries)


def entries_known_at(connection: Connection, moment: int) -> int:
    """How many entries the whole journal had at a moment."""
    count = select(func.sum(batches.c.entries)).where(batches.c.recorded_at <= moment)
    return int(connection.scalar(count) or 0)


def claims_naming(connection: Connection, policy_ids: set[str]) -> set[str]:
    """The claims that have ever been reported against any of these policies."""
    mention = views.claim_mentions.c
    return set(connection.scalars(select(mention.claim_id).where(one_of(mention.policy_id, policy_ids))))


def rosters_naming(connection: Connection, policy_ids: set[str], policy_year: int | None) -> set[str]:
    """The rosters, of one year or of all, that have ever listed any of these policies."""
    mention = views.roster_mentions.c
    rosters = set(connection.scalars(select(mention.roster).where(one_of(mention.policy_id, policy_ids))))
    if policy_year is None:
        return rosters
    return {roster for roster in rosters if roster_name(roster).policy_year == policy_year}


def ever_listed_on(connection: Connection, rosters: set[str]) -> set[str]:
    """The policies that any event of these rosters has named."""
    mention = views.roster_mentions.c
    return set(connection.scalars(select(mention.policy_id).where(one_of(mention.roster, rosters))))


def _ever_enrolled(connection: Connection, policy_id: str) -> bool:
    enrolment = exists().where(in_streams("policy", [policy_id]), journal.c.type == ProgramEnrolled.event_type)
    return bool(connection.scalar(select(enrolment)))


def with_all_linked(connection: Connection, policy_ids: set[str]) -> set[str]:
    """These policies, and all that a succession has ever linked to them through any number of others."""
    link = views.succession_mentions.c
    linked = set(policy_ids)
    to_ask = policy_ids
    while to_ask:
        is_party = one_of(link.policy_id, to_ask) | one_of(link.successor_id, to_ask)
        pairs = connection.execute(select(link.policy_id, link.successor_id).where(is_party))
        to_ask = {policy_id for pair in pairs for policy_id in pair} - linked
        linked |= to_ask
    return linked


def recorded_where(connection: Connection, condition: ColumnElement[bool]) -> Iterator[Recorded]:
    """The entries that meet a condition, in no order."""
    batch_time = select(batches.c.recorded_at).where(batches.c.batch == batch_of_entry).scalar_subquery()
    batch_position = select(batches.c.position).where(batches.c.batch == batch_of_entry).scalar_subquery()
    query = select(journal.c.seq, batch_time, batch_position, *ENTRY_COLUMNS).where(condition)
    for seq, recorded_at, position, *entry in connection.execute(query):
        yield Recorded(seq, recorded_at, position, Entry(*entry))
