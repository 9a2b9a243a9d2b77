"""The layouts of a worksheet, a change of modifier, a forecast, its backtest and a group."""

from collections.abc import Iterator, Sequence

from compledger.projections.reports.experience.changes import Change, ChangePart
from compledger.projections.reports.experience.forecast import FORECAST_COLUMNS, Forecast
from compledger.projections.reports.experience.forecast_backtest import SCORES_EXPLAINED, ForecastScore
from compledger.projections.reports.experience.groups import GroupReport, Member
from compledger.projections.reports.experience.ranges import range_in_words
from compledger.projections.reports.experience.worksheet import ClaimLine, PayrollLine, Worksheet, claim_fields_shown
from compledger.rules.money import total_if_known
from compledger.services.cli.layouts.parts import STEP_COLUMNS, named, paragraphs, remarks
from compledger.services.cli.layouts.pricing import premium_steps
from compledger.services.cli.text.blocks import Block, Paragraph, Table, records_table
from compledger.services.output.columns import chosen_columns, table_columns
from compledger.services.output.formats import heading, printable, show


def worksheet_layout(sheet: Worksheet) -> Iterator[Block]:
    yield from _worksheet_title(sheet)

    yield "\nPayroll"
    yield from _payroll(sheet)

    yield f"\nClaims, valued on {sheet.valued_on}"
    yield from _claims(sheet)

    if sheet.steps:
        yield "\nSteps"
        yield from records_table(sheet.steps, STEP_COLUMNS)
    if sheet.minimum_em is not None:
        yield from _what_the_employer_controls(sheet)

    yield f"\nPremium, {sheet.premium.status}"
    yield from premium_steps(sheet.premium)
    problems_not_told = [problem for problem in sheet.premium.problems if problem not in sheet.problems]
    yield from paragraphs("Problem", problems_not_told)


def _worksheet_title(sheet: Worksheet) -> Iterator[Block]:
    yield f"Experience modifier for {named(sheet.policy_id, sheet.name)}, policy year {sheet.policy_year}"
    yield f"EM {sheet.em or 'unknown'}, {sheet.status}, as of {sheet.as_of}, on plan {show(sheet.plan)}"
    if sheet.likely_em is not None:
        yield range_in_words(sheet)
    yield (
        f"{sheet.employer_type.capitalize()} employer. Experience period {sheet.period_start} to {sheet.period_end}. "
        f"Survey date {sheet.survey_date}."
    )
    if sheet.what_if:
        yield ""
        yield from paragraphs("What if", sheet.what_if)
        yield f"With nothing supposed, the EM is {sheet.actual_em or 'unknown'}."
    if sheet.problems or sheet.warnings:
        yield ""
        yield from remarks(sheet.problems, sheet.warnings)


def _payroll(sheet: Worksheet) -> Iterator[Block]:
    if not sheet.payroll:
        yield "None in the period."
        return
    headings = [column.label for column in table_columns(PayrollLine) if column.name != "carried_on"]
    rows: list[list[object]] = []
    for line in sheet.payroll:
        year = f"{line.year} carried on" if line.carried_on else str(line.year)
        rows.append(
            [
                year,
                line.class_code,
                line.description,
                line.industry_group,
                line.payroll,
                line.expected_loss_rate,
                line.expected_losses,
            ]
        )
    total_payroll = total_if_known(line.payroll for line in sheet.payroll)
    rows.append(["Total", "", "", "", total_payroll, "", sheet.expected_losses])
    yield Table(headings, rows, id_headings={"Class"})

    sum_of_rounded_lines = total_if_known(line.expected_losses for line in sheet.payroll)
    if sum_of_rounded_lines not in (None, sheet.expected_losses):
        yield "The total is of the exact amounts, so it can differ by cents from the sum of the rounded lines."


def _claims(sheet: Worksheet) -> Iterator[Block]:
    return records_table(
        sheet.claims, chosen_columns(ClaimLine, claim_fields_shown(sheet)), if_empty="None in the period."
    )


def _what_the_employer_controls(sheet: Worksheet) -> Iterator[Block]:
    controlled = str(sheet.controllable_em)
    if sheet.controllable_cost is not None:
        controlled += f", which costs {sheet.controllable_cost:,}"
    yield (
        f"\nWith no losses of its own, the EM would be {sheet.minimum_em}. "
        f"The employer controls {controlled}. A point is 0.01 of EM."
    )
    if sheet.cost_basis:
        yield Paragraph(printable(sheet.cost_basis), breaks_at_hyphens=True)


def change_layout(change: Change) -> Iterator[Block]:
    yield f"Why the modifier of {named(change.policy_id, change.name)} changed"
    yield f"From {change.from_em or 'unknown'} for {change.from_year} as of {change.from_date}"
    yield f"To   {change.em or 'unknown'} for {change.policy_year} as of {change.as_of}\n"
    if change.change is not None:
        yield _parts_of_change(change)
    yield from remarks(change.problems, change.warnings)


def _parts_of_change(change: Change) -> Block:
    if not change.parts:
        return "Nothing changed."
    rows: list[list[object]] = [[part.points, heading(part.cause), part.description] for part in change.parts]
    total_points = total_if_known(part.points for part in change.parts)
    rows.append([total_points, "Total", "A point is 0.01 of EM"])
    columns = chosen_columns(ChangePart, ["points", "cause", "description"])
    return Table([column.label for column in columns], rows)


def forecast_layout(years: Sequence[Forecast]) -> Iterator[Block]:
    yield from records_table(years, chosen_columns(Forecast, FORECAST_COLUMNS))
    for year in years:
        if year.assumptions or year.problems or year.warnings:
            yield f"\n{year.policy_year}"
            yield from paragraphs("Assumed", year.assumptions)
            yield from remarks(year.problems, year.warnings)


def backtest_layout(scores: Sequence[ForecastScore]) -> Iterator[Block]:
    yield from records_table(scores, table_columns(ForecastScore))
    yield ""
    yield Paragraph(SCORES_EXPLAINED)


def group_layout(report: GroupReport) -> Iterator[Block]:
    title = f"Group {named(report.group_id, report.name)}, {report.program} rated, {report.policy_year}"
    if report.continuing:
        title += ", continuing"
    yield title
    if report.em is not None:
        factor = f"the break-even factor {report.break_even_factor}"
        yield f"As of {report.as_of}: group EM {report.group_em} x {factor} = {report.em} for each member"
    yield ""
    yield from records_table(report.members, table_columns(Member, last="name"), if_empty="No members.")
    yield from remarks(report.problems, report.warnings)
