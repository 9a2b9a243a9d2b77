"""Commands about premium and the rating programs."""

from enum import StrEnum
from itertools import chain
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Exit, Option, Typer

from compledger.events.errors import LedgerError, UsageError
from compledger.services.cli.commands.imports import (
    ColumnOption,
    DecimalMarkOption,
    EncodingOption,
    MappingOption,
    PolicyOfFileOption,
    SheetOption,
    base_mapping,
)
from compledger.services.cli.opening import open_ledger
from compledger.services.cli.options import (
    AsOfOption,
    DbOption,
    FormatOption,
    OutputOption,
    PolicyArgument,
    PolicyOrAllArgument,
    YearOption,
    YearOrNextOption,
    group_option,
    values_by_name,
    year_option,
)
from compledger.services.cli.output import Format, Output
from compledger.services.cli.suggestions import hint_at_unknown, suggesting
from compledger.services.cli.text.blocks import records_table
from compledger.services.output.columns import table_columns

if TYPE_CHECKING:
    from compledger.services.imports.mapping import ImportMapping

app = Typer()

_MOST_ROSTER_ERRORS_PRINTED = 20


class Program(StrEnum):
    """What --program can be."""

    experience = "experience"
    retro = "retro"


class Segmenting(StrEnum):
    """What --by can be."""

    group = "group"
    program = "program"
    industry = "industry"
    size = "size"


@app.command()
def premium(
    year: YearOption,
    policy: PolicyOrAllArgument = None,
    as_of: AsOfOption = None,
    output_format: FormatOption = Format.table,
    output_path: OutputOption = None,
    db: DbOption = None,
) -> None:
    """Show every policy's premium, or one policy's with its working.

    \b
    Example:
      compledger premium CITY --year 2011
    """
    from compledger.projections.reports.pricing.premiums import Premium
    from compledger.services.cli.layouts.parts import BookRemarks, remarks
    from compledger.services.cli.layouts.pricing import premium_layout

    output = Output(output_format, output_path)
    with open_ledger(db) as ledger, suggesting(ledger, policy=policy):
        if policy is None:
            book_remarks = BookRemarks("premium")
            rows = book_remarks.watch(ledger.premiums(year, as_of=as_of))
            table = records_table(rows, table_columns(Premium, last="name"), if_empty="No policies.")
            closing_remarks = book_remarks.summary()
            output.report(rows, Premium, chain(table, closing_remarks))
        else:
            sheet = ledger.premium(policy, year, as_of=as_of)
            closing_remarks = remarks(sheet.problems, sheet.warnings)
            output.single_row(sheet, premium_layout(sheet))
    output.note_unless_table(closing_remarks)


@app.command()
def compare(
    policy: PolicyArgument,
    year: YearOrNextOption = None,
    group: Annotated[str | None, group_option("A group that it might join.")] = None,
    as_of: AsOfOption = None,
    output_format: FormatOption = Format.table,
    output_path: OutputOption = None,
    db: DbOption = None,
) -> None:
    """Find which program or deductible would cost an employer least, and the most that each could.

    \b
    Example:
      compledger compare CITY --year 2011
    """
    from compledger.projections.reports.pricing.compare import Option as PricedOption
    from compledger.services.cli.layouts.pricing import comparison_layout

    output = Output(output_format, output_path)
    with open_ledger(db) as ledger, suggesting(ledger, policy=policy, group=group):
        options = ledger.compare(policy, year, as_of=as_of, group_id=group)
        output.report(options, PricedOption, comparison_layout(options))
        hint_at_unknown(ledger, group=group)


@app.command("what-if-deductible")
def what_if_deductible(
    policy: PolicyArgument,
    per_claim: Annotated[str, Option("--per-claim", metavar="AMOUNT", help="The deductible. 0 is none.")],
    stop_loss: Annotated[bool, Option("--stop-loss", help="With the plan's aggregate stop-loss.")] = False,
    aggregate_limit: Annotated[
        str | None, Option("--aggregate-limit", metavar="AMOUNT", help="The most to bill for each policy year.")
    ] = None,
    as_of: AsOfOption = None,
    output_format: FormatOption = Format.table,
    output_path: OutputOption = None,
    db: DbOption = None,
) -> None:
    """Show what past claims would have been billed on other terms.

    \b
    Example:
      compledger what-if-deductible CITY --per-claim 50000 --stop-loss
    """
    from compledger.projections.reports.pricing.deductible_what_if import DeductibleYear

    output = Output(output_format, output_path)
    with open_ledger(db) as ledger, suggesting(ledger, policy=policy):
        years = ledger.what_if_deductible(
            policy, per_claim, stop_loss=stop_loss, aggregate_limit=aggregate_limit, as_of=as_of
        )
        output.report(years, DeductibleYear)


@app.command()
def retro(
    policy: PolicyOrAllArgument = None,
    group: Annotated[str | None, group_option("A retro group, with each member's share.")] = None,
    as_of: AsOfOption = None,
    output_format: FormatOption = Format.table,
    output_path: OutputOption = None,
    db: DbOption = None,
) -> None:
    """Show retrospective evaluations, with their refunds and assessments."""
    from compledger.projections.reports.pricing.retro import Evaluation
    from compledger.services.cli.layouts.pricing import evaluations_layout

    output = Output(output_format, output_path)
    with open_ledger(db) as ledger, suggesting(ledger, policy=policy, group=group):
        evaluations = ledger.retro(policy, group_id=group, as_of=as_of)
        layout = evaluations_layout(evaluations, with_members=bool(group or policy))
        output.report(evaluations, Evaluation, layout)
        hint_at_unknown(ledger, group=group)


@app.command("check-roster")
def check_roster(
    group: Annotated[str, Argument(metavar="GROUP", help="A group id, old or new.")],
    year: YearOption,
    file: Annotated[str | None, Option("--file", metavar="FILE", help="A roster that is not filed yet.")] = None,
    members: Annotated[list[str] | None, Option("--member", metavar="ID", help="Or its members, one by one.")] = None,
    program: Annotated[
        Program | None, Option("--program", help="How the group is rated. [default: as filed, or experience]")
    ] = None,
    as_of: AsOfOption = None,
    policy: PolicyOfFileOption = None,
    mapping_file: MappingOption = None,
    columns: ColumnOption = None,
    sheet: SheetOption = None,
    decimal_mark: DecimalMarkOption = None,
    encoding: EncodingOption = None,
    output_format: FormatOption = Format.table,
    output_path: OutputOption = None,
    db: DbOption = None,
) -> None:
    """Check a group's roster, before or after it is filed.

    It exits with 1 if the group or any member would be rejected. A file is read as `import roster` would read it.

    \b
    Example:
      compledger check-roster TOWNSHIPS --year 2010 --file examples/spreadsheets/roster.csv
    """
    from compledger.services.cli.layouts.pricing import roster_check_layout

    if file and members:
        raise UsageError("Give either --file or --member")
    output = Output(output_format, output_path, inputs=[file, mapping_file])
    if file:
        mapping = base_mapping(mapping_file).changed(
            {"group_id": group, "policy_year": year, "policy_id": policy},
            columns=values_by_name("--column", columns),
            sheet=sheet,
            decimal_mark=decimal_mark,
            encoding=encoding,
        )
        members = _members_in(file, mapping, group, year)
    elif any([policy, mapping_file, columns, sheet, decimal_mark, encoding]):
        raise UsageError(
            "--policy, --mapping, --column, --sheet, --decimal-mark and --encoding are about a file: "
            "give it with --file, or name the members with --member"
        )
    with open_ledger(db) as ledger, suggesting(ledger, group=group):
        check = ledger.check_roster(group, year, members, program=program.value if program else None, as_of=as_of)
        output.outcome(check, roster_check_layout(check))
        rejected_ids = [member.policy_id for member in check.members if not member.eligible]
        hint_at_unknown(ledger, policies=rejected_ids, group=group)
    if not check.acceptable:
        raise Exit(1)


def _members_in(file: str, mapping: "ImportMapping", group_id: str, year: int) -> list[str]:
    """A roster file's policies, read by importing it into a ledger that is thrown away."""
    with open_ledger(":memory:", create=True) as scratch:
        report = scratch.import_file("roster", file, mapping)
        if report.rejected:
            errors = map(str, report.rejections[:_MOST_ROSTER_ERRORS_PRINTED])
            raise LedgerError("\n  ".join(["The roster cannot be read:", *errors]))
        with suggesting(scratch, group=group_id):
            return [member.policy_id for member in scratch.group(group_id, year).members]


@app.command("loss-ratios")
def loss_ratios(
    years: Annotated[list[int], year_option("A policy year. Can be repeated.")],
    by: Annotated[Segmenting, Option("--by", help="How to divide the book.")] = Segmenting.group,
    age: Annotated[int, Option("--age", metavar="MONTHS", help="From the start of each policy year.")] = 21,
    as_of: AsOfOption = None,
    output_format: FormatOption = Format.table,
    output_path: OutputOption = None,
    db: DbOption = None,
) -> None:
    """Compare incurred losses over premium, group against non-group.

    \b
    Example:
      compledger loss-ratios --year 2023 --year 2024 --by industry
    """
    from compledger.projections.reports.pricing.loss_ratios import LossRatio

    output = Output(output_format, output_path)
    with open_ledger(db) as ledger:
        ratios = ledger.loss_ratios(years, by=by.value, age_months=age, as_of=as_of)
        output.report(ratios, LossRatio)
