"""Reads what the experience rule needs from the views, a statement for a whole set of policies."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from typing import Any, NamedTuple

from sqlalchemy import ColumnElement, Connection, Select, and_, exists, select

from compledger.events.errors import NotFound
from compledger.journal.sql import one_of, storable, stored_rows, total
from compledger.projections import views
from compledger.projections.reads import hidden_sales
from compledger.projections.reads.confinement import confinement_of
from compledger.projections.reads.selection import EVERY, Selection
from compledger.projections.views import ViewRow
from compledger.rules.book.payroll import Span, Stretch
from compledger.rules.experience.modification import Loss, Period
from compledger.rules.money import Cents, dollars


class Policy(NamedTuple):
    policy_id: str
    name: str
    employer_type: str
    effective_on: date
    known_from: date


@dataclass(frozen=True, slots=True)
class Registration:
    """A policy as a report shows it."""

    policy_id: str
    employer_type: str
    effective_on: date
    name: str

    @classmethod
    def of(cls, policy: Policy) -> "Registration":
        return cls(policy.policy_id, policy.employer_type, policy.effective_on, policy.name)


class Membership(NamedTuple):
    roster: str
    group_id: str
    program: str
    # The group's id as an answer gives it to this reader.
    shown_id: str


class UnknownPolicy(NotFound):
    def __init__(self, policy_id: str) -> None:
        super().__init__(f"Policy {policy_id!r} is not registered. `compledger policies` lists those that are")


def policies(connection: Connection, policy_ids: Collection[str]) -> list[Policy]:
    query = select(views.policies).where(one_of(views.policies.c.policy_id, policy_ids))
    return sorted(map(Policy._make, connection.execute(query).all()))


def every_policy(connection: Connection, selection: Selection = EVERY) -> Iterator[list[Policy]]:
    """In order of id, some at a time."""
    key = views.policies.c.policy_id
    while rows := connection.execute(selection.first(2000).of(select(views.policies), key, key)).all():
        yield list(map(Policy._make, rows))
        selection = selection.past(rows[-1].policy_id, len(rows))


def one_policy(connection: Connection, policy_id: str) -> Policy:
    if policy_id != storable(policy_id):
        raise UnknownPolicy(policy_id)
    for policy in policies(connection, [policy_id]):
        return policy
    raise UnknownPolicy(policy_id)


def _stretches(
    connection: Connection, policy_ids: Collection[str], as_of: date, first_day: date, last_day: date
) -> Select[*tuple[Any, ...]]:
    span = views.payroll.c
    is_last = (span.last_until > as_of).label("is_last")
    covered_until = hidden_sales.covered_until(connection, policy_ids)
    return select(span.first_day, span.last_day, span.class_code, span.report_days, is_last, covered_until).where(
        one_of(span.policy_id, policy_ids),
        span.first_day <= last_day,
        span.counts_from <= as_of,
        span.counts_until > as_of,
        (span.last_day >= first_day) | (span.last_until > as_of),
    )


def payroll_rows(
    connection: Connection, policy_ids: Collection[str], as_of: date, first_day: date, last_day: date
) -> list[ViewRow]:
    """The stretches that touch a window, or that could be carried on into it."""
    span = views.payroll.c
    query = _stretches(connection, policy_ids, as_of, first_day, last_day).add_columns(span.payroll, span.policy_id)
    return stored_rows(connection, query)


def stretches_by_policy(rows: Iterable[ViewRow]) -> dict[str, list[Stretch]]:
    found, day = defaultdict(list), date.fromordinal
    for first, last, class_code, report_days, is_last, covered, payroll, policy_id in rows:
        found[policy_id].append(Stretch(day(first), day(last), class_code, report_days, is_last, day(covered), payroll))
    return found


def pooled_payroll(connection: Connection, policy_ids: Collection[str], period: Period) -> list[Stretch]:
    """Members mostly report for the same periods, so a large group comes back as a few rows."""
    query = _stretches(connection, policy_ids, period.as_of, period.first_day, period.last_day)
    summed = query.group_by(*query.selected_columns).add_columns(total(views.payroll.c.payroll))
    return list(map(Stretch._make, connection.execute(summed).all()))


def pooled_spans(connection: Connection, policy_ids: Collection[str], period: Period) -> list[Span]:
    """As `pooled_payroll`, for every as-of date up to the period's."""
    span = views.payroll.c
    terms = [span[name] for name in Span._fields[:-1]]
    wanted = one_of(span.policy_id, policy_ids), span.first_day <= period.last_day, span.counts_from <= period.as_of
    query = select(*terms, total(span.payroll)).where(*wanted).group_by(*terms)
    return list(map(Span._make, connection.execute(query).all()))


def later_movements(
    connection: Connection, policy_ids: Collection[str], period: Period, until: date
) -> list[tuple[date, str, Cents]]:
    """The changes in incurred that `loss_rows` leaves out for this period, up to a later day, in order of day."""
    claim, movement = views.claims.c, views.movements.c
    moving = select(claim.claim_id).where(_injured(connection, policy_ids, period), claim.last_moved > period.valued_on)
    later = movement.day > period.valued_on, movement.day > movement.known_from, movement.day <= until
    query = select(movement.day, movement.claim_id, views.net_paid + views.outstanding)
    return sorted(map(tuple, connection.execute(query.where(movement.claim_id.in_(moving), *later))))


def _injured(connection: Connection, policy_ids: Collection[str], period: Period) -> ColumnElement[bool]:
    claim = views.claims.c
    return and_(
        one_of(claim.policy_id, policy_ids),
        claim.injury_date.between(period.first_day, period.last_day),
        *confinement_of(connection).claim_conditions(),
    )


def loss_rows(connection: Connection, policy_ids: Collection[str], period: Period) -> list[ViewRow]:
    """Claims injured in the period, valued on its valuation date or, if later, when their history starts."""
    claim, movement = views.claims.c, views.movements.c
    figures = claim.net_paid + claim.outstanding, views.net_paid + views.outstanding
    incurred = views.summed(period.valued_on, *figures, movement.day <= movement.known_from)
    query = select(claim.policy_id, claim.claim_id, claim.accident_id, claim.injury_date, claim.kind, incurred)
    return stored_rows(connection, query.where(_injured(connection, policy_ids, period)))


def losses_by_policy(rows: Iterable[ViewRow]) -> dict[str, list[Loss]]:
    found, day, make = defaultdict(list), date.fromordinal, tuple.__new__
    for policy_id, claim_id, accident_id, injured, kind, incurred in rows:
        if incurred is not None:
            found[policy_id].append(make(Loss, (policy_id, claim_id, accident_id, day(injured), kind, incurred)))
    return found


def last_published(connection: Connection, policy_ids: Collection[str], policy_year: int) -> dict[str, Decimal]:
    em = views.published_ems.c
    query = select(em.policy_id, em.em).where(one_of(em.policy_id, policy_ids), em.policy_year == policy_year - 1)
    return {policy_id: dollars(hundredths) for policy_id, hundredths in connection.execute(query)}


_member, _other = views.memberships.c, views.memberships.alias("other").c
# A policy on two rosters for one year is in neither.
contested: ColumnElement[bool] = exists().where(
    _other.policy_id == _member.policy_id, _other.policy_year == _member.policy_year, _other.roster != _member.roster
)


def groups_of(connection: Connection, policy_ids: Collection[str], policy_year: int) -> dict[str, Membership]:
    group = views.groups.c
    query = (
        select(_member.policy_id, group.roster, group.group_id, group.program)
        .join(views.groups, group.roster == _member.roster)
        .where(one_of(_member.policy_id, policy_ids), _member.policy_year == policy_year, ~contested)
    )
    shown = confinement_of(connection).shown_group
    return {
        policy_id: Membership(roster, group_id, program, shown(group_id))
        for policy_id, roster, group_id, program in connection.execute(query).all()
    }


def group_programs(connection: Connection, policy_ids: Collection[str]) -> dict[str, dict[int, str]]:
    """By policy and year, the program of the group that it is in."""
    found: dict[str, dict[int, str]] = defaultdict(dict)
    listed = select(_member.policy_id, _member.policy_year, views.groups.c.program).join(
        views.groups, views.groups.c.roster == _member.roster
    )
    for key, year, program in connection.execute(listed.where(one_of(_member.policy_id, policy_ids), ~contested)):
        found[key][year] = program
    return found


class Members(NamedTuple):
    """A group's members of one employer type, and counts of those that a person should be told about."""

    policy_ids: list[str]
    unregistered: int
    of_other_type: int
    known_later: int


def members(connection: Connection, roster: str, employer_type: str, valued_on: date) -> Members:
    # Three plain index reads. As one join, each of a large group's members costs several times as much.
    rows = stored_rows(connection, select(_member.policy_id, _member.policy_year).where(_member.roster == roster))
    listed = [policy_id for policy_id, _ in rows]
    elsewhere = (
        one_of(_member.policy_id, listed),
        _member.policy_year == (rows[0][1] if rows else 0),
        _member.roster != roster,
    )
    ours = set(listed).difference(connection.scalars(select(_member.policy_id).where(*elsewhere)))
    policy = views.policies.c
    terms = select(policy.policy_id, policy.employer_type == employer_type, policy.known_from > valued_on)
    registered = stored_rows(connection, terms.where(one_of(policy.policy_id, sorted(ours))))
    of_type = [policy_id for policy_id, same_type, _ in registered if same_type]
    known_later = sum(same_type and later for _, same_type, later in registered)
    return Members(of_type, len(ours) - len(registered), len(registered) - len(of_type), known_later)
