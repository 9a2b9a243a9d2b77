"""A study's exhibits on the triangle itself: its factors, each measure, and calendar effects."""

from decimal import Decimal
from fractions import Fraction

from compledger.projections.reports.reserving.reserves import cells, money, ratio
from compledger.projections.reports.reserving.study import Row, Study
from compledger.rules.reserving.methods import Analysis
from compledger.rules.reserving.triangle import MEASURE_TRAITS, Origin, Triangle

# By an origin's label, and then by age in months.
_Grid = dict[str, dict[int, Decimal | None]]


def add_factors(study: Study, analysis: Analysis, figure: str) -> None:
    """A figure's average and selected factors, its tail, and its factors to ultimate."""
    pattern = analysis.pattern(figure)

    def row(age: int, average: Fraction | None, selected: Fraction) -> Row:
        return {
            "from_age_months": age,
            "average": ratio(average),
            "selected": ratio(selected),
            "to_ultimate": ratio(pattern.to_ultimate(age)),
        }

    rows = [row(link.age, link.average, link.selected) for link in pattern.links]
    oldest_age = analysis.triangle.age(len(pattern.links))
    rows.append(row(oldest_age, average=None, selected=pattern.tail))
    subject = "counts" if figure == "reported" else figure
    study.add(f"{figure}_factors", f"Development of {subject}", rows, "The last row is the tail.")


def add_age_to_age(study: Study, triangle: Triangle, figure: str) -> None:
    """Each origin's own age-to-age factors."""
    grid: _Grid = {}
    for origin in triangle.origins:
        positions = range(triangle.regular(origin) - 1)
        grid[origin.label] = {origin.ages[at]: _own_factor(origin, figure, at) for at in positions}
    study.add(f"{figure}_age_to_age", f"Age-to-age factors, {figure}, by the age they start at", _wide(grid))


def add_measures(study: Study, triangle: Triangle) -> None:
    """The triangle of each measure that its figures give."""
    for measure in MEASURE_TRAITS:
        grid: _Grid = {origin.label: {} for origin in triangle.origins}
        for cell in cells(triangle, measure):
            grid[cell.origin][cell.age_months] = cell.value
        name = measure.replace("-", "_")
        title = measure.replace("-", " ").capitalize()
        study.add(name, title, _wide(grid))


def add_calendar_effects(study: Study, analysis: Analysis) -> None:
    """Each diagonal's payments, against what the factors expect."""
    rows = [
        {
            "periods_ago": effect.periods_ago,
            "actual": money(effect.actual),
            "expected": money(effect.expected),
            "ratio": ratio(effect.actual / effect.expected, 3) if effect.expected > 0 else None,
        }
        for effect in analysis.calendar_effects()
    ]
    note = "A run above or below 1 points to inflation, or a change in practice."
    study.add("calendar", "Calendar effects on payments", rows, note)


def _own_factor(origin: Origin, figure: str, at: int) -> Decimal | None:
    pair = origin.pair(figure, at)
    if pair is None:
        return None
    earlier, later = pair
    return ratio(Fraction(later, earlier), 3) if earlier else None


def _wide(grid: _Grid) -> list[Row]:
    """Rows with a column for each age, or none if nothing is known. A future cell is empty, and an unknown one None."""
    if all(value is None for by_age in grid.values() for value in by_age.values()):
        return []
    ages = sorted({age for by_age in grid.values() for age in by_age})
    rows = []
    for label, by_age in grid.items():
        if by_age:
            columns = {f"months_{age}": by_age.get(age, "") for age in ages}
            rows.append({"origin": label, **columns})
    return rows
