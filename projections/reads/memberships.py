"""Reads who is in which group. The view holds what rosters list, and `Listings` says what comes of that."""

from collections import defaultdict
from collections.abc import Collection, Iterable
from datetime import date
from typing import NamedTuple

from sqlalchemy import ColumnElement, Connection, exists, select

from compledger.events.models import roster_key
from compledger.journal.sql import one_of, storable, stored_rows
from compledger.projections import views
from compledger.projections.reads.confinement import confinement_of
from compledger.rules.book.membership import Listings, Membership, roster_name

_listing = views.memberships.c


def _listed_by_roster(connection: Connection, *where: ColumnElement[bool]) -> dict[str, list[str]]:
    by_roster = defaultdict(list)
    for roster, policy_id in stored_rows(connection, select(_listing.roster, _listing.policy_id).where(*where)):
        by_roster[roster].append(policy_id)
    return by_roster


def _listings_by_year(listed_by_roster: dict[str, list[str]]) -> dict[int, Listings]:
    by_year: dict[int, dict[str, list[str]]] = defaultdict(dict)
    for roster, policy_ids in listed_by_roster.items():
        by_year[roster_name(roster).policy_year][roster] = policy_ids
    return {policy_year: Listings(rosters) for policy_year, rosters in by_year.items()}


def _programs(connection: Connection, rosters: Iterable[str]) -> dict[str, str]:
    """By roster, its group's program."""
    if not (rosters := set(rosters)):
        return {}
    group = views.groups.c
    return dict(stored_rows(connection, select(group.roster, group.program).where(one_of(group.roster, rosters))))


def listed_on(connection: Connection, group_id: str, policy_year: int) -> set[str]:
    """The policies that a roster lists, whether or not they are in its group."""
    roster = roster_key(policy_year, storable(group_id))
    return set(connection.scalars(select(_listing.policy_id).where(_listing.roster == roster)))


def listings_with(connection: Connection, roster: str, policy_ids: Collection[str]) -> Listings:
    """A roster that lists these policies, whether or not it is filed, beside their listings on the year's others."""
    elsewhere = _listed_by_roster(
        connection,
        one_of(_listing.policy_id, policy_ids),
        _listing.policy_year == roster_name(roster).policy_year,
        _listing.roster != roster,
    )
    return Listings({**elsewhere, roster: policy_ids})


def members_of(connection: Connection, roster: str) -> set[str]:
    """The policies that are in a roster's group, whether or not they are registered."""
    # Two plain index reads. As one join, each of a large group's members costs several times as much.
    listed = _listed_by_roster(connection, _listing.roster == roster)[roster]
    return listings_with(connection, roster, listed).members(roster)


def memberships_of(connection: Connection, policy_ids: Collection[str], policy_year: int) -> dict[str, Membership]:
    """By policy, the group that it is in for a year."""
    listed = _listed_by_roster(connection, one_of(_listing.policy_id, policy_ids), _listing.policy_year == policy_year)
    shown_group = confinement_of(connection).shown_group
    by_roster = {}
    for roster, program in _programs(connection, listed).items():
        group_id = roster_name(roster).group_id
        by_roster[roster] = Membership(roster, group_id, program, shown_group(group_id))
    return {policy_id: by_roster[roster] for policy_id, roster in Listings(listed).roster_by_member().items()}


def group_programs(connection: Connection, policy_ids: Collection[str]) -> dict[str, dict[int, str]]:
    """By policy and year, the program of the group that it is in. A policy that is never in one has no years."""
    listed = _listed_by_roster(connection, one_of(_listing.policy_id, policy_ids))
    programs = _programs(connection, listed)
    by_policy: dict[str, dict[int, str]] = defaultdict(dict)
    for policy_year, listings in sorted(_listings_by_year(listed).items()):
        for policy_id, roster in listings.roster_by_member().items():
            by_policy[policy_id][policy_year] = programs[roster]
    return by_policy


class Contest(NamedTuple):
    """A policy that is in no group for a year, because more than one lists it."""

    policy_id: str
    policy_year: int
    # In order.
    group_ids: list[str]


def contests(connection: Connection) -> list[Contest]:
    """Every policy in the book that is on two rosters for one year."""
    other = views.memberships.alias("other").c
    # Only to spare reading every listing there is.
    has_another_listing = exists().where(
        other.policy_id == _listing.policy_id,
        other.policy_year == _listing.policy_year,
        other.roster != _listing.roster,
    )
    found = []
    for policy_year, listings in _listings_by_year(_listed_by_roster(connection, has_another_listing)).items():
        for policy_id, rosters in listings.rosters_by_contested().items():
            group_ids = sorted(roster_name(roster).group_id for roster in rosters)
            found.append(Contest(policy_id, policy_year, group_ids))
    return sorted(found)


class PoolMembers(NamedTuple):
    """A group's members of one employer type, and counts of the members that a person should be told about."""

    policy_ids: list[str]
    unregistered: int
    of_other_type: int
    # Those whose history starts after the valuation date.
    known_later: int


def pool_members(connection: Connection, roster: str, employer_type: str, valued_on: date) -> PoolMembers:
    """The members of a roster that are pooled with employers of one type."""
    members = members_of(connection, roster)
    policy = views.policies.c
    query = select(policy.policy_id, policy.employer_type == employer_type, policy.known_from > valued_on)
    registered = stored_rows(connection, query.where(one_of(policy.policy_id, sorted(members))))
    policy_ids = []
    known_later = 0
    for policy_id, is_of_type, is_known_later in registered:
        if is_of_type:
            policy_ids.append(policy_id)
            if is_known_later:
                known_later += 1
    return PoolMembers(
        policy_ids=policy_ids,
        unregistered=len(members) - len(registered),
        of_other_type=len(registered) - len(policy_ids),
        known_later=known_later,
    )
