"""Finds the journal entries that can bear on one policy, at any time in the past."""

from collections.abc import Iterator
from typing import NamedTuple

from sqlalchemy import ColumnElement, Connection, exists, select

from compledger.events.models import ProgramEnrolled
from compledger.journal.entries import ENTRY_COLUMNS, Entry, batch_of_entry, in_streams
from compledger.journal.sql import one_of
from compledger.journal.tables import batches, journal
from compledger.projections import views


class Recorded(NamedTuple):
    seq: int
    recorded_at: int
    entry: Entry


def entries_about(connection: Connection, policy_id: str, policy_year: int | None) -> list[Recorded]:
    """Its own entries and the plans; with a year, those of everyone it was ever listed with. In recorded order."""
    mention = views.roster_mentions.c
    policy_ids, rosters = {policy_id}, set[str]()

    def rosters_naming_them() -> set[str]:
        named = select(mention.roster).where(one_of(mention.policy_id, policy_ids))
        return {roster for roster in connection.scalars(named) if roster.startswith(f"{policy_year}:")}

    if policy_year is not None:
        policy_ids.update(
            connection.scalars(select(mention.policy_id).where(one_of(mention.roster, rosters_naming_them())))
        )
        # Another group's roster matters too, since a fellow member listed on both is in neither. The One Claim Program
        # looks at earlier years'.
        rosters = rosters_naming_them()
        if connection.scalar(select(exists().where(in_streams("policy", [policy_id]), _is_enrolment))):
            rosters.update(connection.scalars(select(mention.roster).where(mention.policy_id == policy_id)))
        policy_ids = _with_all_linked(connection, policy_ids)
    claim = views.claim_mentions.c
    claim_ids = set(connection.scalars(select(claim.claim_id).where(one_of(claim.policy_id, policy_ids))))
    keys = {"plan": None, "policy": policy_ids, "roster": rosters, "claim": claim_ids}
    found = [row for stream, wanted in keys.items() for row in _recorded(connection, in_streams(stream, wanted))]
    found += _recorded(connection, in_streams("retraction", {row.entry.id for row in found}))
    return sorted(found)


_is_enrolment = journal.c.type == ProgramEnrolled.event_type


def _with_all_linked(connection: Connection, policy_ids: set[str]) -> set[str]:
    link, found, asking = views.succession_mentions.c, set(policy_ids), policy_ids
    while asking:
        linked = one_of(link.policy_id, asking) | one_of(link.successor_id, asking)
        asking = {
            key for row in connection.execute(select(views.succession_mentions).where(linked)) for key in row
        } - found
        found |= asking
    return found


def _recorded(connection: Connection, *where: ColumnElement[bool]) -> Iterator[Recorded]:
    recorded_at = select(batches.c.recorded_at).where(batches.c.batch == batch_of_entry).scalar_subquery()
    for row in connection.execute(select(journal.c.seq, recorded_at, *ENTRY_COLUMNS).where(*where)):
        yield Recorded(row[0], row[1], Entry._make(row[2:]))
