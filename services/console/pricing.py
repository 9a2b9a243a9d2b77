"""The pages about premium and the rating programs: a policy's, a group's, and the book's."""

import re
from collections.abc import Sequence
from typing import Any

from fastapi import Request, Response

from compledger.events.codes import Code
from compledger.events.errors import NotFound
from compledger.events.marks import Look
from compledger.events.notices import Notice
from compledger.projections.reports.pricing.compare import Option
from compledger.projections.reports.pricing.loss_ratios import USUAL_AGE_MONTHS, LossRatio
from compledger.projections.reports.pricing.plan_impact import Impact, Outcome, impact_summary
from compledger.projections.reports.pricing.premiums import PremiumSheet
from compledger.projections.reports.pricing.retro import Evaluation
from compledger.projections.reports.pricing.roster_check import Candidate
from compledger.rules.plans.bundled import bundled_names
from compledger.rules.steps import Step
from compledger.services.console.pages import as_problem, page
from compledger.services.console.policy import RequestedPolicy
from compledger.services.console.recent import recent_answer
from compledger.services.console.routing import router
from compledger.services.console.tables import Table, cell_text, no_link
from compledger.services.ledger import Ledger
from compledger.services.output.headline import headlines
from compledger.services.web.parameters import (
    AgeMonths,
    AsOf,
    CurrentCaller,
    GroupId,
    GroupProgram,
    OptionalGroupId,
    OptionalYear,
    PlanName,
    SegmentedBy,
    TypedMembers,
    Year,
)

viewing = router("viewer")
whole_book = router("viewer", whole_book=True)
ROUTERS = [viewing, whole_book]

# Loss ratios default to a year this far back, so that it has reached the usual age.
_YEARS_TO_MATURE = 3
_SHOWN_ABOVE_OPTIONS = (Code.INVOICES_OVERDUE, Code.STOP_LOSS_REACHED)


@viewing.get("/policy/premium")
def premium(viewed: RequestedPolicy) -> Response:
    sheet = viewed.ledger.premium(viewed.policy_id, viewed.year, as_of=viewed.as_of)
    evaluations = viewed.ledger.retro(viewed.policy_id, as_of=viewed.as_of)
    tables = [premium_table(sheet)]
    if evaluations:
        tables += _retro_tables(evaluations)
    return viewed.page("premium", *tables, sheet=sheet, problems=sheet.problems, warnings=sheet.warnings)


def premium_table(sheet: PremiumSheet) -> Table:
    return Table(
        name="premium",
        title=f"Premium for {sheet.policy_year}, {sheet.status}",
        rows=sheet.steps,
        row_type=Step,
        columns="step working rule result",
        empty="; ".join(sheet.problems),
        note="Each figure is exact until it is shown, so a sum can differ by a cent from its rounded parts.",
        per_page=50,
    )


@viewing.get("/group/retro")
def group_retro(request: Request, caller: CurrentCaller, group_id: GroupId, as_of: AsOf = None) -> Response:
    evaluations = caller.ledger.retro(group_id=group_id, as_of=as_of)
    return page(request, "tables", *_retro_tables(evaluations), title=f"Retro rating of {group_id}")


def _retro_tables(evaluations: Sequence[Evaluation]) -> list[Table]:
    """The evaluations, and each member's share of those that are a group's."""
    evaluation_rows = []
    share_rows = []
    for evaluation in evaluations:
        working = evaluation.working or "; ".join(evaluation.problems)
        evaluation_rows.append(vars(evaluation) | {"working": working})
        if evaluation.group_id:
            occasion = {
                "policy_year": evaluation.policy_year,
                "evaluated_on": evaluation.evaluated_on,
                "status": evaluation.status,
            }
            share_rows += [occasion | vars(share) for share in evaluation.members]

    evaluations_table = Table(
        name="retro",
        title="Retro evaluations",
        rows=evaluation_rows,
        row_type=Evaluation,
        columns="policy_year evaluated_on status standard_premium limited_losses retro_premium adjustment working",
        note="An adjustment is to date: an assessment, or below zero a refund. A projected one is not billed.",
        downloaded="kind group_id",
    )
    if not share_rows:
        return [evaluations_table]
    shares_table = Table(
        name="shares",
        title="Shares of the group's adjustment",
        rows=share_rows,
        row_type=Evaluation,
        columns="policy_year evaluated_on status policy_id standard_premium adjustment",
        sort="-evaluated_on",
    )
    return [evaluations_table, shares_table]


@viewing.get("/policy/compare")
def compare(viewed: RequestedPolicy, group_id: OptionalGroupId) -> Response:
    try:
        options = viewed.ledger.compare(viewed.policy_id, viewed.year, as_of=viewed.as_of, group_id=group_id)
    except NotFound as error:
        return viewed.page("compare", headlines=[], cautions=[], problems=[as_problem(error)])
    notices = (warning for warning in viewed.caller.warnings if isinstance(warning, Notice))
    cautions = [notice for notice in notices if notice.code in _SHOWN_ABOVE_OPTIONS]
    return viewed.page("compare", *_option_tables(options), headlines=headlines(options), cautions=cautions)


def _option_tables(options: Sequence[Option]) -> list[Table]:
    open_rows = []
    closed_rows = []
    for option in options:
        if option.available and option.total is not None:
            open_rows.append(_option_row(option))
        else:
            closed_rows.append(_option_row(option))
    open_table = Table(
        name="open",
        title="Open to this employer",
        rows=open_rows,
        row_type=Option,
        columns="option em total average_cost best_cost worst_cost maximum_cost deadline",
        empty="No option can be priced.",
        note=(
            "Each cost is premium and assessments, plus what a past year's claims would add to them or take off. "
            "A year to come can be worse than any past one, up to the most that the option could cost."
        ),
        if_blank={"maximum_cost": lambda row: cell_text(row["limited_by"], Look.WORD)},
        downloaded="premium best_year worst_year reason limited_by",
        per_page=50,
    )
    closed_table = Table(
        name="closed",
        title="Closed, or not priced",
        rows=closed_rows,
        row_type=Option,
        columns="option reason",
        looks={"reason": Look.PROSE},
        per_page=50,
    )
    return [open_table, closed_table]


def _option_row(option: Option) -> dict[str, Any]:
    name = f"{option.option} (current)" if option.current else option.option
    reason = "; ".join([*option.reasons, *option.problems])
    return vars(option) | {"option": name, "reason": reason}


@viewing.get("/group/check")
def check_roster(
    request: Request,
    caller: CurrentCaller,
    group_id: GroupId,
    year: Year,
    members: TypedMembers = None,
    program: GroupProgram = None,
    as_of: AsOf = None,
) -> Response:
    try:
        check = caller.roster_check(group_id, year, _policy_ids(members), program, as_of)
    except NotFound as error:
        return page(request, "roster_check", check=None, group_id=group_id, year=year, problems=[as_problem(error)])
    table = Table(
        name="members",
        title="Members",
        rows=[vars(member) | {"reason": "; ".join(member.reasons)} for member in check.members],
        row_type=Candidate,
        columns="policy_id name eligible industry_group premium reason",
        looks={"reason": Look.PROSE},
        links={"policy_id": no_link},
        style=_eligibility_style,
    )
    return page(
        request,
        "roster_check",
        table,
        check=check,
        group_id=group_id,
        year=year,
        problems=check.reasons,
        warnings=check.warnings,
    )


def _policy_ids(typed_members: str | None) -> list[str] | None:
    """The ids that were typed, or pasted from a spreadsheet. With none, it is the filed roster that is checked."""
    entries = re.split(r"[\r\n\t]+", typed_members or "")
    policy_ids = [entry.strip() for entry in entries if entry.strip()]
    return policy_ids or None


def _eligibility_style(row: dict[str, Any], column: str) -> str | None:
    if column == "eligible" and not row["eligible"]:
        return "worse"
    return None


@whole_book.get("/rating")
def rating(
    request: Request,
    caller: CurrentCaller,
    year: OptionalYear = None,
    by: SegmentedBy = "group",
    age_months: AgeMonths = USUAL_AGE_MONTHS,
    as_of: AsOf = None,
) -> Response:
    day = as_of or caller.ledger.today
    policy_year = year or day.year - _YEARS_TO_MATURE

    def compute(ledger: Ledger) -> list[LossRatio]:
        return ledger.loss_ratios(policy_year, by=by, age_months=age_months, as_of=day)

    ratios = recent_answer(request, ("loss ratios", policy_year, by, age_months, day), compute)
    tables = []
    if ratios.value is not None:
        table = Table(
            name="ratios",
            title=f"Loss ratios of {policy_year}, at {age_months} months",
            rows=ratios.value,
            row_type=LossRatio,
            columns="segment rating policies claims incurred premium loss_ratio relativity",
            empty="No premium.",
            note="Premium is before deductible credits, and losses before deductibles. Relativity is to non-group.",
        )
        tables.append(table)
    return page(
        request,
        "rating",
        *tables,
        answers=[ratios],
        year=policy_year,
        age_months=age_months,
        impact_year=policy_year + _YEARS_TO_MATURE,
        plan_choices=_plan_choices(caller.ledger),
    )


def _plan_choices(ledger: Ledger) -> dict[str, str]:
    """The plans in force and then the other built-in ones, each labelled with its own name."""
    names = [plan.name for plan in ledger.plans()]
    names += bundled_names()
    return {name: name for name in names}


@whole_book.get("/rating/impact")
def impact(
    request: Request,
    caller: CurrentCaller,
    before: PlanName,
    after: PlanName,
    year: OptionalYear = None,
    as_of: AsOf = None,
) -> Response:
    plan_before = caller.ledger.plan(before)
    plan_after = caller.ledger.plan(after)

    def compute(ledger: Ledger) -> list[Impact]:
        return ledger.plan_impact(plan_before, plan_after, year, as_of=as_of)

    impacts = recent_answer(request, ("impact", before, after, year, as_of), compute)
    tables = [] if impacts.value is None else _impact_tables(impacts.value)
    return page(request, "tables", *tables, answers=[impacts], title=f"From {before} to {after}")


def _impact_tables(impacts: list[Impact]) -> list[Table]:
    summary = Table(
        name="summary",
        title="Who gains and loses",
        rows=impact_summary(impacts),
        row_type=Outcome,
        totals="policies",
    )
    policies = Table(
        name="policies",
        title="Each policy",
        rows=impacts,
        row_type=Impact,
        sort="-difference",
    )
    return [summary, policies]
