"""A triangle's cells, its factors, and one method's reserves, as reports."""

from collections.abc import Iterator
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from typing import Annotated, NamedTuple, overload

from compledger.events.codes import Code
from compledger.events.marks import Label
from compledger.rules.money import dollars, half_up, rounded
from compledger.rules.reserving.assumptions import Method
from compledger.rules.reserving.development import Ultimates
from compledger.rules.reserving.method_traits import METHOD_TRAITS, LossFigure
from compledger.rules.reserving.methods import DEFAULT_METHODS, Analysis
from compledger.rules.reserving.ranges import RANGE_METHODS, Spread, Spreads
from compledger.rules.reserving.triangle import (
    CENTS_IN_A_DOLLAR,
    MEASURE_TRAITS,
    Measure,
    Origin,
    Triangle,
    difference,
    stored_units,
)
from compledger.rules.words import some_of

_FACTOR_PLACES = 6


@dataclass(frozen=True)
class TriangleCell:
    """One measure of one origin at one age.

    `complete` is false where some policies' figures are unknown at this age, and `value` is None if all are.
    """

    accident_year: int
    age_months: int
    value: Decimal | None
    complete: bool
    origin: str


@dataclass(frozen=True)
class DevelopmentFactor:
    """The selected factor from one age to the next, with the totals at each age of the origins that it rests on."""

    from_age_months: Annotated[int, Label("From month")]
    to_age_months: Annotated[int, Label("To month")]
    earlier: Decimal
    later: Decimal
    factor: Decimal


@dataclass(frozen=True)
class Reserve:
    """One origin's latest figures, and its ultimate by one method. `origin` is the year, or the quarter."""

    accident_year: int
    age_months: Annotated[int, Label("Age in months")]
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
    """A reserve with a range of unpaid, or of IBNR where that is unknown. The totals are of all origins together."""

    standard_error: Decimal | None
    low: Decimal | None
    high: Decimal | None
    total_standard_error: Decimal | None
    total_low: Decimal | None
    total_high: Decimal | None


class _Range(NamedTuple):
    standard_error: Decimal | None = None
    low: Decimal | None = None
    high: Decimal | None = None


@overload
def money(amount: float | Fraction) -> Decimal: ...
@overload
def money(amount: float | Fraction | None) -> Decimal | None: ...
def money(amount: float | Fraction | None) -> Decimal | None:
    """An estimate in cents, as dollars to the nearest cent."""
    return None if amount is None else dollars(Fraction(amount))


def ratio(value: float | Fraction | None, places: int = 4) -> Decimal | None:
    """A factor or a ratio, as it is shown."""
    return None if value is None else rounded(Fraction(value), places)


def cells(triangle: Triangle, measure: Measure) -> Iterator[TriangleCell]:
    """A measure of each origin at each of its ages."""
    places = MEASURE_TRAITS[measure].decimal_places
    for origin in triangle.origins:
        first_figure = triangle.figures[0]
        for at, age in enumerate(origin.ages):
            value = triangle.measured(origin, measure, at)
            yield TriangleCell(
                accident_year=origin.year,
                age_months=age,
                value=None if value is None else rounded(value, places),
                complete=origin.is_complete(first_figure, at),
                origin=origin.label,
            )


def factors(analysis: Analysis, figure: str) -> Iterator[DevelopmentFactor]:
    """A figure's age-to-age factors."""
    units = stored_units(figure)
    for link in analysis.pattern(figure).links:
        yield DevelopmentFactor(
            from_age_months=link.age,
            to_age_months=link.age + analysis.triangle.step,
            earlier=rounded(link.earlier / units, 2),
            later=rounded(link.later / units, 2),
            factor=rounded(link.selected, _FACTOR_PLACES),
        )


def reserves(analysis: Analysis, method: Method, *, on_incurred: bool = False) -> list[Reserve]:
    """Each origin's reserve by one method. A range is around paid development, unless `on_incurred`."""
    figure = _figure(analysis, method, on_incurred)
    estimate, ultimates = _estimate(analysis, method, figure)
    if not analysis.has("incurred"):
        text = "The triangle has no incurred losses, so IBNR includes case reserves, and equals unpaid."
        analysis.warn(Code.TRIANGLE_LACKS_INCURRED, text)
    rows = [
        _reserve(analysis, origin, ultimate, figure, method)
        for origin, ultimate in zip(analysis.origins, ultimates, strict=True)
    ]
    _warn_of_rows(analysis, rows, estimate)
    if METHOD_TRAITS[method].has_range and rows:
        return _with_ranges(analysis, rows, RANGE_METHODS[method](analysis, figure, None))
    return rows


def _figure(analysis: Analysis, method: Method, on_incurred: bool) -> LossFigure:
    """The losses that a method's factors to ultimate apply to."""
    if method == "selected":
        return analysis.basis
    if on_incurred or not analysis.has("paid"):
        return "incurred"
    return METHOD_TRAITS[method].figure


def _estimate(analysis: Analysis, method: Method, figure: LossFigure) -> tuple[Method, Ultimates]:
    """The method that gives the ultimates, and those ultimates. For a method with a range, it is development."""
    if method == "selected":
        return method, analysis.selected
    if method == "mack" or method == "bootstrap":
        method = DEFAULT_METHODS[figure].development
    return method, analysis.ultimates(method)


def _reserve(
    analysis: Analysis, origin: Origin, exact_ultimate: Fraction | None, figure: LossFigure, method: Method
) -> Reserve:
    paid = analysis.latest(origin, "paid")
    incurred = analysis.latest(origin, "incurred")
    reported_losses = incurred if analysis.has("incurred") else paid
    # Rounded once, so that the printed columns add up.
    ultimate = None if exact_ultimate is None else half_up(exact_ultimate)
    complete = origin.is_complete(figure)
    if not complete:
        text = f"Accident year {origin.label} leaves out policies whose history starts after {analysis.triangle.as_of}."
        analysis.warn(Code.HISTORY_STARTS_LATER, text)

    latest = analysis.latest(origin, figure)
    factor = None
    if METHOD_TRAITS[method].is_development:
        factor = analysis.pattern(figure).to_ultimate(origin.latest_age)
    elif exact_ultimate is not None and latest:
        factor = exact_ultimate / latest
    return Reserve(
        accident_year=origin.year,
        age_months=origin.latest_age,
        paid=dollars(paid),
        outstanding=dollars(difference(incurred, paid)),
        incurred=dollars(incurred),
        factor_to_ultimate=ratio(factor, _FACTOR_PLACES),
        ultimate=dollars(ultimate),
        ibnr=dollars(difference(ultimate, reported_losses)),
        unpaid=dollars(difference(ultimate, paid)),
        complete=complete,
        origin=origin.label,
    )


def _warn_of_rows(analysis: Analysis, rows: list[Reserve], method: Method) -> None:
    negative = [row.origin for row in rows if row.incurred is not None and (row.ibnr or 0) < 0]
    if negative:
        noun = "Accident years" if len(negative) > 1 else "Accident year"
        text = f"{noun} {', '.join(negative)}: the {method} ultimate is below paid plus case reserves, "
        text += "so IBNR is negative."
        analysis.warn(Code.IBNR_NEGATIVE, text)
    unknown = [row.origin for row in rows if row.ultimate is None and row.complete]
    if unknown:
        analysis.warn(Code.NO_ULTIMATE, f"This method gives no ultimate for {some_of(unknown)}.")


def _with_ranges(analysis: Analysis, rows: list[Reserve], spreads: Spreads) -> list[Reserve]:
    centres = [row.unpaid if analysis.has("paid") else row.ibnr for row in rows]
    total = _range(sum(filter(None, centres), Decimal()), spreads.total)
    ranged_rows: list[Reserve] = []
    for row, centre, spread in zip(rows, centres, spreads.origins, strict=True):
        own = _range(centre, spread)
        ranged = RangedReserve(
            **vars(row),
            standard_error=own.standard_error,
            low=own.low,
            high=own.high,
            total_standard_error=total.standard_error,
            total_low=total.low,
            total_high=total.high,
        )
        ranged_rows.append(ranged)
    return ranged_rows


def _range(centre: Decimal | None, spread: Spread | None) -> _Range:
    if centre is None or spread is None:
        return _Range()
    centre_in_cents = CENTS_IN_A_DOLLAR * Fraction(centre)
    return _Range(
        standard_error=money(spread.standard_error),
        low=money(centre_in_cents - Fraction(spread.below)),
        high=money(centre_in_cents + Fraction(spread.above)),
    )
