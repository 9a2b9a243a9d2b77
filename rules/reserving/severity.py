"""Methods on claim counts, and on each period's payments.

Each projects payments to the triangle's oldest age, and `_with_tail` takes them from there to ultimate.
"""

from fractions import Fraction

from compledger.rules.reserving.development import YOUNG_MONTHS, ChainLadder, Ultimates
from compledger.rules.reserving.increments import Increments, PaidOrigin, Row, by_index, latest_of
from compledger.rules.reserving.pattern import Pattern
from compledger.rules.reserving.settlement_rates import at_latest_settlement_rates
from compledger.rules.reserving.triangle import Origin, periods_in

_CALENDAR_YEARS = 3


def cumulative_frequency_severity(ladder: ChainLadder) -> Ultimates:
    """Ultimate claims, times what is paid for each reported claim once that is developed."""
    paid_rows = _rows(ladder, "paid")
    reported_rows = _rows(ladder, "reported")
    severity_rows = [_severities(paid, reported) for paid, reported in zip(paid_rows, reported_rows, strict=True)]
    severities = _developed_to_oldest_age(ladder, severity_rows)
    totals: list[float | None] = []
    for severity, claims in zip(severities, _ultimate_claims(ladder), strict=True):
        if claims == 0:
            totals.append(0)
        elif severity is None or claims is None:
            totals.append(None)
        else:
            totals.append(severity * claims)
    return _with_tail(ladder, totals)


def incremental_frequency_severity(ladder: ChainLadder) -> Ultimates:
    """Each origin's latest payment runs down as older origins' did."""
    return _with_tail(ladder, _increments(ladder).along_origins())


def calendar_frequency_severity(ladder: ChainLadder) -> Ultimates:
    """The latest diagonals' payments for each claim grow at the rate that the triangle shows."""
    increments = _increments(ladder)
    diagonals = periods_in(_CALENDAR_YEARS, ladder.triangle)
    return _with_tail(ladder, increments.down_ages(increments.calendar_growth(), diagonals))


def trended_frequency_severity(ladder: ChainLadder) -> Ultimates:
    """Earlier origins' payments for each claim grow at the assumed severity trend."""
    assumptions = ladder.assumptions
    growth = float(1 + assumptions.trend.severity) ** (ladder.triangle.step / 12)
    return _with_tail(ladder, _increments(ladder).down_ages(growth, assumptions.paid.periods))


def incremental_index(ladder: ChainLadder) -> Ultimates:
    """Each later age's payments are an index of what had been paid by 24 months."""
    triangle = ladder.triangle
    base_at = max((YOUNG_MONTHS - triangle.first_age) // triangle.step, 0)
    return _with_tail(ladder, by_index(_rows(ladder, "paid"), base_at))


def berquist_sherman(ladder: ChainLadder) -> Ultimates:
    """Paid development, after restating each cell to the latest diagonal's closure rate."""
    restated = at_latest_settlement_rates(_rows(ladder, "paid"), _rows(ladder, "closed"), _ultimate_claims(ladder))
    return _with_tail(ladder, _developed_to_oldest_age(ladder, restated))


def _rows(ladder: ChainLadder, figure: str) -> list[Row]:
    ladder.require(figure)
    return [ladder.triangle.level(origin, figure) for origin in ladder.origins]


def _ultimate_claims(ladder: ChainLadder) -> list[float | None]:
    return [None if claims is None else float(claims) for claims in ladder.developed("reported")]


def _severities(paid_row: Row, reported_row: Row) -> Row:
    severities: Row = []
    for paid, reported in zip(paid_row, reported_row, strict=True):
        if paid is None or not reported:
            severities.append(None)
        else:
            severities.append(paid / reported)
    return severities


def _increments(ladder: ChainLadder) -> Increments:
    paid_rows = _rows(ladder, "paid")
    ultimate_claims = _ultimate_claims(ladder)
    origins = [
        PaidOrigin(origin.index, paid, claims)
        for origin, paid, claims in zip(ladder.origins, paid_rows, ultimate_claims, strict=True)
    ]
    return Increments(origins)


def _developed_to_oldest_age(ladder: ChainLadder, rows: list[Row]) -> list[float | None]:
    """Develops rows that stand in for the paid losses. Factors selected for the real ones do not carry over."""
    row_by_index = {origin.index: row for origin, row in zip(ladder.origins, rows, strict=True)}

    def read_pair(origin: Origin, at: int) -> tuple[float, float] | None:
        row = row_by_index[origin.index]
        earlier = row[at]
        later = row[at + 1]
        if earlier is None or later is None:
            return None
        return earlier, later

    averages_alone = ladder.assumptions.paid.model_copy(update={"factors": {}, "to_ultimate": {}, "tail": 1})
    pattern = Pattern(ladder.triangle, "paid", averages_alone, read_pair)
    ladder.take_warnings(pattern)
    developed: list[float | None] = []
    for row in rows:
        latest = latest_of(row)
        if latest is None:
            developed.append(None)
        else:
            age = ladder.triangle.age(len(row) - 1)
            developed.append(latest * float(pattern.to_ultimate(age)))
    return developed


def _with_tail(ladder: ChainLadder, totals_at_oldest_age: list[float | None]) -> Ultimates:
    """Adds the tail, and allows for what a short latest diagonal has paid since the last full one."""
    triangle = ladder.triangle
    pattern = ladder.pattern("paid")
    ultimates: Ultimates = []
    for origin, total in zip(ladder.origins, totals_at_oldest_age, strict=True):
        paid = origin.value("paid")
        paid_at_full_age = latest_of(triangle.level(origin, "paid"))
        if total is None or paid is None or paid_at_full_age is None:
            ultimates.append(None)
            continue
        full_age = triangle.age(triangle.regular(origin) - 1)
        unpaid_at_full_age = total * float(pattern.tail) - paid_at_full_age
        share_come_since = pattern.emerging(full_age, origin.latest_age)
        ultimates.append(paid + Fraction(unpaid_at_full_age * (1 - share_come_since)))
    return ultimates
