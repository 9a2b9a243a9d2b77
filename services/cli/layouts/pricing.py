"""The layouts of a premium, a comparison of programs, retro evaluations, a roster's check and a plan's impact."""

from collections import Counter
from collections.abc import Iterator, Sequence
from decimal import Decimal

from compledger.projections.reports.pricing.compare import Option
from compledger.projections.reports.pricing.plan_impact import Impact, Outcome, impact_summary
from compledger.projections.reports.pricing.premiums import PremiumSheet
from compledger.projections.reports.pricing.retro import Evaluation, Share
from compledger.projections.reports.pricing.roster_check import Candidate, RosterCheck
from compledger.services.cli.layouts.parts import MOST_PROBLEMS, STEP_COLUMNS, named, paragraph, paragraphs, remarks
from compledger.services.cli.text.blocks import Block, records_table
from compledger.services.output.columns import chosen_columns, table_columns
from compledger.services.output.formats import printable, show
from compledger.services.output.headline import headlines

_OPTION_COLUMNS = [
    "option",
    "em",
    "total",
    "average_cost",
    "worst_cost",
    "maximum_cost",
    "worst_year",
    "best_cost",
    "best_year",
    "deadline",
]
_EVALUATION_COLUMNS = [
    "policy_id",
    "group_id",
    "policy_year",
    "evaluated_on",
    "status",
    "standard_premium",
    "retro_premium",
    "adjustment",
]


def premium_layout(sheet: PremiumSheet) -> Iterator[Block]:
    yield f"Premium for {named(sheet.policy_id, sheet.name)}, policy year {sheet.policy_year}"
    yield f"Total {show(sheet.total or 'unknown')}, {sheet.status}, as of {sheet.as_of}, on plan {show(sheet.plan)}\n"
    yield from premium_steps(sheet)
    yield ""
    yield from remarks(sheet.problems, sheet.warnings)


def premium_steps(sheet: PremiumSheet) -> Iterator[Block]:
    return records_table(sheet.steps, STEP_COLUMNS, if_empty="It cannot be worked out.")


def comparison_layout(options: Sequence[Option]) -> Iterator[Block]:
    if leading := headlines(options):
        for label, option in leading:
            yield paragraph(label, _three_costs(option))
        yield ""
    rows = []
    for option in options:
        if option.available and option.total is not None:
            label = f"{option.option} (current)" if option.current else option.option
            rows.append(vars(option) | {"option": label, "maximum_cost": _shown_maximum(option)})
    yield from records_table(rows, chosen_columns(Option, _OPTION_COLUMNS), if_empty="No option can be priced.")
    yield ""
    for option in options:
        if not option.available:
            yield paragraph("Closed", f"{option.option}: {'; '.join(option.reasons)}")
        elif option.problems:
            yield paragraph("Not priced", f"{option.option}: {'; '.join(option.problems)}")


def _three_costs(option: Option) -> str:
    average = "unknown" if option.average_cost is None else show(option.average_cost)
    worst = "unknown" if option.worst_cost is None else show(option.worst_cost)
    maximum = show(_shown_maximum(option))
    return f"{option.option}. Average {average}; worst past year {worst}; most it could cost {maximum}."


def _shown_maximum(option: Option) -> Decimal | str:
    """A dash would not tell no limit from an unknown one."""
    if option.maximum_cost is None:
        return option.limited_by.replace("_", " ")
    return option.maximum_cost


def evaluations_layout(evaluations: Sequence[Evaluation], *, with_members: bool) -> Iterator[Block]:
    columns = chosen_columns(Evaluation, _EVALUATION_COLUMNS)
    yield from records_table(evaluations, columns, if_empty="No retrospective rating.")
    for evaluation in evaluations:
        if with_members or evaluation.problems:
            evaluated_id = evaluation.group_id or evaluation.policy_id
            title = f"{evaluated_id}, {evaluation.policy_year}, on {evaluation.evaluated_on}"
            yield ""
            yield printable(f"{title}: {evaluation.working}")
        yield from paragraphs("Problem", evaluation.problems)
        if with_members and evaluation.group_id and evaluation.working:
            yield from records_table(evaluation.members, table_columns(Share))


def roster_check_layout(check: RosterCheck) -> Iterator[Block]:
    age = "continuing" if check.continuing else "new"
    yield (
        f"A {age} {check.program} group for {check.policy_year}. "
        f"Industry group {check.industry_group or 'unknown'}. Deadline {check.deadline or 'unknown'}.\n"
    )
    rows = (vars(member) | {"reasons": "; ".join(member.reasons)} for member in check.members)
    columns = chosen_columns(Candidate, ["policy_id", "eligible", "industry_group", "premium", "name", "reasons"])
    yield from records_table(rows, columns)
    yield from remarks(check.reasons, check.warnings)
    yield ""
    if check.acceptable:
        yield printable(f"{check.group_id} passes.")
    else:
        rejected_members = [member for member in check.members if not member.eligible]
        yield printable(f"{check.group_id} fails. Members rejected: {len(rejected_members):,}.")


def impact_layout(impacts: list[Impact]) -> Iterator[Block]:
    largest_rise_first = sorted(impacts, key=lambda impact: -(impact.difference or 0))
    yield from records_table(largest_rise_first, table_columns(Impact, last="name"), if_empty="No policies.")
    yield ""
    yield from records_table(impact_summary(impacts), table_columns(Outcome), if_empty="")
    problems = Counter(problem for impact in impacts for problem in impact.problems)
    for problem, _ in problems.most_common(MOST_PROBLEMS):
        yield paragraph("Problem", problem)
