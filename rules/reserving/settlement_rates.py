"""Berquist and Sherman's restatement of paid losses, for a book that closes claims faster or slower than it did."""

from bisect import bisect_left
from typing import NamedTuple

from compledger.rules.reserving.increments import Row, latest_of


class _Point(NamedTuple):
    """What an origin had paid when it had closed so many claims."""

    closed: float
    paid: float


def at_latest_settlement_rates(
    paid_rows: list[Row], closed_rows: list[Row], ultimate_claims: list[float | None]
) -> list[Row]:
    """What each origin would have paid, had it closed claims as fast as the latest diagonal did."""
    closure_rate_by_position = {}
    for closed_row, claims in zip(closed_rows, ultimate_claims, strict=True):
        closed = latest_of(closed_row)
        if closed is not None and claims:
            closure_rate_by_position[len(closed_row) - 1] = closed / claims
    return [
        _restated(paid_row, closed_row, claims, closure_rate_by_position)
        for paid_row, closed_row, claims in zip(paid_rows, closed_rows, ultimate_claims, strict=True)
    ]


def _restated(paid_row: Row, closed_row: Row, claims: float | None, closure_rate_by_position: dict[int, float]) -> Row:
    curve = _payment_curve(paid_row, closed_row)
    restated = list(paid_row)
    if not claims or len(curve) < 2:
        return restated
    for at, closure_rate in closure_rate_by_position.items():
        if at >= len(paid_row):
            continue
        paid = paid_row[at]
        closed = closed_row[at]
        if paid is not None and closed is not None:
            # A move is measured along the curve, so that payments made while nothing closed stay where they were.
            restated[at] = paid + _paid_on_curve(curve, closure_rate * claims) - _paid_on_curve(curve, closed)
    return restated


def _payment_curve(paid_row: Row, closed_row: Row) -> list[_Point]:
    """A point at zero, and one for each valuation at which more claims were closed than ever before."""
    most_closed = 0.0
    curve = [_Point(closed=0.0, paid=0.0)]
    for paid, closed in zip(paid_row, closed_row, strict=True):
        if paid is not None and closed is not None and closed > most_closed:
            most_closed = closed
            curve.append(_Point(closed=closed, paid=paid))
    return curve


def _paid_on_curve(curve: list[_Point], closed: float) -> float:
    """What was paid at a number of closed claims, by straight lines between the points and on past either end."""
    position = bisect_left([point.closed for point in curve], closed)
    position = min(max(position, 1), len(curve) - 1)
    below = curve[position - 1]
    above = curve[position]
    return below.paid + (above.paid - below.paid) * (closed - below.closed) / (above.closed - below.closed)
