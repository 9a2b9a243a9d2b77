"""The processor that rates each experience group, from the running sum of its members' shares."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from typing import NamedTuple

from sqlalchemy import Connection, select

from compledger.journal import stale
from compledger.journal.sql import one_of
from compledger.projections import views
from compledger.projections.reads.plans import plans_in_force
from compledger.projections.views import replace_rows
from compledger.rules.book.membership import roster_name
from compledger.rules.experience.calculation import member_rating
from compledger.rules.experience.modification import hundredths
from compledger.rules.experience.pool import Pool


class ShareMove(NamedTuple):
    """One member's share, as `Pool.dumps` writes it, and the pool that it goes into or comes out of."""

    roster: str
    employer_type: str
    share: str


class PoolRow(NamedTuple):
    """A row of `views.pools`. `shares` is their sum, as `Pool.dumps` writes it."""

    roster: str
    employer_type: str
    shares: str


class GroupRatingRow(NamedTuple):
    """A row of `views.group_ratings`, in hundredths: the group's own modifier, and its members' EM."""

    roster: str
    employer_type: str
    group_em: int | None
    em: int | None


def _stored_pools(connection: Connection, rosters: Collection[str]) -> dict[tuple[str, str], Pool]:
    """Some rosters' pools, by roster and employer type: a group of both types is two pools."""
    pool = views.pools.c
    query = select(pool.roster, pool.employer_type, pool.shares).where(one_of(pool.roster, rosters))
    return {(roster, employer_type): Pool.loads(shares) for roster, employer_type, shares in connection.execute(query)}


def move_shares(connection: Connection, leaving: Sequence[ShareMove], joining: Sequence[ShareMove]) -> None:
    """Takes members' old shares out of their pools and puts the new ones in. No other member is read."""
    rosters = {move.roster for move in (*leaving, *joining)}
    if not rosters:
        return
    pools = defaultdict(Pool, _stored_pools(connection, rosters))
    for move in leaving:
        pools[move.roster, move.employer_type].remove(Pool.loads(move.share))
    for move in joining:
        pools[move.roster, move.employer_type].add(Pool.loads(move.share))
    rows = [
        PoolRow(roster, employer_type, pool.dumps()) for (roster, employer_type), pool in pools.items() if pool.members
    ]
    replace_rows(connection, views.pools, rosters, rows)
    stale.mark(connection, (("pool", roster) for roster in rosters))


def process_pools(connection: Connection, rosters: Collection[str]) -> None:
    """Rates some groups again, and marks the members of any whose EM has moved."""
    plans = plans_in_force(connection)
    rows = []
    for (roster, employer_type), pool in _stored_pools(connection, rosters).items():
        plan = plans.for_year(employer_type, roster_name(roster).policy_year)
        assert plan is not None
        pooled = pool.modification(plan)
        rating = member_rating(plan, pooled)
        rows.append(GroupRatingRow(roster, employer_type, group_em=hundredths(pooled.em), em=hundredths(rating.em)))
    changes = replace_rows(connection, views.group_ratings, rosters, rows).named(GroupRatingRow)
    if moved_rosters := {row.roster for row in changes.came}:
        member = views.memberships.c
        stale.mark_all(connection, "announcement", member.policy_id, one_of(member.roster, moved_rosters))
