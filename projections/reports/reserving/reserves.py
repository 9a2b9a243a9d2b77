"""A triangle's cells, its factors, and one method's reserves, as reports."""

from collections.abc import Iterator
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from typing import Any

from compledger.rules.money import dollars, half_up, rounded
from compledger.rules.reserving import ranges
from compledger.rules.reserving.assumptions import Method
from compledger.rules.reserving.methods import Analysis
from compledger.rules.reserving.triangle import Measure, Origin, Triangle
from compledger.rules.words import some_of


@dataclass(frozen=True)
class TriangleCell:
    """`complete` is false where some policies' figures are unknown at this age, and `value` None if all are."""

    accident_year: int
    age_months: int
    value: Decimal | None
    complete: bool
    origin: str


@dataclass(frozen=True)
class DevelopmentFactor:
    from_age_months: int
    to_age_months: int
    earlier: Decimal
    later: Decimal
    factor: Decimal


@dataclass(frozen=True)
class Reserve:
    """`origin` is the year, or the quarter."""

    accident_year: int
    age_months: int
    paid: Decimal | None
    outstanding: Decimal | None
    incurred: Decimal | None
    factor_to_ultimate: Decimal | None
    ultimate: Decimal | None
    ibnr: Decimal | None
    unpaid: Decimal | None
    complete: bool
    origin: str


@dataclass(frozen=True)
class RangedReserve(Reserve):
    """`low` and `high` are of unpaid, or of IBNR where that is unknown. The totals are of all origins together."""

    standard_error: Decimal | None
    low: Decimal | None
    high: Decimal | None
    total_standard_error: Decimal | None
    total_low: Decimal | None
    total_high: Decimal | None


def money(amount: float | Fraction | None) -> Decimal | None:
    """Cents, from an estimate."""
    return None if amount is None else dollars(Fraction(amount))


def cells(triangle: Triangle, measure: Measure) -> Iterator[TriangleCell]:
    places = 0 if measure.endswith("count") else 4 if measure in ("paid-to-incurred", "closure-rate") else 2
    for origin in triangle.origins:
        for at, age in enumerate(origin.ages):
            value, complete = triangle.measured(origin, measure, at), origin.is_complete(triangle.figures[0], at)
            yield TriangleCell(
                origin.year, age, None if value is None else rounded(value, places), complete, origin.label
            )


def factors(analysis: Analysis, figure: str) -> Iterator[DevelopmentFactor]:
    scale, step = 1 if figure == "reported" else 100, analysis.triangle.step
    for age, earlier, later, _, selected, _ in analysis.pattern(figure).links:
        yield DevelopmentFactor(
            age, age + step, rounded(earlier / scale, 2), rounded(later / scale, 2), rounded(selected, 6)
        )


def reserves(analysis: Analysis, method: Method, *, on_incurred: bool = False) -> list[Reserve]:
    """A range is around paid development, unless `on_incurred`."""
    figures = analysis.triangle.figures
    figure = "incurred" if on_incurred or method.startswith("incurred") or "paid" not in figures else "paid"
    figure = analysis.basis if method == "selected" else figure
    if method == "mack" or method == "bootstrap":
        ultimates = analysis.developed(figure)
    else:
        ultimates = analysis.selected if method == "selected" else analysis.ultimates(method)
    if "incurred" not in figures:
        analysis.warn("The triangle has no incurred losses, so IBNR includes case reserves, and equals unpaid.")
    rows = [
        _reserve(analysis, origin, value, figure, method)
        for origin, value in zip(analysis.origins, ultimates, strict=True)
    ]
    if below := [row.origin for row in rows if row.incurred is not None and (row.ibnr or 0) < 0]:
        years = f"Accident year{'s' * (len(below) > 1)} {', '.join(below)}"
        name = f"{figure}-development" if method in ("mack", "bootstrap") else method
        analysis.warn(f"{years}: the {name} ultimate is below paid plus case reserves, so IBNR is negative.")
    if unknown := [row.origin for row in rows if row.ultimate is None and row.complete]:
        analysis.warn(f"This method gives no ultimate for {some_of(unknown)}.")
    if method not in ("mack", "bootstrap") or not rows:
        return rows
    spreads = (ranges.mack if method == "mack" else ranges.bootstrap)(analysis, figure)
    left = [row.unpaid if "paid" in figures else row.ibnr for row in rows]
    total = {
        f"total_{name}": value for name, value in _range(sum(filter(None, left), Decimal()), spreads.total).items()
    }
    return [
        RangedReserve(**vars(row), **_range(one, s), **total)
        for row, one, s in zip(rows, left, spreads.origins, strict=True)
    ]


def _range(centre: Decimal | None, spread: ranges.Spread | None) -> dict[str, Any]:
    if centre is None or spread is None:
        return dict.fromkeys(("standard_error", "low", "high"))
    low, high = (100 * Fraction(centre) + Fraction(step) for step in (-spread.below, spread.above))
    return {"standard_error": money(spread.standard_error), "low": money(low), "high": money(high)}


def _reserve(analysis: Analysis, origin: Origin, exact: Fraction | None, figure: str, method: Method) -> Reserve:
    def less(amount: int | None, other: int | None) -> Decimal | None:
        return None if amount is None or other is None else dollars(amount - other)

    paid, incurred, base = (analysis.latest(origin, name) for name in ("paid", "incurred", figure))
    # Rounded once, so that the printed columns add up.
    ultimate, complete = None if exact is None else half_up(exact), origin.is_complete(figure)
    if not complete:
        analysis.warn(
            f"Accident year {origin.label} leaves out policies whose history starts after {analysis.triangle.as_of}."
        )
    factor = exact / base if exact is not None and base else None
    if method.endswith("development") or method in ("mack", "bootstrap"):
        factor = analysis.pattern(figure).to_ultimate(origin.ages[-1])
    return Reserve(
        accident_year=origin.year,
        age_months=origin.ages[-1],
        paid=dollars(paid),
        outstanding=less(incurred, paid),
        incurred=dollars(incurred),
        factor_to_ultimate=None if factor is None else rounded(factor, 6),
        ultimate=dollars(ultimate),
        ibnr=less(ultimate, incurred if "incurred" in analysis.triangle.figures else paid),
        unpaid=less(ultimate, paid),
        complete=complete,
        origin=origin.label,
    )
