"""Triangles of any part of the book, added up from its claims' movements."""

from bisect import bisect_left
from calendar import month_name
from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import date, timedelta
from fractions import Fraction
from typing import Annotated, Any, Literal

from pydantic import Field
from sqlalchemy import ColumnElement, Connection, Integer, case, func, literal_column, select, type_coerce

from compledger.events.errors import NotFound, UsageError
from compledger.events.fields import Category, ClaimKind, EmployerType, Id
from compledger.events.toml_files import TomlModel
from compledger.journal.sql import chunks, one_of, stored_rows, total
from compledger.projections import views
from compledger.projections.reads import experience
from compledger.projections.reads.deductibles import deductibles
from compledger.projections.reports.experience import groups
from compledger.rules.book.payroll import Stretch, carried_on, payroll_by_class
from compledger.rules.dates import ALWAYS, NEVER, policy_year_start
from compledger.rules.money import half_up
from compledger.rules.pricing.retro import shares
from compledger.rules.reserving.triangle import Calendar, Change, Period, Triangle, build

Detail = Literal["losses", "exposure", "counts", "all"]
_MONEY, _COUNTS = ["paid", "incurred", "medical", "expense"], ["reported", "closed"]


class Segment(TomlModel):
    """Which claims, and how they are arranged. A group is the members of its last roster, with all of their years."""

    period: Period = "accident-year"
    employer_type: EmployerType | None = None
    kind: ClaimKind | None = None
    category: Category | None = None
    group_id: Id | None = None
    policy_id: Id | None = None
    net: bool = False
    diagonal_month: Annotated[int, Field(ge=1, le=12)] | None = None

    def __str__(self) -> str:
        chosen = self.model_dump(exclude={"period", "net", "diagonal_month"}, exclude_none=True)
        parts = [f"{name.removesuffix('_id').replace('_', ' ')} {value}" for name, value in chosen.items()]
        parts = [
            *(parts or ["the whole book"]),
            f"by {self.period.replace('-', ' ')}",
            *["net of deductibles"] * self.net,
        ]
        return ", ".join(
            parts + ([f"on diagonals of {month_name[self.diagonal_month]}"] if self.diagonal_month else [])
        )


WHOLE_BOOK = Segment()


def read_triangle(
    connection: Connection, as_of: date, segment: Segment = WHOLE_BOOK, detail: Detail = "losses"
) -> Triangle:
    """`detail` says how much is wanted: paid and incurred; those with payroll, or with counts; or all of it."""
    if segment.net and segment.category:
        raise UsageError("A deductible applies to a whole claim, so one category cannot be net of it")
    reader = _Reader(connection, as_of, segment)
    if detail in ("losses", "exposure") and segment.model_copy(update={"diagonal_month": None}) == WHOLE_BOOK:
        cell = views.development.c
        rows = select(cell.accident_year, cell.known_from, cell.day, cell.net_paid, cell.net_paid + cell.outstanding)
        triangle = build(reader.dates, _MONEY[:2], (Change(*row[:3], row[3:]) for row in connection.execute(rows)))
    else:
        triangle = build(reader.dates, _MONEY + _COUNTS, reader.changes())
    if detail in ("exposure", "all"):
        reader.add_payroll(triangle)
    triangle.about = str(segment)
    return triangle


def _place(day: ColumnElement[Any], edges: Sequence[date], first: int = 0) -> ColumnElement[int]:
    """How many of the edges are before the day, by halving."""
    if not edges:
        return literal_column(str(first), Integer)
    middle = len(edges) // 2
    is_early = type_coerce(day, Integer) <= literal_column(str(edges[middle].toordinal()))
    return case(
        (is_early, _place(day, edges[:middle], first)), else_=_place(day, edges[middle + 1 :], first + middle + 1)
    )


class _Reader:
    def __init__(self, connection: Connection, as_of: date, segment: Segment) -> None:
        self._connection, self._segment, self._as_of = connection, segment, as_of
        policy, self._of_policy = views.policies.c, list[ColumnElement[bool]]()
        if segment.employer_type:
            self._of_policy.append(policy.employer_type == segment.employer_type)
        if segment.policy_id is not None:
            self._of_policy.append(policy.policy_id == experience.one_policy(connection, segment.policy_id).policy_id)
        if segment.group_id is not None:
            if not (years := groups.group_years(connection, segment.group_id)):
                raise NotFound(f"There is no group {segment.group_id!r}")
            self._of_policy.append(
                one_of(policy.policy_id, groups.listed_on(connection, segment.group_id, years[-1].policy_year))
            )
        start_month = 1
        if segment.period == "policy-year":
            kinds = connection.scalars(select(policy.employer_type).where(*self._of_policy).distinct()).all()
            if len(kinds) > 1:
                raise UsageError("Private and public policy years start in different months: choose one employer type")
            start_month = policy_year_start(as_of.year, kinds[0] if kinds else "public").month
        self.dates = Calendar(
            as_of, 3 if segment.period == "accident-quarter" else 12, start_month, segment.diagonal_month
        )

    def _theirs(self, policy_id: ColumnElement[str]) -> list[ColumnElement[bool]]:
        return [policy_id.in_(select(views.policies.c.policy_id).where(*self._of_policy))] if self._of_policy else []

    def changes(self) -> Iterator[Change]:
        claim, movement, segment = views.claims.c, views.movements.c, self._segment
        chosen = [*self._theirs(claim.policy_id), *([claim.kind == segment.kind] if segment.kind else [])]
        earliest = self._connection.scalar(select(func.min(claim.injury_date)).where(*chosen))
        if earliest is None or earliest > self._as_of:
            return
        first, last = self.dates.index_of(earliest), self.dates.index_of(self._as_of)
        days = self.dates.valuations(first)
        ends = [self.dates.start(index + 1) - timedelta(1) for index in range(first, last + 1)]
        about = (
            _place(claim.injury_date, ends, first).label("origin"),
            movement.known_from,
            _place(movement.day, days).label("at"),
        )
        joined = (
            select(*about).join_from(views.claims, views.movements, movement.claim_id == claim.claim_id).where(*chosen)
        )
        paid, outstanding = views.net_paid, views.outstanding
        if segment.category:
            paid, outstanding = (movement[f"{name}_{segment.category}"] for name in ("paid", "outstanding"))
        medical = movement.paid_medical * int(segment.category in (None, "medical"))
        amounts = paid, paid + outstanding, medical, movement.paid_expense * int(segment.category is None)
        money = joined.add_columns(
            *(amount.label(name) for amount, name in zip(amounts, _MONEY, strict=True))
        ).subquery()
        # A status is stored as the change in its code. 1 is open, and above that closed or denied.
        code = func.sum(movement.status).over(partition_by=movement.claim_id, order_by=movement.day)
        moves = (
            joined.add_columns(code.label("now"), (code - movement.status).label("was"))
            .where(movement.status != 0)
            .subquery()
        )
        counts = (
            case((moves.c.was == 0, 1), else_=0),
            case((moves.c.now > 1, 1), else_=0) - case((moves.c.was > 1, 1), else_=0),
        )
        for rows, summed, before, after in ((money, money.c[3:], 0, 2), (moves, counts, 4, 0)):
            keys = rows.c[:3]
            for origin, known_from, at, *sums in self._connection.execute(
                select(*keys, *map(total, summed)).group_by(*keys)
            ):
                yield Change(
                    origin, known_from, days[at] if at < len(days) else NEVER, [*[0] * before, *sums, *[0] * after]
                )
        if segment.net:
            yield from self._reimbursed(days)

    def _reimbursed(self, days: list[date]) -> Iterator[Change]:
        """What employers owe at each valuation, on paid and on incurred. A stop-loss is shared among its claims."""
        claim, movement, election = views.claims.c, views.movements.c, views.elections.c
        electing = (
            select(election.policy_id).where(election.per_claim > 0, *self._theirs(election.policy_id)).distinct()
        )
        for keys in chunks(self._connection.scalars(electing).all(), 500):
            about = claim.claim_id, claim.injury_date, claim.kind, movement.day, views.net_paid, views.outstanding
            theirs = select(*about).join_from(views.claims, views.movements, movement.claim_id == claim.claim_id)
            steps: dict[str, list[list[int]]] = defaultdict(lambda: [[0, 0] for _ in range(len(days) + 1)])
            origins = {}
            for key, injured, kind, day, paid, outstanding in self._connection.execute(
                theirs.where(one_of(claim.policy_id, keys))
            ):
                step = steps[key][bisect_left(days, day)]
                step[0], step[1] = step[0] + paid, step[1] + paid + outstanding
                if self._segment.kind in (None, kind):
                    origins[key] = self.dates.index_of(injured)
            for position in deductibles(self._connection, keys, self._as_of).values():
                known_from = position.policy.known_from if position.policy else ALWAYS
                for account in map(position.account, position.years()):
                    so_far, owed = ({key: [0, 0] for key in account.net_paid} for _ in range(2))
                    for at, day in enumerate(days):
                        if not any(any(steps[key][at]) for key in so_far):
                            continue
                        for side in (0, 1):
                            for key, sums in so_far.items():
                                sums[side] += steps[key][at][side]
                            then = account._replace(net_paid={key: sums[side] for key, sums in so_far.items()})
                            for key, share in shares(
                                then.owed(), {key: then.claim_share(key) for key in so_far}
                            ).items():
                                if key in origins and (moved := owed[key][side] - share):
                                    yield Change(origins[key], known_from, day, [moved * (side == n) for n in range(6)])
                                owed[key][side] = share

    def add_payroll(self, triangle: Triangle) -> None:
        """As reported or carried on to the as-of date. A period that has not ended is grossed up to its whole."""
        if not triangle.origins:
            return
        as_of, span = self._as_of, views.payroll.c
        terms = (
            span.first_day,
            span.last_day,
            span.report_days,
            (span.last_until > as_of).label("is_last"),
            span.covered_until,
        )
        counting = span.counts_from <= as_of, span.counts_until > as_of, *self._theirs(span.policy_id)
        rows = stored_rows(self._connection, select(*terms, total(span.payroll)).where(*counting).group_by(*terms))
        day = date.fromordinal
        reported = [
            Stretch(day(a), day(b), "", days, last, day(until), amount) for a, b, days, last, until, amount in rows
        ]
        stretches = reported + carried_on(reported, as_of)

        def exposure(index: int) -> int | None:
            start, end = self.dates.start(index), self.dates.start(index + 1) - timedelta(1)
            part = Fraction((min(end, as_of) - start).days + 1, (end - start).days + 1)
            return half_up(sum(payroll_by_class(stretches, start, min(end, as_of)).values(), Fraction()) / part) or None

        # Losses are expected of a period with payroll, even before its first claim.
        while (index := triangle.origins[-1].index + 1) <= self.dates.index_of(as_of) and exposure(index):
            triangle.origins.append(self.dates.origin(index))
        for origin in triangle.origins:
            origin.exposure = exposure(origin.index)
