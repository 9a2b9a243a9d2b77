"""Layouts about reserves."""

from collections.abc import Iterator, Sequence
from decimal import Decimal

from compledger.projections.reports.reserving.reserves import RangedReserve, Reserve, TriangleCell
from compledger.services.cli.layouts.parts import _total
from compledger.services.cli.output import table
from compledger.services.output.formats import heading


def triangle(cells: Sequence[TriangleCell]) -> Iterator[str]:
    ages = sorted({cell.age_months for cell in cells})
    years: dict[str, dict[int, Decimal | None]] = {}
    for cell in cells:
        years.setdefault(cell.origin, {})[cell.age_months] = cell.value
    rows = [[year, *(values.get(age, "") for age in ages)] for year, values in years.items()]
    yield from table(["Origin", *(f"{age} months" for age in ages)], rows) if cells else ["No claims."]


def reserves(years: Sequence[Reserve]) -> Iterator[str]:
    columns = ["age_months", "paid", "outstanding", "factor_to_ultimate", "ultimate", "ibnr", "unpaid"]
    spread = ["standard_error", "low", "high"] * any(isinstance(year, RangedReserve) for year in years)
    rows = [[year.origin, *(getattr(year, name) for name in columns + spread)] for year in years]
    sums = [
        "" if name in ("age_months", "factor_to_ultimate") else _total(getattr(y, name) for y in years)
        for name in columns
    ]
    sums += [getattr(years[0], f"total_{name}") for name in spread]
    yield from (
        table(["Origin", *map(heading, columns + spread)], [*rows, ["Total", *sums]]) if years else ["No claims."]
    )
