"""Reads the stored modifiers: each policy's own row, joined to its group's."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from datetime import date
from decimal import Decimal

from sqlalchemy import ColumnElement, Connection, select

from compledger.events.marks import AsId, AsWord, Headline
from compledger.journal.sql import one_of, stored_rows
from compledger.projections import views
from compledger.rules.book.membership import roster_name
from compledger.rules.experience.calculation import status_with
from compledger.rules.experience.period import Status
from compledger.rules.money import dollars

_ROWS_PER_FETCH = 5000


@dataclass(frozen=True, slots=True)
class CurrentModifier:
    """A stored modifier, as of the date that the views were last brought to."""

    policy_id: str
    policy_year: int
    as_of: date
    status: AsWord[Status]
    plan: AsId[str | None]
    individual_em: Decimal | None
    group_id: str | None
    group_em: Decimal | None
    em: Headline[Decimal | None]


def _wanted(policy_ids: Collection[str] | None, policy_year: int | None) -> Iterator[ColumnElement[bool]]:
    if policy_ids is not None:
        yield one_of(views.ratings.c.policy_id, policy_ids)
    if policy_year is not None:
        yield views.ratings.c.policy_year == policy_year


def rated_years(
    connection: Connection, policy_ids: Collection[str] | None, policy_year: int | None
) -> list[tuple[str, int]]:
    """The employer types and years of the rows that `current_modifiers` gives."""
    rating = views.ratings.c
    query = select(rating.employer_type, rating.policy_year).where(*_wanted(policy_ids, policy_year)).distinct()
    return sorted(stored_rows(connection, query))


def current_modifiers(
    connection: Connection, policy_ids: Collection[str] | None = None, policy_year: int | None = None
) -> Iterator[CurrentModifier]:
    """The stored modifiers of some policies or of all, in order of policy and year."""
    as_of = views.as_of(connection)
    own = views.ratings.c
    pool = views.group_ratings.c
    query = (
        select(own.policy_id, own.policy_year, own.status, own.plan, own.individual_em, own.em, own.roster)
        .add_columns(pool.group_em, pool.em)
        .outerjoin(views.group_ratings, (pool.roster == own.roster) & (pool.employer_type == own.employer_type))
        .where(*_wanted(policy_ids, policy_year))
        .order_by(own.policy_id, own.policy_year)
    )
    if policy_ids is None:
        query = query.execution_options(yield_per=_ROWS_PER_FETCH)
    for policy_id, year, status, plan, individual_em, em, roster, group_em, member_em in connection.execute(query):
        group_id = None
        if roster:
            group_id = roster_name(roster).group_id
            em = member_em
        yield CurrentModifier(
            policy_id=policy_id,
            policy_year=year,
            as_of=as_of,
            status=status_with(status, has_em=em is not None),
            plan=plan,
            individual_em=dollars(individual_em),
            group_id=group_id,
            group_em=dollars(group_em),
            em=dollars(em),
        )
