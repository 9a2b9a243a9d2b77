"""How a worksheet, an invoice, a statement and the reserves look on a terminal or on paper."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from decimal import Decimal
from textwrap import wrap
from typing import Any, TypeVar

from compledger.events.own import Invoice
from compledger.projections.reports.billing.statement import Statement
from compledger.projections.reports.experience.changes import Change
from compledger.projections.reports.experience.forecast import Forecast
from compledger.projections.reports.experience.groups import GroupReport, Member
from compledger.projections.reports.experience.modifiers import Modifier
from compledger.projections.reports.experience.worksheet import Worksheet
from compledger.projections.reports.pricing.book_analysis import Impact, Outcome, impact_summary
from compledger.projections.reports.pricing.compare import Option
from compledger.projections.reports.pricing.premiums import Premium, PremiumSheet
from compledger.projections.reports.pricing.retro import Evaluation, Share
from compledger.projections.reports.reserving.reserves import RangedReserve, Reserve, TriangleCell
from compledger.rules.words import counted
from compledger.services.cli.output import records_table, table
from compledger.services.output.formats import columns_of, heading, printable, show

_MOST_PROBLEMS = 10
_Rated = TypeVar("_Rated", Modifier, Premium)


def _paragraphs(label: str, messages: Iterable[str]) -> Iterator[str]:
    for message in messages:
        yield from wrap(f"{label}: {printable(message)}", 110, subsequent_indent="  ", break_on_hyphens=False)


def remarks(problems: Iterable[str], warnings: Iterable[str]) -> Iterator[str]:
    yield from _paragraphs("Problem", problems)
    yield from _paragraphs("Warning", warnings)


def _total(values: Iterable[Decimal | None]) -> Decimal | None:
    """Unknown if any part is."""
    listed = list(values)
    return None if None in listed else sum(filter(None, listed), Decimal("0.00"))


def _named(policy_id: str, name: str | None) -> str:
    return printable(f"{name} ({policy_id})" if name else policy_id)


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


def _premium_steps(sheet: PremiumSheet) -> Iterator[str]:
    yield from records_table(sheet.steps, ["step", "result", "rule", "working"], "It cannot be worked out.")


def premium(sheet: PremiumSheet) -> Iterator[str]:
    yield f"Premium for {_named(sheet.policy_id, sheet.name)}, policy year {sheet.policy_year}"
    yield f"Total {show(sheet.total or 'unknown')}, {sheet.status}, as of {sheet.as_of}, on plan {show(sheet.plan)}\n"
    yield from _premium_steps(sheet)
    yield ""
    yield from remarks(sheet.problems, sheet.warnings)


def options(found: Sequence[Option]) -> Iterator[str]:
    priced = [one for one in found if one.available and one.total is not None]
    rows = (
        vars(one) | {"option": one.option + " (current)" * one.current, "premium_and_assessments": one.total}
        for one in priced
    )
    columns = "option em premium_and_assessments average_cost best_year best_cost worst_year worst_cost deadline"
    yield from records_table(rows, columns.split(), "No option can be priced.")
    yield ""
    for one in found:
        yield from _paragraphs("Closed", [f"{one.option}: {'; '.join(one.reasons)}"] * (not one.available))
        yield from _paragraphs(
            "Not priced", [f"{one.option}: {'; '.join(one.problems)}"] * (one.available and bool(one.problems))
        )


def evaluations(found: Sequence[Evaluation], *, with_members: bool) -> Iterator[str]:
    columns = "policy_id group_id policy_year evaluated_on status standard_premium retro_premium adjustment"
    yield from records_table(found, columns.split(), "No retrospective rating.")
    for one in found:
        if with_members or one.problems:
            yield ""
            yield printable(f"{one.group_id or one.policy_id}, {one.policy_year}, on {one.evaluated_on}: {one.working}")
        yield from remarks(one.problems, [])
        yield from (
            records_table(one.members, columns_of(Share)) if with_members and one.group_id and one.working else ()
        )


def impact(rows: list[Impact]) -> Iterator[str]:
    columns = [name for name in columns_of(Impact) if name not in ("name", "problems")]
    yield from records_table(sorted(rows, key=lambda row: -(row.difference or 0)), [*columns, "name"], "No policies.")
    yield ""
    yield from records_table(impact_summary(rows), columns_of(Outcome), "")
    yield from remarks(
        [text for text, _ in Counter(t for row in rows for t in row.problems).most_common(_MOST_PROBLEMS)], []
    )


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


def invoice(issued: Invoice) -> Iterator[str]:
    title = "Credit" if issued.amount < 0 else "Invoice"
    yield f"{title} {issued.number or '(dry run)'} for {_named(issued.policy_id, issued.name)}, month {issued.month}"
    yield f"Dated {issued.invoice_date}, due {issued.due_on}"
    rows: list[Sequence[Any]] = [
        (str(line.policy_year), line.description, line.paid_to_date, line.owed_to_date, line.billed_before, line.amount)
        for line in issued.lines
    ]
    sums = (_total(getattr(line, name) for line in issued.lines) for name in ("owed_to_date", "billed_before"))
    headings = "Policy year", "Item", "Paid to date", "Owed to date", "Billed before", "Amount"
    yield from table(headings, [*rows, ("", "Total", "", *sums, issued.amount)])


def invoices(issued: Sequence[Invoice]) -> Iterator[str]:
    for one in issued:
        yield from invoice(one)
        yield ""
    yield invoice_count(issued)


def invoice_count(issued: Sequence[Invoice]) -> str:
    count = counted(len(issued), "invoice")
    return f"{count}, for {show(_total(one.amount for one in issued))} in all." if issued else "No invoices."


def statement(account: Statement) -> Iterator[str]:
    yield f"Statement for {_named(account.policy_id, account.name)}, as of {account.as_of}"
    yield f"Balance {show(account.balance)}: invoiced {show(account.invoiced)}, remitted {show(account.remitted)}\n"
    headings = "Not yet due", "1-30 days late", "31-60", "61-90", "Over 90", "Unapplied credit"
    yield from table(headings, [[*account.ageing.values(), account.unapplied]])
    if account.successor_id is not None:
        yield printable(f"Policy {account.successor_id} has succeeded it, and gets its new invoices.")
    if account.predecessors_owe:
        yield f"Its predecessors owe {show(account.predecessors_owe)} more, for which it is liable."
    yield "\nInvoices"
    yield from records_table(
        account.invoices, ["number", "month", "invoice_date", "due_on", "amount", "unpaid", "days_overdue"]
    )
    yield "\nRemittances"
    yield from records_table(account.remittances, ["remittance_id", "received_on", "amount", "invoice_number"])
    yield "\nDeductibles"
    columns = [
        "policy_year",
        "per_claim",
        "limit",
        "owed",
        "carried_over",
        "billed",
        "unbilled",
        "left_before_stop_loss",
    ]
    yield from records_table(account.deductibles, columns)


def triangle(cells: Sequence[TriangleCell]) -> Iterator[str]:
    ages = sorted({cell.age_months for cell in cells})
    years: dict[str, dict[int, Decimal | None]] = {}
    for cell in cells:
        years.setdefault(cell.origin, {})[cell.age_months] = cell.value
    rows = [[year, *(values.get(age, "") for age in ages)] for year, values in years.items()]
    yield from table(["Origin", *(f"{age} months" for age in ages)], rows) if cells else ["No claims."]


def reserves(years: Sequence[Reserve]) -> Iterator[str]:
    columns = ["age_months", "paid", "outstanding", "factor_to_ultimate", "ultimate", "ibnr", "unpaid"]
    spread = ["standard_error", "low", "high"] * any(isinstance(year, RangedReserve) for year in years)
    rows = [[year.origin, *(getattr(year, name) for name in columns + spread)] for year in years]
    sums = [
        "" if name in ("age_months", "factor_to_ultimate") else _total(getattr(y, name) for y in years)
        for name in columns
    ]
    sums += [getattr(years[0], f"total_{name}") for name in spread]
    yield from (
        table(["Origin", *map(heading, columns + spread)], [*rows, ["Total", *sums]]) if years else ["No claims."]
    )
