"""The reserves page."""

from collections import defaultdict
from collections.abc import Sequence
from decimal import Decimal
from typing import Any

from fastapi import Request, Response

from compledger.projections.reserves import TriangleCell
from compledger.rules.reserving import Measure, Method
from compledger.services.console.charts import brief_dollars, line_chart
from compledger.services.console.pages import page
from compledger.services.console.routing import router
from compledger.services.console.tables import Table
from compledger.services.web.parameters import Asker, AsOf

ROUTERS = (whole_book,) = (router("viewer", whole_book=True),)

_SHADES = 6
_YEARS_CHARTED = 8


def _heat_map(cells: Sequence[TriangleCell], measure: Measure) -> Table:
    """Shaded within each age, since that is where one year can be compared with another."""
    labels = {f"months_{age}": f"{age} months" for age in sorted({cell.age_months for cell in cells})}
    rows: dict[int, dict[str, Any]] = defaultdict(lambda: dict.fromkeys(labels, ""))
    known: dict[str, list[Decimal]] = defaultdict(list)
    for cell in cells:
        column = f"months_{cell.age_months}"
        rows[cell.accident_year] |= {"accident_year": cell.accident_year, column: cell.value}
        known[column] += [] if cell.value is None else [cell.value]

    def shade(row: dict[str, Any], column: str) -> str | None:
        if not isinstance(row[column], Decimal):
            return None
        low, high = min(known[column]), max(known[column])
        return f"heat-{round((row[column] - low) / (high - low) * (_SHADES - 1)) if high > low else 2}"

    note = "Net of recoveries. Darker is higher among the years of the same age."
    columns = " ".join(["accident_year", *labels])
    title = f"Cumulative {measure} losses"
    return Table("triangle", title, list(rows.values()), columns, "No claims.", note, labels, style=shade)


@whole_book.get("/reserves")
def reserves(request: Request, caller: Asker, method: Method = "paid-development", as_of: AsOf = None) -> Response:
    ledger = caller.ledger
    measure: Measure = "paid" if method == "paid-development" else "incurred"
    cells, years = ledger.triangle(measure, as_of=as_of), ledger.reserves(method, as_of=as_of)
    lines = defaultdict(list)
    for cell in cells:
        lines[str(cell.accident_year)].append((cell.age_months, cell.value))
    chart = line_chart(
        f"Cumulative {measure} losses of each accident year, by age",
        dict(list(lines.items())[-_YEARS_CHARTED:]),
        lambda age: f"{age} mo",
        brief_dollars,
    )
    ultimates = Table(
        "ultimates",
        "Ultimates",
        years,
        "accident_year age_months paid outstanding factor_to_ultimate ultimate ibnr unpaid",
        "No claims.",
        "Volume-weighted factors over all years, with no tail.",
        labels={"age_months": "Age in months"},
        totals="paid outstanding ultimate ibnr unpaid",
    )
    factors = Table(
        "factors",
        "Age-to-age factors",
        ledger.development_factors(measure, as_of=as_of),
        "from_age_months to_age_months earlier later factor",
        labels={"from_age_months": "From month", "to_age_months": "To month"},
    )
    tables = _heat_map(cells, measure), ultimates, factors
    return page(request, "reserves", *tables, chart=chart, method=method, as_of=as_of or ledger.today)
