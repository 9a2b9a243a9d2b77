"""Layouts about modifiers."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from textwrap import wrap
from typing import Any, TypeVar

from compledger.projections.reports.experience.changes import Change
from compledger.projections.reports.experience.forecast import Forecast
from compledger.projections.reports.experience.groups import GroupReport, Member
from compledger.projections.reports.experience.modifiers import Modifier
from compledger.projections.reports.experience.worksheet import Worksheet
from compledger.projections.reports.pricing.premiums import Premium
from compledger.services.cli.layouts.parts import _MOST_PROBLEMS, _named, _paragraphs, _total, remarks
from compledger.services.cli.layouts.pricing import _premium_steps
from compledger.services.cli.output import records_table, table
from compledger.services.output.formats import columns_of, heading, printable, show

_Rated = TypeVar("_Rated", Modifier, Premium)


def worksheet(sheet: Worksheet) -> Iterator[str]:
    yield f"Experience modifier for {_named(sheet.policy_id, sheet.name)}, policy year {sheet.policy_year}"
    yield f"EM {sheet.em or 'unknown'}, {sheet.status}, as of {sheet.as_of}, on plan {show(sheet.plan)}"
    yield (
        f"{sheet.employer_type.capitalize()} employer. Experience period {sheet.period_start} to {sheet.period_end}. "
        f"Survey date {sheet.survey_date}."
    )
    if sheet.what_if:
        yield ""
        yield from _paragraphs("What if", sheet.what_if)
        yield f"With nothing supposed, the EM is {sheet.actual_em or 'unknown'}."
    if sheet.problems or sheet.warnings:
        yield ""
    yield from remarks(sheet.problems, sheet.warnings)

    yield "\nPayroll"
    rows: list[Sequence[Any]] = [
        (
            f"{line.year}{' carried on' if line.carried_on else ''}",
            line.class_code,
            line.description,
            line.industry_group,
            line.payroll,
            line.expected_loss_rate,
            line.expected_losses,
        )
        for line in sheet.payroll
    ]
    totals = ("Total", "", "", "", _total(line.payroll for line in sheet.payroll), "", sheet.expected_losses)
    headings = "Year", "Class", "Description", "Industry", "Payroll", "Rate per 100", "Expected losses"
    yield from table(headings, [*rows, totals]) if rows else ["None in the period."]
    if rows and _total(line.expected_losses for line in sheet.payroll) not in (None, sheet.expected_losses):
        yield "The total is of the exact amounts, so it can differ by cents from the sum of the rounded lines."

    yield f"\nClaims, valued on {sheet.valued_on}"
    accidents = ["accident_id"] if any(claim.accident_id for claim in sheet.claims) else []
    pooled = ["group_limited"] if sheet.group_id else []
    columns = ["claim_id", "injury_date", *accidents, "incurred", "limited", *pooled, "points", "cost"]
    yield from records_table(sheet.claims, columns, "None in the period.")
    if sheet.steps:
        yield "\nSteps"
        yield from records_table(sheet.steps, ["step", "result", "rule", "working"])
    if sheet.minimum_em is not None:
        cost = "" if sheet.controllable_cost is None else f", which costs {sheet.controllable_cost:,}"
        yield (
            f"\nWith no losses of its own, the EM would be {sheet.minimum_em}. "
            f"The employer controls {sheet.controllable_em}{cost}. A point is 0.01 of EM."
        )
        yield from wrap(printable(sheet.cost_basis or ""), 110)
    yield f"\nPremium, {sheet.premium.status}"
    yield from _premium_steps(sheet.premium)
    yield from remarks([one for one in sheet.premium.problems if one not in sheet.problems], [])


def change(moved: Change) -> Iterator[str]:
    yield f"Why the modifier of {_named(moved.policy_id, moved.name)} changed"
    yield f"From {moved.from_em or 'unknown'} for {moved.from_year} as of {moved.from_date}"
    yield f"To   {moved.em or 'unknown'} for {moved.policy_year} as of {moved.as_of}\n"
    if moved.change is not None:
        rows = [(part.points, heading(part.cause), part.description) for part in moved.parts]
        total = (_total(part.points for part in moved.parts), "Total", "A point is 0.01 of EM")
        yield from table(["Points", "Cause", "What happened"], [*rows, total]) if rows else ["Nothing changed."]
    yield from remarks(moved.problems, moved.warnings)


def forecast(years: Sequence[Forecast]) -> Iterator[str]:
    columns = ["policy_year", "status", "group_id", "published_em", "em_so_far", "em_with_no_new_claims", "em"]
    yield from records_table(years, columns)
    for year in years:
        if year.assumptions or year.problems or year.warnings:
            yield f"\n{year.policy_year}"
        yield from _paragraphs("Assumed", year.assumptions)
        yield from remarks(year.problems, year.warnings)


def group(report: GroupReport) -> Iterator[str]:
    yield (
        f"Group {_named(report.group_id, report.name)}, {report.program} rated, {report.policy_year}"
        + ", continuing" * report.continuing
    )
    if report.em is not None:
        factor = f"the break-even factor {report.break_even_factor}"
        yield f"As of {report.as_of}: group EM {report.group_em} x {factor} = {report.em} for each member"
    yield ""
    columns = [name for name in columns_of(Member) if name not in ("name", "group_em")]
    yield from records_table(report.members, [*columns, "name"], "No members.")
    yield from remarks(report.problems, report.warnings)


class ModifierNotes:
    """Watches a whole book's modifiers go by, and then says once what many of them have in common."""

    def __init__(self, command: str = "em") -> None:
        self._command = command
        self._plans: dict[str, None] = {}
        self._problems: Counter[str] = Counter()
        self._warned = 0

    def watch(self, modifiers: Iterable[_Rated]) -> Iterator[_Rated]:
        for modifier in modifiers:
            of_plan = [text for text in modifier.warnings if modifier.plan and modifier.plan in text]
            self._plans.update(dict.fromkeys(of_plan))
            self._problems.update(modifier.problems)
            self._warned += len(modifier.warnings) > len(of_plan)
            yield modifier

    def lines(self) -> Iterator[str]:
        yield from _paragraphs("Warning", self._plans)
        common = self._problems.most_common(_MOST_PROBLEMS)
        yield from _paragraphs("Problem", (f"{text}. Policies affected: {count:,}." for text, count in common))
        if len(self._problems) > _MOST_PROBLEMS:
            yield f"There are {len(self._problems) - _MOST_PROBLEMS} more problems: `--format csv` lists each policy's."
        if self._warned:
            yield f"Policies with their own warnings: {self._warned:,}. `compledger {self._command} POLICY` shows them."
