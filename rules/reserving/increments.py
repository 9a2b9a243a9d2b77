"""Projections from each period's own payments. They reach the triangle's oldest age, and leave out the tail."""

from itertools import pairwise
from typing import NamedTuple

# One origin's cumulative figure at each of the usual ages. None is unknown.
Row = list[float | None]


def latest_of(row: Row) -> float | None:
    """A row's latest value. An origin that has not reached the first of the usual ages has none."""
    return row[-1] if row else None


def _increments_of(row: Row) -> Row:
    increments: Row = []
    for earlier, later in pairwise([0.0, *row]):
        if earlier is None or later is None:
            increments.append(None)
        else:
            increments.append(later - earlier)
    return increments


class PaidOrigin(NamedTuple):
    """One origin's cumulative payments, and its ultimate number of claims."""

    origin_index: int
    paid: Row
    claims: float | None


class _Increment(NamedTuple):
    """What one origin paid from one age to the next, and its ultimate number of claims."""

    paid: float
    claims: float

    @property
    def severity(self) -> float:
        return self.paid / self.claims


class Increments:
    """Each period's payments for each ultimate claim, and the ways to project them. A result is by origin, in order."""

    def __init__(self, origins: list[PaidOrigin]) -> None:
        self._origins = origins
        self._width = max((len(origin.paid) for origin in origins), default=0)
        # For each age, the increments by their origin's index.
        self._columns: list[dict[int, _Increment]] = [{} for _ in range(self._width)]
        for origin in origins:
            for at, paid in enumerate(_increments_of(origin.paid)):
                if paid is not None and origin.claims:
                    self._columns[at][origin.origin_index] = _Increment(paid, origin.claims)

    def along_origins(self) -> list[float | None]:
        """Each origin's total, if its latest payment runs down as other origins' have."""
        decay_by_position = {at: self._decay(at) for at in range(1, self._width)}
        return [self._run_down(origin, decay_by_position) for origin in self._origins]

    def down_ages(self, growth: float, periods: int | None) -> list[float | None]:
        """Each origin's total, if at each age it pays what the latest `periods` origins did, grown to its own time."""
        totals: list[float | None] = []
        for origin in self._origins:
            paid = latest_of(origin.paid)
            if paid is None or origin.claims is None:
                totals.append(None)
                continue
            future = range(len(origin.paid), self._width)
            severity_to_come = sum(self._average_severity(at, origin, growth, periods) for at in future)
            totals.append(paid + origin.claims * severity_to_come)
        return totals

    def calendar_growth(self) -> float:
        """The growth in severity from one calendar period to the next, at equal ages, from half to double at most."""
        earlier_severities = []
        later_severities = []
        for column in self._columns:
            for index, increment in column.items():
                if index + 1 in column:
                    earlier_severities.append(increment.severity)
                    later_severities.append(column[index + 1].severity)
        if sum(earlier_severities) <= 0:
            return 1.0
        growth = sum(later_severities) / sum(earlier_severities)
        return min(max(growth, 0.5), 2)

    def _average_severity(self, at: int, origin: PaidOrigin, growth: float = 1, periods: int | None = None) -> float:
        """What the latest origins to reach an age paid there for each claim, grown to the time of one origin."""
        column = self._columns[at]
        indexes = list(column)
        if periods:
            indexes = indexes[-periods:]
        claims = sum(column[index].claims for index in indexes)
        if not claims:
            return 0.0
        paid = sum(column[index].paid * growth ** (origin.origin_index - index) for index in indexes)
        return paid / claims

    def _decay(self, at: int) -> float | None:
        """The ratio of severities at an age to those at the age before, of the origins that have both."""
        earlier = self._columns[at - 1]
        later = self._columns[at]
        indexes = [index for index in later if index in earlier]
        earlier_severity = sum(earlier[index].severity for index in indexes)
        later_severity = sum(later[index].severity for index in indexes)
        return later_severity / earlier_severity if earlier_severity > 0 else None

    def _run_down(self, origin: PaidOrigin, decay_by_position: dict[int, float | None]) -> float | None:
        total = latest_of(origin.paid)
        if total is None or origin.claims is None:
            return None
        payment = latest_of(_increments_of(origin.paid))
        for at in range(len(origin.paid), self._width):
            decay = decay_by_position[at]
            if payment is None or decay is None:
                # There is no payment to run down, or no rate to run it down at.
                payment = self._average_severity(at, origin) * origin.claims
            else:
                payment *= decay
            total += payment
        return total


def by_index(paid_rows: list[Row], base_at: int) -> list[float | None]:
    """Each origin's total, with each later age's payments as an index of what had been paid by a base age."""
    width = max(map(len, paid_rows), default=0)
    index_by_position = {at: _payment_index(paid_rows, at, base_at) for at in range(1, width)}

    def projected(paid: Row) -> float | None:
        total = latest_of(paid)
        if total is None:
            return None
        row = list(paid)
        for at in range(len(paid), width):
            base = _base(row, at, base_at)
            if base is None:
                return None
            total += base * index_by_position[at]
            row.append(total)
        return total

    return [projected(paid) for paid in paid_rows]


def _base(row: Row, at: int, base_at: int) -> float | None:
    """What the payment at a position is an index of: the paid at the base age, or at the age before if that is less."""
    return row[min(at - 1, base_at)]


def _payment_index(paid_rows: list[Row], at: int, base_at: int) -> float:
    bases = []
    payments = []
    for row in paid_rows:
        if len(row) <= at:
            continue
        base = _base(row, at, base_at)
        payment = _increments_of(row)[at]
        if base is not None and payment is not None:
            bases.append(base)
            payments.append(payment)
    return sum(payments) / sum(bases) if sum(bases) else 0.0
