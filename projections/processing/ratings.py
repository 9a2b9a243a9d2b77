"""Keeps every policy's current and coming modifiers as a view, and announces their changes."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from itertools import count
from operator import itemgetter
from typing import Any, NamedTuple, get_args

from sqlalchemy import ColumnElement, Connection, Select, select

from compledger.events.fields import EmployerType
from compledger.events.own import EmChanged
from compledger.journal import outbox, stale
from compledger.journal.pipeline import pipelined
from compledger.journal.sql import chunks, one_of, stored_rows
from compledger.journal.tables import announcements
from compledger.projections import views
from compledger.projections.reads import experience as inputs
from compledger.projections.reads.experience import Policy
from compledger.projections.reads.plans import plans_in_force
from compledger.projections.reads.rating_inputs import Reader, Year, successions_around
from compledger.projections.views import ViewRow, replace_rows
from compledger.rules.dates import policy_year_of
from compledger.rules.experience import adjustments as charging
from compledger.rules.experience import modification as rule
from compledger.rules.experience.modification import Period, Status
from compledger.rules.experience.pool import Pool
from compledger.rules.money import cents, dollars
from compledger.rules.plans.plan import Plans

_POLICIES_PER_JOB = 500


@dataclass(frozen=True, slots=True)
class CurrentModifier:
    """A row of the view: a modifier as of the date that the views were last brought to."""

    policy_id: str
    policy_year: int
    as_of: date
    status: Status
    plan: str | None
    individual_em: Decimal | None
    group_id: str | None
    group_em: Decimal | None
    em: Decimal | None


def tracked_periods(employer_type: str, as_of: date, plans: Plans | None = None) -> dict[int, Period]:
    """The policy year in force, and each later one up to the first whose modifier is still projected.

    Without `plans`, only the years and their survey dates hold for every formula.
    """
    periods = {}
    for year in count(policy_year_of(as_of, employer_type)):
        periods[year] = Period.of(year, employer_type, as_of, plans.for_year(employer_type, year) if plans else None)
        if periods[year].projected:
            break
    return periods


def last_survey_date(connection: Connection) -> date:
    """No movement after this day is in any final modifier of the view."""
    as_of = views.as_of(connection)
    periods = (period for kind in get_args(EmployerType) for period in tracked_periods(kind, as_of).values())
    return max(period.survey_date for period in periods if not period.projected)


def _hundredths(em: Decimal | None) -> int | None:
    return None if em is None else cents(em)


class _Job(NamedTuple):
    policies: list[Policy]
    payroll: list[ViewRow]
    years: list[Year]


def process_projections(connection: Connection, policy_ids: Collection[str]) -> None:
    """For news that is dated too late to touch a final modifier, as nearly all of a day's payments are."""
    process_ratings(connection, policy_ids, only_projected=True)


def process_ratings(connection: Connection, policy_ids: Collection[str], only_projected: bool = False) -> None:
    gone: list[ViewRow] = []
    came: list[ViewRow] = []
    # A successor is rated on its predecessors' experience, and a predecessor leaves its group.
    policy_ids = {*policy_ids, *(key for one in successions_around(connection, policy_ids) for key in one[:2])}
    unregistered = set(policy_ids)
    for job, rows in pipelined(_rate, _jobs(connection, policy_ids, only_projected)):
        rated = [policy.policy_id for policy in job.policies]
        years = [views.ratings.c.policy_year == job.years[0].policy_year] if only_projected else []
        old, new = replace_rows(connection, views.ratings, rated, rows, *years)
        gone += old
        came += new
        unregistered.difference_update(rated)
    if unregistered:
        gone += replace_rows(connection, views.ratings, unregistered, [])[0]
    _move_shares(connection, gone, came)
    outcomes_changed = {row[:-1] for row in gone} ^ {row[:-1] for row in came}
    stale.mark(connection, (("announcement", row[0]) for row in outcomes_changed))


def _jobs(connection: Connection, policy_ids: Collection[str], only_projected: bool) -> Iterator[_Job]:
    as_of, plans = views.as_of(connection), plans_in_force(connection)
    by_type = defaultdict(list)
    for policy in inputs.policies(connection, policy_ids):
        by_type[policy.employer_type].append(policy)
    for kind, of_type in by_type.items():
        tracked = tracked_periods(kind, as_of, plans).items()
        periods = {year: period for year, period in tracked if period.projected or not only_projected}
        window = min(one.first_day for one in periods.values()), max(one.last_day for one in periods.values())
        for some in chunks(of_type, _POLICIES_PER_JOB):
            reader = Reader(connection, some)
            years = [reader.year(year, period, plans.for_year(kind, year)) for year, period in periods.items()]
            yield _Job(some, reader.payroll(as_of, *window), years)


def _rate(job: _Job) -> list[ViewRow]:
    kind, payroll = job.policies[0].employer_type, inputs.stretches_by_policy(job.payroll)
    rows: list[ViewRow] = []
    for facts in job.years:
        year, period, plan = facts[:3]
        for policy, stretches, losses, standing, membership, *_ in facts.subjects(job.policies, payroll):
            key, roster = (
                policy.policy_id,
                membership.roster if membership and membership.program == "experience" else None,
            )
            if plan is None:
                rows.append((key, year, kind, "incomplete", None, None, None, roster, None))
                continue
            expected = rule.expected_losses(plan, period.payroll(stretches))
            own = rule.rated(plan, expected, losses)
            individual, em = own.em, None if roster else charging.alone(plan, own, losses, standing).em
            share = Pool.share(plan, expected, losses).dumps() if roster else None
            status = rule.status(period, individual is not None)
            rows.append((key, year, kind, status, plan.name, _hundredths(individual), _hundredths(em), roster, share))
    return sorted(rows, key=itemgetter(0, 1))


def _move_shares(connection: Connection, gone: Iterable[ViewRow], came: Iterable[ViewRow]) -> None:
    """Takes members' old shares out of their pools and puts the new ones in. No other member is read."""
    moves = [(sign, row[-2], row[2], row[-1]) for sign, rows in ((-1, gone), (1, came)) for row in rows if row[-1]]
    if not moves:
        return
    rosters = {move[1] for move in moves}
    stored = connection.execute(select(views.pools).where(one_of(views.pools.c.roster, rosters)))
    pools = defaultdict(Pool, {(roster, kind): Pool.loads(shares) for roster, kind, shares in stored})
    for sign, roster, kind, share in moves:
        pools[roster, kind].add(Pool.loads(share), sign)
    replace_rows(
        connection, views.pools, rosters, [(*key, pool.dumps()) for key, pool in pools.items() if pool.members]
    )
    stale.mark(connection, (("pool", roster) for roster in rosters))


def process_pools(connection: Connection, rosters: Collection[str]) -> None:
    plans, rows = plans_in_force(connection), []
    for roster, kind, shares in connection.execute(select(views.pools).where(one_of(views.pools.c.roster, rosters))):
        plan = plans.for_year(kind, int(roster.partition(":")[0]))
        assert plan is not None
        group_em = Pool.loads(shares).modification(plan).em
        rows.append((roster, kind, _hundredths(group_em), _hundredths(charging.break_even(plan, group_em).em)))
    _, came = replace_rows(connection, views.group_ratings, rosters, rows)
    if came:
        member = views.memberships.c
        stale.mark_all(connection, "announcement", member.policy_id, one_of(member.roster, {row[0] for row in came}))


def _current(*where: Any) -> Select[*tuple[Any, ...]]:
    own, pool = views.ratings.c, views.group_ratings.c
    return (
        select(own.policy_id, own.policy_year, own.status, own.plan, own.individual_em, own.em, own.roster)
        .add_columns(pool.group_em, pool.em)
        .outerjoin(views.group_ratings, (pool.roster == own.roster) & (pool.employer_type == own.employer_type))
        .where(*where)
        .order_by(own.policy_id, own.policy_year)
    )


def _of(policy_ids: Collection[str] | None, policy_year: int | None) -> list[ColumnElement[bool]]:
    own = views.ratings.c
    return [
        *([] if policy_ids is None else [one_of(own.policy_id, policy_ids)]),
        *([] if policy_year is None else [own.policy_year == policy_year]),
    ]


def rated_years(
    connection: Connection, policy_ids: Collection[str] | None, policy_year: int | None
) -> list[tuple[str, int]]:
    """The employer types and years of the rows that `current_modifiers` gives."""
    kinds = select(views.ratings.c.employer_type, views.ratings.c.policy_year).where(*_of(policy_ids, policy_year))
    return sorted(stored_rows(connection, kinds.distinct()))


def current_modifiers(
    connection: Connection, policy_ids: Collection[str] | None = None, policy_year: int | None = None
) -> Iterator[CurrentModifier]:
    as_of = views.as_of(connection)
    query = _current(*_of(policy_ids, policy_year))
    rows = connection.execute(query.execution_options(yield_per=5000) if policy_ids is None else query)
    for key, year, own_status, plan, individual, own_em, roster, group_em, pool_em in rows:
        em, group_id = (pool_em, roster.partition(":")[2]) if roster else (own_em, None)
        status: Status = "incomplete" if em is None else own_status
        yield CurrentModifier(
            key, year, as_of, status, plan, dollars(individual), group_id, dollars(group_em), dollars(em)
        )


def process_announcements(connection: Connection, policy_ids: Collection[str]) -> None:
    said = connection.execute(select(announcements).where(one_of(announcements.c.policy_id, policy_ids)))
    last = {(policy_id, year): (status, em) for policy_id, year, status, em in said}
    news = []
    for now in current_modifiers(connection, policy_ids):
        key, outcome = (now.policy_id, now.policy_year), (now.status, None if now.em is None else str(now.em))
        before = last.get(key, (None, None))
        if outcome != before:
            last[key] = outcome
            fields = {name: getattr(now, name) for name in ("policy_id", "policy_year", "as_of", "status", "plan")}
            news.append(EmChanged(**fields, group_id=now.group_id, em=now.em, previous_em=before[1]))
    if news:
        replace_rows(connection, announcements, policy_ids, [(*key, *outcome) for key, outcome in last.items()])
        outbox.announce(connection, news)


def mark_for_new_date(connection: Connection, old: date, new: date) -> None:
    """Marks only the policies whose modifiers can differ between two as-of dates."""
    early, late = sorted((old, new))
    policy, claim, movement, span = views.policies.c, views.claims.c, views.movements.c, views.payroll.c
    for kind in get_args(EmployerType):
        before, after = tracked_periods(kind, early, plans_in_force(connection)), tracked_periods(kind, late)
        # While the experience period is still running, a day more of payroll is carried on for everyone.
        if before.keys() != after.keys() or early < before[max(before)].last_day:
            stale.mark_all(connection, "rating", policy.policy_id, policy.employer_type == kind)
    moved = select(movement.claim_id).where(movement.day > early, movement.day <= late)
    stale.mark_all(connection, "rating", claim.policy_id, claim.claim_id.in_(moved))
    stale.mark_all(connection, "rating", span.policy_id, span.counts_from > early, span.counts_from <= late)
    stale.mark_all(connection, "rating", views.conditions.c.policy_id)
