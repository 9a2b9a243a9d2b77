"""The pages of premium, programs, retro, a roster's check, and the book's rating."""

import re
from collections.abc import Sequence
from typing import Annotated, Any

from fastapi import Query, Request, Response

from compledger.events.errors import NotFound
from compledger.events.fields import Program
from compledger.projections.reports.pricing.book_analysis import (
    USUAL_AGE_MONTHS,
    Impact,
    LossRatio,
    Segmenting,
    impact_summary,
)
from compledger.projections.reports.pricing.premiums import PremiumSheet
from compledger.projections.reports.pricing.retro import Evaluation
from compledger.rules.plans.bundled import bundled_names
from compledger.services.console.pages import page
from compledger.services.console.policy import RequestedPolicy
from compledger.services.console.recent import recent_answer
from compledger.services.console.routing import router
from compledger.services.console.tables import Table
from compledger.services.ledger import Ledger
from compledger.services.web.parameters import (
    AgeMonths,
    AsOf,
    CurrentCaller,
    GroupId,
    OptionalGroupId,
    OptionalYear,
    PlanName,
    Year,
)

ROUTERS = viewing, whole_book = router("viewer"), router("viewer", whole_book=True)


def _retro_tables(found: Sequence[Evaluation]) -> list[Table]:
    rows = [vars(one) | {"working": one.working or "; ".join(one.problems)} for one in found]
    shares = [
        {"policy_year": one.policy_year, "evaluated_on": one.evaluated_on, "status": one.status, **vars(share)}
        for one in found
        for share in (one.members if one.group_id else ())
    ]
    note = "An adjustment is to date: an assessment, or below zero a refund. A projected one is not billed."
    columns = "policy_year evaluated_on status standard_premium limited_losses retro_premium adjustment working"
    by_member = "policy_year evaluated_on status policy_id standard_premium adjustment"
    return [
        Table("retro", "Retro evaluations", rows, columns, "None.", note, downloaded="kind group_id"),
        *(
            [Table("shares", "Shares of the group's adjustment", shares, by_member, sort="-evaluated_on")]
            if shares
            else []
        ),
    ]


@viewing.get("/policy/premium")
def premium(viewed: RequestedPolicy) -> Response:
    sheet = viewed.ledger.premium(viewed.policy_id, viewed.year, as_of=viewed.as_of)
    found = viewed.ledger.retro(viewed.policy_id, as_of=viewed.as_of)
    tables = premium_table(sheet), *(_retro_tables(found) if found else ())
    return viewed.page("premium", *tables, sheet=sheet, problems=sheet.problems, warnings=sheet.warnings)


@viewing.get("/policy/compare")
def compare(viewed: RequestedPolicy, group_id: OptionalGroupId) -> Response:
    try:
        options = viewed.ledger.compare(viewed.policy_id, viewed.year, as_of=viewed.as_of, group_id=group_id)
    except NotFound as error:
        return viewed.page("compare", best=None, current=None, problems=[str(error)])
    rows = [
        vars(one)
        | {"option": one.option + " (current)" * one.current, "reason": "; ".join([*one.reasons, *one.problems])}
        for one in options
    ]
    priced = [row for row in rows if row["available"] and row["total"] is not None]
    tables = [
        Table(
            "open",
            "Open to this employer",
            priced,
            "option em total average_cost best_cost worst_cost deadline",
            "No option can be priced.",
            "Each cost is premium and assessments, plus what a past year's claims would add to them or take off.",
            labels={"total": "Premium and assessments", "best_cost": "Best year", "worst_cost": "Worst year"},
            downloaded="premium best_year worst_year reason",
            per_page=50,
        ),
        Table(
            "closed", "Closed, or not priced", [row for row in rows if row not in priced], "option reason", per_page=50
        ),
    ]
    best = next((one for one in options if one.available and one.average_cost is not None), None)
    return viewed.page("compare", *tables, best=best, current=next((one for one in options if one.current), None))


@viewing.get("/group/retro")
def group_retro(request: Request, caller: CurrentCaller, group_id: GroupId, as_of: AsOf = None) -> Response:
    tables = _retro_tables(caller.ledger.retro(group_id=group_id, as_of=as_of))
    return page(request, "tables", *tables, title=f"Retro rating of {group_id}")


@viewing.get("/group/check")
def check_roster(
    request: Request,
    caller: CurrentCaller,
    group_id: GroupId,
    year: Year,
    members: Annotated[str | None, Query()] = None,
    program: Program | None = None,
    as_of: AsOf = None,
) -> Response:
    typed = [key for text in re.split(r"[\r\n\t]+", members or "") if (key := text.strip())]
    try:
        check = caller.roster_check(group_id, year, typed or None, program, as_of)
    except NotFound as error:
        return page(request, "roster_check", check=None, group_id=group_id, year=year, problems=[str(error)])
    rows = [vars(one) | {"reason": "; ".join(one.reasons)} for one in check.members]
    table = Table(
        "members",
        "Members",
        rows,
        "policy_id name eligible industry_group premium reason",
        links={"policy_id": lambda row: None},
        style=lambda row, column: "worse" if column == "eligible" and not row["eligible"] else None,
    )
    context: dict[str, Any] = {"check": check, "group_id": group_id, "year": year}
    return page(request, "roster_check", table, **context, problems=check.reasons, warnings=check.warnings)


@whole_book.get("/rating")
def rating(
    request: Request,
    caller: CurrentCaller,
    year: OptionalYear = None,
    by: Segmenting = "group",
    age_months: AgeMonths = USUAL_AGE_MONTHS,
    as_of: AsOf = None,
) -> Response:
    day = as_of or caller.ledger.today
    wanted = year or day.year - 3

    def compute(ledger: Ledger) -> list[LossRatio]:
        return ledger.loss_ratios(wanted, by=by, age_months=age_months, as_of=day)

    found = recent_answer(request, ("loss ratios", wanted, by, age_months, day), compute)
    columns = "segment rating policies claims incurred premium loss_ratio relativity"
    note = "Premium is before deductible credits, and losses before deductibles. Relativity is to non-group."
    title, labels = f"Loss ratios of {wanted}, at {age_months} months", {"relativity": "To non-group"}
    tables = [] if found.value is None else [Table("ratios", title, found.value, columns, "No premium.", note, labels)]
    return page(
        request, "rating", *tables, answers=[found], year=wanted, age=age_months, plans=_plan_names(caller.ledger)
    )


def _plan_names(ledger: Ledger) -> dict[str, str]:
    return {name: name for name in [*(plan.name for plan in ledger.plans()), *bundled_names()]}


@whole_book.get("/rating/impact")
def impact(
    request: Request,
    caller: CurrentCaller,
    before: PlanName,
    after: PlanName,
    year: OptionalYear = None,
    as_of: AsOf = None,
) -> Response:
    plans = caller.ledger.plan(before), caller.ledger.plan(after)

    def compute(ledger: Ledger) -> list[Impact]:
        return ledger.plan_impact(*plans, year, as_of=as_of)

    found, tables = recent_answer(request, ("impact", before, after, year, as_of), compute), []
    if found.value is not None:
        columns = "policy_id name group_id em_before em_after change premium_before premium_after difference"
        summary = "outcome policies premium_before premium_after difference"
        tables = [
            Table("summary", "Who gains and loses", impact_summary(found.value), summary, totals="policies"),
            Table("policies", "Each policy", found.value, columns, sort="-difference", downloaded="problems"),
        ]
    return page(request, "tables", *tables, answers=[found], title=f"From {before} to {after}")


def premium_table(sheet: PremiumSheet) -> Table:
    note = "Each figure is exact until it is shown, so a sum can differ by a cent from its rounded parts."
    title = f"Premium for {sheet.policy_year}, {sheet.status}"
    return Table(
        "premium", title, sheet.steps, "step working rule result", "; ".join(sheet.problems), note, per_page=50
    )
