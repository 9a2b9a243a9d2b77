"""A policy's pages."""

from datetime import date
from typing import Annotated, Any

from fastapi import Depends, Request, Response

from compledger.events.errors import NotFound, UsageError
from compledger.projections.processing.ratings import tracked_periods
from compledger.projections.reports.experience.what_if import WhatIf
from compledger.projections.reports.experience.worksheet import Worksheet
from compledger.projections.reports.pricing.premiums import PremiumSheet
from compledger.services.console.book import events_table
from compledger.services.console.charts import line_chart
from compledger.services.console.pages import claim_link, href, page
from compledger.services.console.routing import router
from compledger.services.console.tables import Table
from compledger.services.files.small_tables import plain_number
from compledger.services.web.parameters import AnyYear, Asker, AsOf, PolicyId, Since

ROUTERS = (viewing,) = (router("viewer"),)

_CLAIMS_ON_THE_FORM = 12


class _Subject:
    """The policy, year and date that a page is about."""

    def __init__(
        self, request: Request, caller: Asker, policy_id: PolicyId, year: AnyYear = None, as_of: AsOf = None
    ) -> None:
        self.request, self.caller, self.ledger, self.id = request, caller, caller.ledger, policy_id
        self.policy, self.as_of = self.ledger.policy(policy_id), as_of or self.ledger.today
        self.years = list(tracked_periods(self.policy.employer_type, self.as_of))
        self.year = year or self.years[-1]

    def worksheet(self, year: int | None = None, what_if: WhatIf | None = None) -> Worksheet:
        return self.ledger.worksheet(self.id, year or self.year, as_of=self.as_of, what_if=what_if)

    def page(self, template: str, *tables: Table, **context: Any) -> Response:
        return page(self.request, template, *tables, subject=self, **context)


Subject = Annotated[_Subject, Depends()]


def _sheet_claims(sheet: Worksheet, title: str, **options: Any) -> Table:
    accident = "accident_id" * any(claim.accident_id for claim in sheet.claims)
    columns = f"claim_id injury_date {accident} incurred limited {'group_limited' * bool(sheet.group_id)} points cost"
    note = f"A point is 0.01 of EM. {sheet.cost_basis or ''}"
    return Table("claims", title, sheet.claims, columns, "No claims in the experience period.", note, **options)


@viewing.get("/policy")
def overview(subject: Subject) -> Response:
    sheet, ledger = subject.worksheet(), subject.ledger
    shown_years = sorted({subject.year - 1, subject.year, *(subject.years if subject.year in subject.years else ())})
    sheets = {year: sheet if year == subject.year else subject.worksheet(year) for year in shown_years}
    before, points = sheets[subject.year - 1], ledger.path(subject.id, subject.year, as_of=subject.as_of)
    marks = {
        f"{one.policy_year} published, {one.published_em}": one.published_em
        for one in (before, sheet)
        if one.published_em
    }
    # After the survey date the line would only run flat, unless a payroll report has been amended since.
    charted = points[:-1] if points[-1].as_of > sheet.survey_date and points[-1].em == points[-2].em else points
    chart = line_chart(
        f"The {subject.year} EM as it stood at each month's end",
        {f"{subject.year} EM": [(point.as_of.toordinal(), point.em) for point in charted]},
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
        links={"policy_year": lambda row: href(subject.request, "/policy", policy_id=subject.id, year=row.policy_year)},
    )
    return subject.page(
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


def premium_table(sheet: PremiumSheet) -> Table:
    note = "Each figure is exact until it is shown, so a sum can differ by a cent from its rounded parts."
    title = f"Premium for {sheet.policy_year}, {sheet.status}"
    return Table(
        "premium", title, sheet.steps, "step working rule result", "; ".join(sheet.problems), note, per_page=50
    )


@viewing.get("/policy/worksheet")
def worksheet(subject: Subject) -> Response:
    sheet = subject.worksheet()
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
    return subject.page(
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
def why(subject: Subject, since: Since = None) -> Response:
    change = subject.ledger.change(subject.id, subject.year, as_of=subject.as_of, since=since)
    parts = Table(
        "parts",
        "What moved it",
        change.parts,
        "cause description points",
        "Nothing changed." if change.change is not None else "An incomplete EM cannot be compared.",
        labels={"description": "What happened"},
        links={"cause": lambda part: part.claim_id and claim_link(subject.request, part.claim_id)},
        totals="points",
        downloaded="claim_id",
    )
    return subject.page("why", parts, change=change, problems=change.problems, warnings=change.warnings)


def _typed(request: Request, name: str) -> str | None:
    """People type $12,500."""
    text = request.query_params.get(name, "").strip()
    return plain_number(text.removeprefix("+").removesuffix("%")) if text else None


def _supposed(request: Request) -> WhatIf:
    asked = request.query_params

    def by_id(prefix: str) -> dict[str, str]:
        typed = ((name, _typed(request, name)) for name in asked if name.startswith(prefix))
        return {name.removeprefix(prefix): amount for name, amount in typed if amount is not None}

    values, without = by_id("value:"), asked.getlist("without_claim")
    if other := asked.get("other_claim"):
        if (value := _typed(request, "other_value")) is None:
            without.append(other)
        else:
            values[other] = value
    elif "other_value" in asked:
        raise UsageError("Give the id of the claim whose value you changed")
    return WhatIf.of(
        without_claims=without,
        claim_values=values,
        new_claims=list(by_id("new:").values()),
        payroll_percent=_typed(request, "payroll_percent"),
        payroll=by_id("payroll:"),
        join_group=asked.get("join_group"),
        leave_group="leave_group" in asked,
    )


@viewing.get("/policy/what-if")
def what_if(subject: Subject) -> Response:
    actual, sheet, errors = subject.worksheet(), None, []
    try:
        if supposed := _supposed(subject.request):
            subject.caller.check_what_if(supposed)
            sheet = subject.worksheet(what_if=supposed)
    except (UsageError, NotFound) as error:
        errors.append(str(error))
    return subject.page(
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
def forecast(subject: Subject) -> Response:
    years = subject.ledger.forecast(subject.id, as_of=subject.as_of)
    table = Table(
        "forecast",
        "The next three policy years",
        years,
        "policy_year status group_id published_em em_so_far em_with_no_new_claims em",
        note="The EM so far counts only payroll and claims up to the as-of date. The forecast fills in the rest.",
        labels={"em": "Forecast EM"},
        downloaded="assumptions problems warnings",
    )
    return subject.page("forecast", table, years=years)


@viewing.get("/policy/claims")
def claims(subject: Subject) -> Response:
    table = Table(
        "claims",
        f"Loss run on {subject.as_of}",
        subject.ledger.claims(subject.id, as_of=subject.as_of),
        "claim_id injury_date kind status paid recovered outstanding incurred",
        "No claims.",
        totals="paid recovered outstanding incurred",
        downloaded="expense_paid expense_outstanding policy_id",
        sort="-incurred",
    )
    return subject.page("policy_tables", table)


@viewing.get("/policy/deductible")
def deductible(subject: Subject) -> Response:
    request, account = subject.request, subject.ledger.statement(subject.id, as_of=subject.as_of)
    columns = "policy_year per_claim limit owed carried_over billed unbilled left_before_stop_loss"
    tables, errors = [Table("use", "Deductible use", account.deductibles, columns, "No deductible is elected.")], []
    if (per_claim := _typed(request, "per_claim")) is not None:
        stop_loss, limit = "stop_loss" in request.query_params, _typed(request, "aggregate_limit")
        try:
            years = subject.ledger.what_if_deductible(
                subject.id, per_claim, stop_loss=stop_loss, aggregate_limit=limit, as_of=subject.as_of
            )
        except UsageError as error:
            errors.append(str(error))
        else:
            columns = "policy_year claims net_paid per_claim owed what_if_limit what_if_owed difference"
            labels = {"what_if_limit": "Limit on these terms", "what_if_owed": "Owed on these terms"}
            totals = "claims net_paid owed what_if_owed difference"
            tables.append(Table("other", "Past claims", years, columns, "No claims.", labels=labels, totals=totals))
    return subject.page("deductible", *tables, status=422 if errors else 200, account=account, problems=errors)


@viewing.get("/policy/statement")
def statement(subject: Subject) -> Response:
    account = subject.ledger.statement(subject.id, as_of=subject.as_of)
    columns = "number month invoice_date due_on amount unpaid days_overdue"
    return subject.page(
        "statement",
        Table("invoices", "Invoices", account.invoices, columns, totals="amount unpaid", sort="-month"),
        Table("remittances", "Remittances", account.remittances, "remittance_id received_on invoice_number amount"),
        account=account,
    )


@viewing.get("/policy/events")
def events(subject: Subject) -> Response:
    return subject.page("policy_tables", events_table(subject.caller.events(policy_id=subject.id)))
