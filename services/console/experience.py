"""The pages about experience modifiers: a policy's, with its working and its future, and a group's."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import date

from fastapi import Request, Response

from compledger.events.errors import NotFound, UsageError
from compledger.projections.reports.experience.changes import ChangePart
from compledger.projections.reports.experience.forecast import FORECAST_COLUMNS, Forecast
from compledger.projections.reports.experience.forecast_backtest import SCORES_EXPLAINED, ForecastScore
from compledger.projections.reports.experience.groups import GroupReport, GroupYear, Member
from compledger.projections.reports.experience.path import PathPoint
from compledger.projections.reports.experience.worksheet import ClaimLine, PayrollLine, Worksheet, claim_fields_shown
from compledger.rules.steps import Step
from compledger.services.console.charts import Chart, Reading, line_chart
from compledger.services.console.links import claim_link, href
from compledger.services.console.pages import as_problem, page
from compledger.services.console.policy import RequestedPolicy, ViewedPolicy
from compledger.services.console.pricing import premium_table
from compledger.services.console.recent import recent_answer
from compledger.services.console.routing import router
from compledger.services.console.tables import Table
from compledger.services.console.typed import typed_what_if
from compledger.services.web.parameters import AsOf, CurrentCaller, GroupId, OptionalYear, Since

viewing = router("viewer")
whole_book = router("viewer", whole_book=True)
ROUTERS = [viewing, whole_book]

_CLAIMS_ON_THE_FORM = 12


@viewing.get("/policy")
def overview(viewed: RequestedPolicy) -> Response:
    sheets = _sheets_by_year(viewed)
    sheet = sheets[viewed.year]
    year_before = sheets[viewed.year - 1]
    points = viewed.ledger.path(viewed.policy_id, viewed.year, as_of=viewed.as_of)

    def year_link(row: Worksheet) -> str:
        return href(viewed.request, "/policy", policy_id=viewed.policy_id, year=row.policy_year)

    years = Table(
        name="years",
        title="Published against computed",
        rows=[sheets[year] for year in sorted(sheets)],
        row_type=Worksheet,
        columns="policy_year status published_em em individual_em group_id",
        labels={"em": "Computed EM"},
        links={"policy_year": year_link},
    )
    claims = replace(_claims_table(sheet, "Claims by cost"), sort="-points", per_page=10)
    path = Table(name="path", title="The chart's figures", rows=points, row_type=PathPoint, downloaded="", per_page=30)
    return viewed.page(
        "policy",
        years,
        claims,
        path,
        sheet=sheet,
        year_before=year_before,
        chart=_path_chart(points, sheet, year_before),
        problems=sheet.problems,
        warnings=sheet.warnings,
    )


def _sheets_by_year(viewed: ViewedPolicy) -> dict[int, Worksheet]:
    """The worksheets of the viewed year and the one before, and of all the current years if it is one of them."""
    sheets = {viewed.year: viewed.worksheet()}
    other_years = {viewed.year - 1}
    if viewed.year in viewed.years:
        other_years.update(year for year in viewed.years if year != viewed.year)
    for year in sorted(other_years):
        sheets[year] = viewed.worksheet(year)
    return sheets


def _path_chart(points: Sequence[PathPoint], sheet: Worksheet, year_before: Worksheet) -> Chart | None:
    """The EM at each month's end, against the EMs that were published for that year and the one before."""
    published_ems = {
        f"{rated.policy_year} published, {rated.published_em}": rated.published_em
        for rated in (year_before, sheet)
        if rated.published_em
    }
    *earlier_points, last_point = points
    # After the survey date the line would only run flat, unless a payroll report has been amended since.
    if last_point.as_of > sheet.survey_date and last_point.em == earlier_points[-1].em:
        points = earlier_points
    readings = [Reading(at=point.as_of.toordinal(), value=point.em) for point in points]
    return line_chart(
        f"The {sheet.policy_year} EM as it stood at each month's end",
        {f"{sheet.policy_year} EM": readings},
        x_label=lambda ordinal: str(date.fromordinal(ordinal)),
        y_label=lambda em: f"{em:.2f}",
        levels=published_ems,
        baseline=1,
    )


def _claims_table(sheet: Worksheet, title: str) -> Table:
    return Table(
        name="claims",
        title=title,
        rows=sheet.claims,
        row_type=ClaimLine,
        columns=" ".join(claim_fields_shown(sheet)),
        empty="No claims in the experience period.",
        note=f"A point is 0.01 of EM. {sheet.cost_basis or ''}",
    )


def _steps_table(sheet: Worksheet) -> Table:
    return Table(
        name="steps",
        title="The sum",
        rows=sheet.steps,
        row_type=Step,
        columns="step working rule result",
        empty="No plan covers this year.",
        per_page=50,
    )


@viewing.get("/policy/worksheet")
def worksheet(viewed: RequestedPolicy) -> Response:
    sheet = viewed.worksheet()
    payroll = Table(
        name="payroll",
        title="Payroll",
        rows=sheet.payroll,
        row_type=PayrollLine,
        empty="No payroll in the experience period.",
        note="Lines are rounded, so their total can differ by cents from the exact one in the sum.",
        totals="payroll expected_losses",
        per_page=50,
    )
    claims = replace(
        _claims_table(sheet, f"Claims, valued on {sheet.valued_on}"),
        totals="incurred limited group_limited",
        per_page=50,
    )
    return viewed.page(
        "worksheet",
        payroll,
        claims,
        _steps_table(sheet),
        premium_table(sheet.premium),
        sheet=sheet,
        problems=sheet.problems,
        warnings=sheet.warnings,
    )


@viewing.get("/policy/why")
def why(viewed: RequestedPolicy, since: Since = None) -> Response:
    change = viewed.ledger.change(viewed.policy_id, viewed.year, as_of=viewed.as_of, since=since)
    parts = Table(
        name="parts",
        title="What moved it",
        rows=change.parts,
        row_type=ChangePart,
        empty="An incomplete EM cannot be compared." if change.change is None else "Nothing changed.",
        links={"cause": lambda part: claim_link(viewed.request, part.claim_id)},
        totals="points",
    )
    return viewed.page("why", parts, change=change, problems=change.problems, warnings=change.warnings)


@viewing.get("/policy/what-if")
def what_if(viewed: RequestedPolicy) -> Response:
    actual = viewed.worksheet()
    supposed = None
    mistakes = []
    try:
        if suppositions := typed_what_if(viewed.request):
            viewed.caller.check_what_if(suppositions)
            supposed = viewed.worksheet(what_if=suppositions)
    except (UsageError, NotFound) as error:
        mistakes.append(as_problem(error))

    tables = [] if supposed is None else [_steps_table(supposed)]
    shown_sheet = supposed or actual
    largest_first = sorted(actual.claims, key=lambda claim: -claim.incurred)
    return viewed.page(
        "what_if",
        *tables,
        status=422 if mistakes else 200,
        actual=actual,
        supposed=supposed,
        largest_claims=largest_first[:_CLAIMS_ON_THE_FORM],
        class_codes=list(dict.fromkeys(line.class_code for line in actual.payroll)),
        problems=[*mistakes, *shown_sheet.problems],
    )


@viewing.get("/policy/forecast")
def forecast(viewed: RequestedPolicy) -> Response:
    years = viewed.ledger.forecast(viewed.policy_id, as_of=viewed.as_of)
    table = Table(
        name="forecast",
        title="The next three policy years",
        rows=years,
        row_type=Forecast,
        columns=" ".join(FORECAST_COLUMNS),
        note=(
            "The likely EM and its range are drawn from this book's own claims. The EM so far counts only payroll and "
            "claims up to the as-of date, and the EM at plan rates fills in the rest as the plan expects."
        ),
        downloaded="assumptions problems warnings",
    )
    return viewed.page("forecast", table, years=years)


@whole_book.get("/rating/backtest")
def forecast_backtest(request: Request, caller: CurrentCaller, as_of: AsOf = None) -> Response:
    day = as_of or caller.ledger.today
    scores = recent_answer(
        request, ("forecast backtest", day), lambda ledger: ledger.forecast_backtest(as_of=day), alone=True
    )
    tables = []
    if scores.value is not None:
        table = Table(
            name="scores",
            title="By months before the survey date",
            rows=scores.value,
            row_type=ForecastScore,
            note=SCORES_EXPLAINED,
            per_page=50,
        )
        tables.append(table)
    return page(request, "tables", *tables, answers=[scores], title="How forecasts have done", as_of=day)


@viewing.get("/groups")
def groups(request: Request, caller: CurrentCaller) -> Response:
    # A group's years come in order, so its last replaces the others.
    last_rosters = {roster.group_id: roster for roster in caller.ledger.groups()}
    table = Table(
        name="groups",
        title="All groups",
        rows=list(last_rosters.values()),
        row_type=GroupYear,
        columns="group_id name sponsor program policy_year",
        empty="No roster has been filed.",
        labels={"policy_year": "Last roster"},
        links={"group_id": lambda roster: href(request, "/group", group_id=roster.group_id)},
    )
    return page(request, "tables", table, title="Groups")


@viewing.get("/group")
def group(
    request: Request, caller: CurrentCaller, group_id: GroupId, year: OptionalYear = None, as_of: AsOf = None
) -> Response:
    report = caller.ledger.group(group_id, year, as_of=as_of)
    years = [roster.policy_year for roster in caller.ledger.groups(group_id)]
    return page(
        request,
        "group",
        _members_table(report),
        group=report,
        years=years,
        problems=report.problems,
        warnings=report.warnings,
    )


def _members_table(report: GroupReport) -> Table:
    columns = "policy_id name"
    # This field says why a listed policy does not count as a member, so it is shown only if there is such a policy.
    if any(member.standing != "member" for member in report.members):
        columns += " standing"
    columns += " expected_losses limited_losses"
    if report.program == "experience":
        columns += " group_em_without points em_outside better_outside"
        note = "A member's points are what it adds to the group EM, in hundredths: below zero, it helps the group."
        sort = "-points"
    else:
        columns += " em"
        note = None
        sort = None
    return Table(
        name="members",
        title="Members",
        rows=report.members,
        row_type=Member,
        columns=columns,
        empty="The roster is empty.",
        note=note,
        style=_member_style,
        sort=sort,
    )


def _member_style(member: Member, column: str) -> str | None:
    if column == "better_outside" and member.better_outside:
        return "worse"
    return None
