"""The pages of a policy's modifier, and of groups."""

from datetime import date
from typing import Any

from fastapi import Request, Response

from compledger.events.errors import NotFound, UsageError
from compledger.projections.reports.experience.worksheet import Worksheet
from compledger.services.console.charts import line_chart
from compledger.services.console.links import claim_link
from compledger.services.console.pages import href, page
from compledger.services.console.policy import RequestedPolicy
from compledger.services.console.pricing import premium_table
from compledger.services.console.routing import router
from compledger.services.console.tables import Table
from compledger.services.console.typed import typed_what_if
from compledger.services.web.parameters import AsOf, CurrentCaller, GroupId, OptionalYear, Since

ROUTERS = (viewing,) = (router("viewer"),)


_CLAIMS_ON_THE_FORM = 12


def _sheet_claims(sheet: Worksheet, title: str, **options: Any) -> Table:
    accident = "accident_id" * any(claim.accident_id for claim in sheet.claims)
    columns = f"claim_id injury_date {accident} incurred limited {'group_limited' * bool(sheet.group_id)} points cost"
    note = f"A point is 0.01 of EM. {sheet.cost_basis or ''}"
    return Table("claims", title, sheet.claims, columns, "No claims in the experience period.", note, **options)


@viewing.get("/policy")
def overview(viewed: RequestedPolicy) -> Response:
    sheet, ledger = viewed.worksheet(), viewed.ledger
    shown_years = sorted({viewed.year - 1, viewed.year, *(viewed.years if viewed.year in viewed.years else ())})
    sheets = {year: sheet if year == viewed.year else viewed.worksheet(year) for year in shown_years}
    before, points = sheets[viewed.year - 1], ledger.path(viewed.policy_id, viewed.year, as_of=viewed.as_of)
    marks = {
        f"{one.policy_year} published, {one.published_em}": one.published_em
        for one in (before, sheet)
        if one.published_em
    }
    # After the survey date the line would only run flat, unless a payroll report has been amended since.
    charted = points[:-1] if points[-1].as_of > sheet.survey_date and points[-1].em == points[-2].em else points
    chart = line_chart(
        f"The {viewed.year} EM as it stood at each month's end",
        {f"{viewed.year} EM": [(point.as_of.toordinal(), point.em) for point in charted]},
        lambda day: str(date.fromordinal(day)),
        lambda em: f"{em:.2f}",
        marks,
        include=1,
    )
    years = Table(
        "years",
        "Published against computed",
        list(sheets.values()),
        "policy_year status published_em em individual_em group_id",
        labels={"em": "Computed EM"},
        links={
            "policy_year": lambda row: href(viewed.request, "/policy", policy_id=viewed.policy_id, year=row.policy_year)
        },
    )
    return viewed.page(
        "policy",
        years,
        _sheet_claims(sheet, "Claims by cost", sort="-points", per_page=10),
        Table("path", "The chart's figures", points, "as_of em", per_page=30),
        sheet=sheet,
        before=before,
        chart=chart,
        problems=sheet.problems,
        warnings=sheet.warnings,
    )


def _steps(sheet: Worksheet) -> Table:
    return Table("steps", "The sum", sheet.steps, "step working rule result", "No plan covers this year.", per_page=50)


@viewing.get("/policy/worksheet")
def worksheet(viewed: RequestedPolicy) -> Response:
    sheet = viewed.worksheet()
    payroll = Table(
        "payroll",
        "Payroll",
        sheet.payroll,
        "year class_code description industry_group carried_on payroll expected_loss_rate expected_losses",
        "No payroll in the experience period.",
        "Lines are rounded, so their total can differ by cents from the exact one in the sum.",
        labels={"class_code": "Class", "industry_group": "Industry", "expected_loss_rate": "Rate per $100"},
        totals="payroll expected_losses",
        per_page=50,
    )
    claims = _sheet_claims(
        sheet, f"Claims, valued on {sheet.valued_on}", totals="incurred limited group_limited", per_page=50
    )
    return viewed.page(
        "worksheet",
        payroll,
        claims,
        _steps(sheet),
        premium_table(sheet.premium),
        sheet=sheet,
        problems=sheet.problems,
        warnings=sheet.warnings,
    )


@viewing.get("/policy/why")
def why(viewed: RequestedPolicy, since: Since = None) -> Response:
    change = viewed.ledger.change(viewed.policy_id, viewed.year, as_of=viewed.as_of, since=since)
    parts = Table(
        "parts",
        "What moved it",
        change.parts,
        "cause description points",
        "Nothing changed." if change.change is not None else "An incomplete EM cannot be compared.",
        labels={"description": "What happened"},
        links={"cause": lambda part: part.claim_id and claim_link(viewed.request, part.claim_id)},
        totals="points",
        downloaded="claim_id",
    )
    return viewed.page("why", parts, change=change, problems=change.problems, warnings=change.warnings)


@viewing.get("/policy/what-if")
def what_if(viewed: RequestedPolicy) -> Response:
    actual, sheet, errors = viewed.worksheet(), None, []
    try:
        if supposed := typed_what_if(viewed.request):
            viewed.caller.check_what_if(supposed)
            sheet = viewed.worksheet(what_if=supposed)
    except (UsageError, NotFound) as error:
        errors.append(str(error))
    return viewed.page(
        "what_if",
        *([_steps(sheet)] if sheet else []),
        status=422 if errors else 200,
        actual=actual,
        sheet=sheet,
        largest=sorted(actual.claims, key=lambda claim: -claim.incurred)[:_CLAIMS_ON_THE_FORM],
        classes={line.class_code: line.description for line in actual.payroll},
        problems=[*errors, *(sheet or actual).problems],
    )


@viewing.get("/policy/forecast")
def forecast(viewed: RequestedPolicy) -> Response:
    years = viewed.ledger.forecast(viewed.policy_id, as_of=viewed.as_of)
    table = Table(
        "forecast",
        "The next three policy years",
        years,
        "policy_year status group_id published_em em_so_far em_with_no_new_claims em",
        note="The EM so far counts only payroll and claims up to the as-of date. The forecast fills in the rest.",
        labels={"em": "Forecast EM"},
        downloaded="assumptions problems warnings",
    )
    return viewed.page("forecast", table, years=years)


@viewing.get("/groups")
def groups(request: Request, caller: CurrentCaller) -> Response:
    latest = list({one.group_id: one for one in caller.ledger.groups()}.values())
    columns, labels = "group_id name sponsor program policy_year", {"policy_year": "Last roster"}
    links = {"group_id": lambda row: href(request, "/group", group_id=row.group_id)}
    table = Table("groups", "All groups", latest, columns, "No roster has been filed.", labels=labels, links=links)
    return page(request, "tables", table, title="Groups")


@viewing.get("/group")
def group(
    request: Request, caller: CurrentCaller, group_id: GroupId, year: OptionalYear = None, as_of: AsOf = None
) -> Response:
    report = caller.ledger.group(group_id, year, as_of=as_of)
    odd = "standing" * any(member.standing != "member" for member in report.members)
    effects = "group_em_without points em_outside better_outside" if report.program == "experience" else "em"
    table = Table(
        "members",
        "Members",
        report.members,
        f"policy_id name {odd} expected_losses limited_losses {effects}",
        "The roster is empty.",
        "A member's points are what it adds to the group EM, in hundredths: below zero, it helps the group."
        * (report.program == "experience"),
        labels={"group_em_without": "Group EM without it"},
        style=lambda row, column: "worse" if column == "better_outside" and row.better_outside else None,
        sort="-points" if report.program == "experience" else None,
    )
    years = [one.policy_year for one in caller.ledger.groups(group_id)]
    return page(request, "group", table, group=report, years=years, problems=report.problems, warnings=report.warnings)
