"""Projections from each period's payments. A row is an origin's cumulative paid, and a result is at the last age."""

from bisect import bisect_left
from itertools import pairwise

Rows = list[list[float | None]]


def _steps(row: list[float | None]) -> list[float | None]:
    return [None if a is None or b is None else b - a for a, b in pairwise([0.0, *row])]


class Increments:
    """Each period's payments for each ultimate claim."""

    def __init__(self, paid: Rows, claims: list[float | None], indexes: list[int]) -> None:
        self._rows = list(zip(paid, claims, indexes, strict=True))
        self._width = max(map(len, paid), default=0)
        # At each age, by origin: its payments, and its claims.
        self._ages: list[dict[int, tuple[float, float]]] = [{} for _ in range(self._width)]
        for row, count, index in self._rows:
            for at, step in enumerate(_steps(row)):
                if step is not None and count:
                    self._ages[at][index] = step, count

    def _average(self, at: int, index: int, growth: float = 1, periods: int | None = None) -> float:
        used = list(self._ages[at].items())[-(periods or len(self._ages[at])) :]
        claims = sum(count for _, (_, count) in used)
        return sum(step * growth ** (index - theirs) for theirs, (step, _) in used) / claims if claims else 0.0

    def along_origins(self) -> list[float | None]:
        """An origin's last payment runs down as others' have. Where there is none to run down, the average is used."""
        decay: list[float | None] = [None]
        for earlier, later in pairwise(self._ages):
            before, after = (sum(side[i][0] / side[i][1] for i in later if i in earlier) for side in (earlier, later))
            decay.append(after / before if before > 0 else None)
        found: list[float | None] = []
        for row, count, index in self._rows:
            total, step = (row[-1], _steps(row)[-1]) if row else (None, None)
            for at in range(len(row), self._width) if count is not None else ():
                ratio = decay[at]
                step = (
                    step * ratio if step is not None and ratio is not None else self._average(at, index) * (count or 0)
                )
                total = None if total is None else total + step
            found.append(None if count is None else total)
        return found

    def calendar_growth(self) -> float:
        """From one calendar period to the next, at equal ages. It is kept between half and double."""
        pairs = [
            (age[i][0] / age[i][1], age[i + 1][0] / age[i + 1][1]) for age in self._ages for i in age if i + 1 in age
        ]
        before, after = (sum(pair[side] for pair in pairs) for side in (0, 1))
        return min(max(after / before, 0.5), 2) if before > 0 else 1.0

    def down_ages(self, growth: float, periods: int | None) -> list[float | None]:
        """What earlier origins paid at each age, grown to the period in which this one reaches it."""
        return [
            None
            if not row or row[-1] is None or count is None
            else row[-1] + count * sum(self._average(at, index, growth, periods) for at in range(len(row), self._width))
            for row, count, index in self._rows
        ]


def by_index(paid: Rows, base_at: int) -> list[float | None]:
    """Each later age's payments, as an index of what had been paid by a base age."""
    width, indexes = max(map(len, paid), default=0), [0.0]
    for at in range(1, width):
        rows = ((row[min(at - 1, base_at)], _steps(row)[at]) for row in paid if len(row) > at)
        known = [(base, step) for base, step in rows if base is not None and step is not None]
        bases = sum(base for base, _ in known)
        indexes.append(sum(step for _, step in known) / bases if bases else 0.0)
    found: list[float | None] = []
    for given in paid:
        row = list(given)
        while row and len(row) < width:
            base, last = row[min(len(row) - 1, base_at)], row[-1]
            row.append(None if base is None or last is None else last + base * indexes[len(row)])
        found.append(row[-1] if row else None)
    return found


def at_latest_settlement_rates(paid: Rows, closed: Rows, claims: list[float | None]) -> Rows:
    """Berquist and Sherman: what each origin would have paid had it closed claims as fast as the last diagonal did."""
    latest = {
        len(row) - 1: row[-1] / count
        for row, count in zip(closed, claims, strict=True)
        if row and row[-1] is not None and count
    }

    def restated(amounts: list[float | None], counts: list[float | None], ultimate: float | None) -> list[float | None]:
        points = [(0.0, 0.0)]
        for count, amount in zip(counts, amounts, strict=True):
            if count is not None and amount is not None and count > points[-1][0]:
                points.append((count, amount))

        def at_count(wanted: float) -> float:
            place = min(max(bisect_left([count for count, _ in points], wanted), 1), len(points) - 1)
            (low, less), (high, more) = points[place - 1 : place + 1]
            return less + (more - less) * (wanted - low) / (high - low)

        # A move is measured along the curve, so that payments made while nothing closed stay where they were.
        return [
            amount + at_count(latest[at] * ultimate) - at_count(count)
            if amount is not None and count is not None and at in latest and ultimate and len(points) > 1
            else amount
            for at, (amount, count) in enumerate(zip(amounts, counts, strict=True))
        ]

    return list(map(restated, paid, closed, claims))
