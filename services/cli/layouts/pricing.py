"""Layouts about premium."""

from collections import Counter
from collections.abc import Iterator, Sequence

from compledger.projections.reports.pricing.book_analysis import Impact, Outcome, impact_summary
from compledger.projections.reports.pricing.compare import Option
from compledger.projections.reports.pricing.premiums import PremiumSheet
from compledger.projections.reports.pricing.retro import Evaluation, Share
from compledger.services.cli.layouts.parts import _MOST_PROBLEMS, _named, _paragraphs, remarks
from compledger.services.cli.output import records_table
from compledger.services.output.formats import columns_of, printable, show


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
