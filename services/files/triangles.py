"""A triangle from a file. `triangle_cells` finds the cells, and this works out their ages and lays them in rows."""

from collections import defaultdict
from collections.abc import Mapping
from itertools import accumulate, pairwise
from pathlib import Path
from typing import NamedTuple

from compledger.events.codes import Code
from compledger.events.errors import LedgerError
from compledger.events.fields import excerpt
from compledger.events.notices import Notice
from compledger.rules.cells import DecimalMark, MarkEvidence, number
from compledger.rules.money import half_up
from compledger.rules.reserving.triangle import Cohort, Origin, Triangle, stored_units
from compledger.rules.reserving.valuations import origin_label
from compledger.services.files.grids import Unreadable
from compledger.services.files.triangle_cells import Cell, FileCells, OriginPeriod, read_cells

_OLDEST_AGE_MONTHS = 3600
# A timing from here up is a calendar year.
_FIRST_CALENDAR_YEAR = 1000
# Timings that start no higher than this, and go up by no more, are lags and not months.
_LARGEST_LAG_STEP = 2

# One origin's amounts, by age in months and then by figure.
_Amounts = dict[int, dict[str, int]]


class _Timescale(NamedTuple):
    """How a file counts time. `first_lag` is 0 or 1 if its timings are lags, and None if they are months."""

    step: int
    first_lag: int | None

    def age(self, cell: Cell) -> int:
        """A cell's age in months. A calendar year stands for its end."""
        if cell.timing >= _FIRST_CALENDAR_YEAR:
            calendar_years = cell.timing - cell.origin.year + 1
            quarters_before_origin = (cell.origin.quarter or 1) - 1
            return 12 * calendar_years - 3 * quarters_before_origin
        if self.first_lag is None:
            return cell.timing
        return self.step * (cell.timing - self.first_lag + 1)


def read_triangle(
    path: str | Path, *, measure: str = "paid", incremental: bool = False, where: Mapping[str, str] | None = None
) -> Triangle:
    """The triangle in a CSV or XLSX file, whether long or wide.

    `measure` is what a file with one unnamed figure holds. `incremental` says that the figures are not yet added up.
    `where` keeps the rows with these cells, by their column's header.
    """
    path = Path(path)
    try:
        return _triangle(read_cells(path, measure, where or {}), path.name, incremental)
    except Unreadable as error:
        parts = [error.place(path.name), error.column, error.reason]
        raise LedgerError(": ".join(part for part in parts if part)) from None


def _triangle(file: FileCells, name: str, incremental: bool) -> Triangle:
    figures = sorted({cell.figure for cell in file.cells} - {"exposure"})
    if not figures:
        raise Unreadable("it has no figures")
    timescale = _timescale(file)
    amounts_by_origin, exposures = _amounts(file, timescale)
    first_age = _first_age(list(amounts_by_origin.values()), timescale.step)
    triangle = Triangle(step=timescale.step, first_age=first_age, figures=figures, origins=[], about=name)
    for period in sorted(amounts_by_origin):
        origin = _origin(triangle, period, amounts_by_origin[period], incremental)
        origin.exposure = exposures.get(period)
        triangle.origins.append(origin)

    if _has_empty_cells(triangle):
        text = "Some cells are empty. They are unknown, not zero, and no factor uses them."
        triangle.warnings.append(Notice(Code.TRIANGLE_CELLS_EMPTY, text))
    if figures == ["paid"] and _mostly_falls(triangle, "paid"):
        text = "Most figures fall with age. If they are increments, say so with --incremental."
        triangle.warnings.append(Notice(Code.TRIANGLE_MAY_BE_INCREMENTAL, text))
    return triangle


def _timescale(file: FileCells) -> _Timescale:
    has_years = any(cell.origin.quarter is None for cell in file.cells)
    has_quarters = any(cell.origin.quarter is not None for cell in file.cells)
    if has_years and has_quarters:
        raise Unreadable("it mixes years and quarters")
    step = 3 if has_quarters else 12
    timings = sorted({cell.timing for cell in file.cells if cell.figure != "exposure"})
    look_like_lags = all(later - earlier <= _LARGEST_LAG_STEP for earlier, later in pairwise([0, *timings]))
    if file.in_months or not look_like_lags:
        return _Timescale(step, first_lag=None)
    return _Timescale(step, first_lag=0 if 0 in timings else 1)


def _decimal_mark(file: FileCells) -> DecimalMark:
    evidence = MarkEvidence()
    for cell in file.cells:
        evidence.see(cell.row_number, cell.text)
    if evidence.doubtful and not evidence.shown() and file.delimiter == ";":
        row_number, text = evidence.doubtful
        reason = f"{excerpt(text)} could hold decimals or thousands. Write it without separators"
        raise Unreadable(reason, row_number)
    return evidence.shown() or "point"


def _amounts(file: FileCells, timescale: _Timescale) -> tuple[dict[OriginPeriod, _Amounts], dict[OriginPeriod, int]]:
    """Each origin's amounts, and its exposure as last valued."""
    mark = _decimal_mark(file)
    amounts_by_origin: dict[OriginPeriod, _Amounts] = defaultdict(dict)
    exposures = {}
    for cell in sorted(file.cells, key=lambda cell: cell.timing):
        try:
            amount = half_up(number(cell.text, mark), stored_units(cell.figure))
        except ValueError as error:
            raise Unreadable(str(error), cell.row_number, f"column {excerpt(cell.header)}") from None
        if cell.figure == "exposure":
            exposures[cell.origin] = amount
            continue
        age = timescale.age(cell)
        if not 0 < age <= _OLDEST_AGE_MONTHS:
            raise Unreadable(f"{cell.timing} is not an age of that origin", cell.row_number)
        amount_by_figure = amounts_by_origin[cell.origin].setdefault(age, {})
        if cell.figure in amount_by_figure:
            reason = "an earlier row has this origin and age. To pick one of several triangles, use --where"
            raise Unreadable(reason, cell.row_number)
        amount_by_figure[cell.figure] = amount
    return amounts_by_origin, exposures


def _first_age(amounts_of_origins: list[_Amounts], step: int) -> int:
    """The first of the usual ages. An origin's latest age may be on a short diagonal, so it is the last resort."""
    latest_ages = []
    earlier_ages = []
    for amounts in amounts_of_origins:
        *earlier, latest = sorted(amounts)
        earlier_ages += earlier
        latest_ages.append(latest)
    youngest = min(earlier_ages or latest_ages)
    return youngest % step or step


def _origin(triangle: Triangle, period: OriginPeriod, amounts: _Amounts, incremental: bool) -> Origin:
    label = origin_label(period.year, period.quarter)
    latest_age = max(amounts)
    ages = [*range(triangle.first_age, latest_age, triangle.step), latest_age]
    if stray_ages := amounts.keys() - set(ages):
        raise Unreadable(
            f"{label} has an age of {min(stray_ages)} months, and ages must go up by {triangle.step} from {min(ages)}"
        )
    cohort: Cohort = {}
    for figure in triangle.figures:
        values = [amounts.get(age, {}).get(figure) for age in ages]
        if incremental:
            if None in values:
                raise Unreadable(f"{label} lacks a figure before its last, so its increments cannot be added up")
            values = list(accumulate(value or 0 for value in values))
        cohort[figure] = values
    index = period.year if period.quarter is None else period.year * 4 + period.quarter - 1
    return Origin(index=index, label=label, year=period.year, ages=ages, cohorts=[cohort])


def _has_empty_cells(triangle: Triangle) -> bool:
    cohorts = [cohort for origin in triangle.origins for cohort in origin.cohorts]
    return any(None in values for cohort in cohorts for values in cohort.values())


def _mostly_falls(triangle: Triangle, figure: str) -> bool:
    """Whether a figure falls from one age to the next more often than not, as increments do."""
    steps = 0
    falls = 0
    for origin in triangle.origins:
        for at in range(len(origin.ages) - 1):
            if pair := origin.pair(figure, at):
                earlier, later = pair
                steps += 1
                if later < earlier:
                    falls += 1
    return 2 * falls > steps
