"""The pages about triangles, reserves and studies."""

import io
from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence
from decimal import Decimal
from typing import Any, NamedTuple, TypeVar, get_args

from fastapi import Request, Response

from compledger.events.errors import NotFound, Refused, UsageError
from compledger.projections.reports.reserving.claim_projections import LifeBenefit, Reimbursement
from compledger.projections.reports.reserving.reserves import DevelopmentFactor, RangedReserve, Reserve, TriangleCell
from compledger.projections.reports.reserving.study import EXHIBIT_LOOKS, Backtest, Study
from compledger.rules.dates import months_later
from compledger.rules.reserving.assumptions import Method
from compledger.rules.reserving.triangle import Measure
from compledger.services.console.charts import Chart, Reading, brief_dollars, line_chart
from compledger.services.console.links import href
from compledger.services.console.pages import as_problem, page
from compledger.services.console.recent import recent_answer
from compledger.services.console.routing import router
from compledger.services.console.tables import Table
from compledger.services.ledger import Ledger
from compledger.services.ledger.reserving import SavedStudy, date_or_number
from compledger.services.output.exhibits import write_study
from compledger.services.web.downloads import XLSX, download
from compledger.services.web.parameters import (
    USUAL_DIAGONALS,
    USUAL_METHOD,
    AsOf,
    BookSegment,
    CurrentCaller,
    DateOrStudyNumber,
    Diagonals,
    ReserveMethod,
    StudyNumber,
)

whole_book = router("viewer", whole_book=True)
ROUTERS = [whole_book]

_Answer = TypeVar("_Answer")
# The stylesheet has heat-0 to heat-5.
_DARKEST_SHADE = 5
_MIDDLE_SHADE = 2
_ORIGINS_CHARTED = 8
_METHOD_CHOICES = {method: method.replace("-", " ").capitalize() for method in get_args(Method)}
_EXHIBIT_TOTALS = {"selected": "paid outstanding ultimate ibnr unpaid", "payout": "payments present_value"}
# The endings of the parameters that change how an answer is shown, and not what it is.
_DISPLAY_PARAMETERS = ("_sort", "_page", "download", "workbook")


@whole_book.get("/reserves")
def reserves(
    request: Request,
    caller: CurrentCaller,
    segment: BookSegment,
    method: ReserveMethod = USUAL_METHOD,
    as_of: AsOf = None,
) -> Response:
    ledger = caller.ledger
    measure: Measure = "incurred" if method.startswith("incurred") else "paid"
    try:
        cells = ledger.triangle(measure, as_of=as_of, of=segment)
        origins = ledger.reserves(method, as_of=as_of, of=segment)
    except (Refused, UsageError) as error:
        return _tabbed_page(request, "reserve_tabs", str(segment), status=422, problems=[as_problem(error)])
    factors = Table(
        name="factors",
        title="Age-to-age factors",
        rows=ledger.development_factors(measure, as_of=as_of, of=segment),
        row_type=DevelopmentFactor,
    )
    return _tabbed_page(
        request,
        "reserves",
        str(segment),
        _heat_map(cells, measure),
        _ultimates_table(origins),
        factors,
        chart=_development_chart(cells, measure),
    )


def _heat_map(cells: Sequence[TriangleCell], measure: Measure) -> Table:
    """The triangle, shaded within each age, since that is where one year can be compared with another."""
    ages = sorted({cell.age_months for cell in cells})
    labels = {f"months_{age}": f"{age} months" for age in ages}
    # An age that an origin has not reached is blank, where an unknown figure is a dash.
    row_of_origin: dict[str, dict[str, Any]] = defaultdict(lambda: dict.fromkeys(labels, ""))
    values_in_column: dict[str, list[Decimal]] = defaultdict(list)
    for cell in cells:
        column = f"months_{cell.age_months}"
        row_of_origin[cell.origin] |= {"origin": cell.origin, column: cell.value}
        if cell.value is not None:
            values_in_column[column].append(cell.value)

    def style(row: dict[str, Any], column: str) -> str | None:
        if not isinstance(row[column], Decimal):
            return None
        return f"heat-{_shade(row[column], values_in_column[column])}"

    return Table(
        name="triangle",
        title=f"Cumulative {measure} losses",
        rows=list(row_of_origin.values()),
        row_type=None,
        columns=" ".join(["origin", *labels]),
        empty="No claims.",
        note="Net of recoveries. Darker is higher among the years of the same age.",
        style=style,
    )


def _shade(value: Decimal, peers: Sequence[Decimal]) -> int:
    lowest = min(peers)
    highest = max(peers)
    if highest == lowest:
        return _MIDDLE_SHADE
    return round((value - lowest) / (highest - lowest) * _DARKEST_SHADE)


def _ultimates_table(origins: Sequence[Reserve]) -> Table:
    columns = "origin age_months paid outstanding factor_to_ultimate ultimate ibnr unpaid"
    note = "Volume-weighted factors, with no tail."
    # If a method gives ranges, every origin has one and carries the range of the total.
    first_origin = next(iter(origins), None)
    if isinstance(first_origin, RangedReserve):
        columns = "origin age_months paid ultimate unpaid standard_error low high"
        note += f" The 90% range of all that is unpaid is {first_origin.total_low:,} to {first_origin.total_high:,}."
    return Table(
        name="ultimates",
        title="Ultimates",
        rows=origins,
        row_type=RangedReserve,
        columns=columns,
        empty="No claims.",
        note=note,
        totals="paid outstanding ultimate ibnr unpaid",
    )


def _development_chart(cells: Sequence[TriangleCell], measure: Measure) -> Chart | None:
    readings_of_origin = defaultdict(list)
    for cell in cells:
        readings_of_origin[cell.origin].append(Reading(at=cell.age_months, value=cell.value))
    latest_origins = list(readings_of_origin)[-_ORIGINS_CHARTED:]
    return line_chart(
        f"Cumulative {measure} losses of each origin, by age",
        {origin: readings_of_origin[origin] for origin in latest_origins},
        x_label=lambda age: f"{age} mo",
        y_label=brief_dollars,
    )


@whole_book.get("/reserves/study")
def reserve_study(
    request: Request, caller: CurrentCaller, segment: BookSegment, number: StudyNumber = None, as_of: AsOf = None
) -> Response:
    saved_studies = Table(
        name="saved",
        title="Saved studies",
        rows=caller.ledger.studies(),
        row_type=SavedStudy,
        columns="number name as_of about saved_by",
        empty="`compledger reserves study --save NAME` keeps one.",
        links={"number": lambda saved: href(request, "/reserves/study", number=saved.number)},
    )

    def compute(ledger: Ledger) -> Study:
        if number is None:
            return ledger.study(as_of=as_of, of=segment)
        return ledger.saved_study(number)

    def tables_of(study: Study) -> list[Table]:
        return [*_exhibit_tables(study), saved_studies]

    return _slow_page(request, str(segment), compute, tables_of)


@whole_book.get("/reserves/roll-forward")
def roll_forward(
    request: Request,
    caller: CurrentCaller,
    segment: BookSegment,
    since: DateOrStudyNumber | None = None,
    as_of: AsOf = None,
) -> Response:
    start = since or str(months_later(as_of or caller.ledger.today, -12))

    def compute(ledger: Ledger) -> Study:
        return ledger.roll_forward(date_or_number(start), as_of, of=segment)

    return _slow_page(request, str(segment), compute, _exhibit_tables, since=start)


def _exhibit_tables(study: Study) -> list[Table]:
    return [
        Table(
            name=exhibit.name,
            title=exhibit.title,
            rows=exhibit.rows,
            row_type=None,
            columns=" ".join(exhibit.column_names),
            looks=EXHIBIT_LOOKS,
            note=exhibit.note,
            totals=_EXHIBIT_TOTALS.get(exhibit.name, ""),
        )
        for exhibit in study.exhibits
    ]


@whole_book.get("/reserves/backtest")
def backtest(
    request: Request, segment: BookSegment, diagonals: Diagonals = USUAL_DIAGONALS, as_of: AsOf = None
) -> Response:
    def compute(ledger: Ledger) -> list[Backtest]:
        return ledger.backtest(diagonals, as_of=as_of, of=segment)

    def tables_of(backtests: list[Backtest]) -> list[Table]:
        table = Table(
            name="backtest",
            title=f"Payments of the last {diagonals} diagonals, as predicted before them",
            rows=backtests,
            row_type=Backtest,
            note="The error is a share of the actual.",
        )
        return [table]

    return _slow_page(request, str(segment), compute, tables_of)


class _ClaimProjections(NamedTuple):
    reimbursements: list[Reimbursement]
    life_benefits: list[LifeBenefit]


@whole_book.get("/reserves/claims")
def claim_projections(request: Request, as_of: AsOf = None) -> Response:
    def compute(ledger: Ledger) -> _ClaimProjections:
        return _ClaimProjections(
            reimbursements=ledger.reimbursements(as_of=as_of),
            life_benefits=ledger.life_benefits(as_of=as_of),
        )

    return _slow_page(request, "The whole book", compute, _claim_projection_tables)


def _claim_projection_tables(projections: _ClaimProjections) -> list[Table]:
    deductibles = Table(
        name="deductibles",
        title="What deductible employers will owe",
        rows=projections.reimbursements,
        row_type=Reimbursement,
    )
    valued_first = sorted(projections.life_benefits, key=lambda benefit: benefit.present_value is None)
    life_benefits = Table(
        name="life",
        title="Open permanent total and death claims",
        rows=valued_first,
        row_type=LifeBenefit,
    )
    return [deductibles, life_benefits]


def _tabbed_page(request: Request, template: str, about: str, *tables: Table, **context: Any) -> Response:
    """A page under the reserves' tabs and their form. `about` says which part of the book it covers."""
    as_of = request.query_params.get("as_of") or request.state.caller.ledger.today
    capitalised = about[0].upper() + about[1:]
    return page(request, template, *tables, about=capitalised, method_choices=_METHOD_CHOICES, as_of=as_of, **context)


def _slow_page(
    request: Request,
    about: str,
    compute: Callable[[Ledger], _Answer],
    tables_of: Callable[[_Answer], list[Table]],
    **context: Any,
) -> Response:
    """A tabbed page whose answer is made in the background. A study can also be downloaded whole, as a workbook."""
    try:
        answer = recent_answer(request, _question(request), compute, alone=True)
    except (Refused, UsageError, NotFound) as error:
        return _tabbed_page(request, "reserve_tabs", about, status=422, problems=[as_problem(error)], **context)
    if isinstance(answer.value, Study):
        study = answer.value
        if "workbook" in request.query_params:
            return _study_workbook(study)
        about = _about_study(study)
        context |= {"has_workbook": True, "warnings": study.warnings}
    tables = [] if answer.value is None else tables_of(answer.value)
    return _tabbed_page(request, "reserve_tabs", about, *tables, answers=[answer], **context)


def _question(request: Request) -> Hashable:
    """What a request asks, less how to show it, so that sorting, paging and downloading reuse the answer."""
    terms = [(name, value) for name, value in request.query_params.items() if not name.endswith(_DISPLAY_PARAMETERS)]
    return request.url.path, *sorted(terms)


def _about_study(study: Study) -> str:
    if study.number:
        return f"Study {study.number}, {study.name}: {study.about}, as of {study.as_of}"
    return study.about


def _study_workbook(study: Study) -> Response:
    workbook = io.BytesIO()
    write_study(study, workbook)
    return download(workbook.getvalue(), XLSX, f"reserve study {study.as_of}", "xlsx")
