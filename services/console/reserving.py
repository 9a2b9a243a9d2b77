"""The reserves pages."""

import io
from collections import defaultdict
from collections.abc import Callable, Sequence
from decimal import Decimal
from typing import Any, TypeVar, get_args

from fastapi import Request, Response

from compledger.events.errors import NotFound, Refused, UsageError
from compledger.projections.reports.reserving.claim_projections import LifeBenefit, Reimbursement
from compledger.projections.reports.reserving.reserves import RangedReserve, TriangleCell
from compledger.projections.reports.reserving.study import Backtest, Study
from compledger.rules.dates import months_later
from compledger.rules.reserving.assumptions import Method
from compledger.rules.reserving.triangle import Measure
from compledger.services.console.charts import brief_dollars, line_chart
from compledger.services.console.pages import href, page
from compledger.services.console.recent import recent_answer
from compledger.services.console.routing import router
from compledger.services.console.tables import Table
from compledger.services.ledger import Ledger
from compledger.services.ledger.reserving import date_or_number
from compledger.services.output.exhibits import write_study
from compledger.services.output.formats import columns_of
from compledger.services.web.downloads import XLSX, download
from compledger.services.web.parameters import AsOf, BookSegment, CurrentCaller, DateOrStudyNumber, Diagonals

ROUTERS = (whole_book,) = (router("viewer", whole_book=True),)

_T = TypeVar("_T")
_SHADES = 6
_YEARS_CHARTED = 8


def _heat_map(cells: Sequence[TriangleCell], measure: Measure) -> Table:
    """Shaded within each age, since that is where one year can be compared with another."""
    labels = {f"months_{age}": f"{age} months" for age in sorted({cell.age_months for cell in cells})}
    rows: dict[str, dict[str, Any]] = defaultdict(lambda: dict.fromkeys(labels, ""))
    known: dict[str, list[Decimal]] = defaultdict(list)
    for cell in cells:
        column = f"months_{cell.age_months}"
        rows[cell.origin] |= {"origin": cell.origin, column: cell.value}
        known[column] += [] if cell.value is None else [cell.value]

    def shade(row: dict[str, Any], column: str) -> str | None:
        if not isinstance(row[column], Decimal):
            return None
        low, high = min(known[column]), max(known[column])
        return f"heat-{round((row[column] - low) / (high - low) * (_SHADES - 1)) if high > low else 2}"

    note = "Net of recoveries. Darker is higher among the years of the same age."
    columns = " ".join(["origin", *labels])
    title = f"Cumulative {measure} losses"
    return Table("triangle", title, list(rows.values()), columns, "No claims.", note, labels, style=shade)


@whole_book.get("/reserves")
def reserves(
    request: Request, caller: CurrentCaller, of: BookSegment, method: Method = "paid-development", as_of: AsOf = None
) -> Response:
    ledger = caller.ledger
    measure: Measure = "incurred" if method.startswith("incurred") else "paid"
    try:
        cells, years = ledger.triangle(measure, as_of=as_of, of=of), ledger.reserves(method, as_of=as_of, of=of)
    except (Refused, UsageError) as error:
        return _page(request, "reserve_tabs", of, status=422, problems=[str(error)])
    lines = defaultdict(list)
    for cell in cells:
        lines[cell.origin].append((cell.age_months, cell.value))
    chart = line_chart(
        f"Cumulative {measure} losses of each origin, by age",
        dict(list(lines.items())[-_YEARS_CHARTED:]),
        lambda age: f"{age} mo",
        brief_dollars,
    )
    columns, note = "outstanding factor_to_ultimate ultimate ibnr unpaid", "Volume-weighted factors, with no tail."
    if years and isinstance(first := years[0], RangedReserve):
        columns = "ultimate unpaid standard_error low high"
        note += f" The 90% range of all that is unpaid is {first.total_low:,} to {first.total_high:,}."
    ultimates = Table(
        "ultimates",
        "Ultimates",
        years,
        f"origin age_months paid {columns}",
        "No claims.",
        note,
        labels={"age_months": "Age in months"},
        totals="paid outstanding ultimate ibnr unpaid",
    )
    factors = Table(
        "factors",
        "Age-to-age factors",
        ledger.development_factors(measure, as_of=as_of, of=of),
        "from_age_months to_age_months earlier later factor",
        labels={"from_age_months": "From month", "to_age_months": "To month"},
    )
    tables = _heat_map(cells, measure), ultimates, factors
    return _page(request, "reserves", of, *tables, chart=chart)


def _page(request: Request, template: str, about: object, *tables: Table, **context: Any) -> Response:
    methods = {name: name.replace("-", " ").capitalize() for name in get_args(Method)}
    as_of, text = request.query_params.get("as_of") or request.state.caller.ledger.today, str(about)
    return page(request, template, *tables, about=text[0].upper() + text[1:], methods=methods, as_of=as_of, **context)


def _slow_page(
    request: Request, about: object, compute: Callable[[Ledger], _T], shown: Callable[[_T], list[Table]], **context: Any
) -> Response:
    """Sorting, paging and downloading reuse the answer."""
    asked = sorted(
        (k, v) for k, v in request.query_params.items() if not k.endswith(("_sort", "_page", "download", "workbook"))
    )
    try:
        found = recent_answer(request, (request.url.path, *asked), compute, alone=True)
    except (Refused, UsageError, NotFound) as error:
        return _page(request, "reserve_tabs", about, status=422, problems=[str(error)], **context)
    if isinstance(study := found.value, Study):
        if "workbook" in request.query_params:
            write_study(study, book := io.BytesIO())
            return download(book.getvalue(), XLSX, f"reserve study {study.as_of}", "xlsx")
        about = (
            f"Study {study.number}, {study.name}: {study.about}, as of {study.as_of}" if study.number else study.about
        )
        context |= {"workbook": True, "warnings": study.warnings}
    tables = [] if found.value is None else shown(found.value)
    return _page(request, "reserve_tabs", about, *tables, answers=[found], **context)


def _exhibits(study: Study) -> list[Table]:
    totals = {"selected": "paid outstanding ultimate ibnr unpaid", "payout": "payments present_value"}
    return [
        Table(one.name, one.title, one.rows, " ".join(one.rows[0]), note=one.note, totals=totals.get(one.name, ""))
        for one in study.exhibits
    ]


@whole_book.get("/reserves/study")
def study(
    request: Request, caller: CurrentCaller, of: BookSegment, number: int | None = None, as_of: AsOf = None
) -> Response:
    links: dict[str, Any] = {"number": lambda row: href(request, "/reserves/study", number=row.number)}
    columns, none = "number name as_of about saved_by", "`compledger reserves study --save NAME` keeps one."
    saved = Table("saved", "Saved studies", caller.ledger.studies(), columns, none, links=links)

    def compute(ledger: Ledger) -> Study:
        return ledger.study(as_of=as_of, of=of) if number is None else ledger.saved_study(number)

    return _slow_page(request, of, compute, lambda found: [*_exhibits(found), saved])


@whole_book.get("/reserves/roll-forward")
def roll_forward(
    request: Request, caller: CurrentCaller, of: BookSegment, since: DateOrStudyNumber | None = None, as_of: AsOf = None
) -> Response:
    start = since or str(months_later(as_of or caller.ledger.today, -12))
    return _slow_page(
        request, of, lambda ledger: ledger.roll_forward(date_or_number(start), as_of, of=of), _exhibits, since=start
    )


@whole_book.get("/reserves/backtest")
def backtest(request: Request, of: BookSegment, diagonals: Diagonals = 3, as_of: AsOf = None) -> Response:
    title, note = (
        f"Payments of the last {diagonals} diagonals, as predicted before them",
        "The error is a share of the actual.",
    )
    return _slow_page(
        request,
        of,
        lambda ledger: ledger.backtest(diagonals, as_of=as_of, of=of),
        lambda rows: [Table("backtest", title, rows, " ".join(columns_of(Backtest)), note=note)],
    )


@whole_book.get("/reserves/claims")
def by_claim(request: Request, as_of: AsOf = None) -> Response:
    def shown(found: tuple[list[Reimbursement], list[LifeBenefit]]) -> list[Table]:
        valued_first = sorted(found[1], key=lambda one: one.present_value is None)
        return [
            Table("deductibles", "What deductible employers will owe", found[0], " ".join(columns_of(Reimbursement))),
            Table("life", "Open permanent total and death claims", valued_first, " ".join(columns_of(LifeBenefit))),
        ]

    return _slow_page(
        request, "The whole book", lambda one: (one.reimbursements(as_of=as_of), one.life_benefits(as_of=as_of)), shown
    )
