"""The `import` commands, which take in spreadsheets."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Context, Exit, Option, Typer

from compledger.services.cli.files import check_writable, whole_file
from compledger.services.cli.opening import open_ledger
from compledger.services.cli.options import (
    DbOption,
    FormatOption,
    OutputOption,
    dry_run_option,
    employer_type_option,
    group_option,
    policy_option,
    values_by_name,
    year_option,
)
from compledger.services.cli.output import Format, Output
from compledger.services.cli.sections import SectionedGroup
from compledger.services.cli.suggestions import hint_at_unknown
from compledger.services.cli.terminal import note, warn
from compledger.services.cli.text.blocks import records_table
from compledger.services.output.columns import chosen_columns

if TYPE_CHECKING:
    from compledger.services.imports.mapping import ImportMapping
    from compledger.services.imports.report import ImportReport
    from compledger.services.ledger import Ledger

app = Typer(
    cls=SectionedGroup,
    no_args_is_help=True,
    help="Take in loss runs, payroll, rosters and policies from CSV, TSV or XLSX.",
)

_IMPORTING = "Importing a file"
_PAST_IMPORTS = "Past imports"
_MOST_ERRORS_PRINTED = 50
_IMPORT_COLUMNS = ["number", "kind", "file", "valued_on", "rows", "left_out", "imported_at", "imported_by", "undone_by"]

# How to read a file. `check-roster` reads one too, and gives the same advice about a file that it cannot read.
PolicyOfFileOption = Annotated[str | None, policy_option("For a file with no policy column.")]
MappingOption = Annotated[Path | None, Option("--mapping", metavar="FILE", help="How to read this layout, in TOML.")]
ColumnOption = Annotated[
    list[str] | None, Option("--column", metavar="FIELD=HEADER", help="Read a field from this column.")
]
SheetOption = Annotated[str | None, Option("--sheet", metavar="NAME", help="If several sheets have such a table.")]
DecimalMarkOption = Annotated[str | None, Option("--decimal-mark", metavar="point|comma", help="How to read 1,250.")]
EncodingOption = Annotated[str | None, Option("--encoding", metavar="NAME", help="If not Unicode or Windows-1252.")]


def base_mapping(mapping_file: Path | None) -> "ImportMapping":
    """The mapping that the other options then change: the one in --mapping, or else an empty one."""
    from compledger.services.imports.mapping import ImportMapping

    return ImportMapping.read(mapping_file) if mapping_file else ImportMapping()


def import_file(
    context: Context,
    file: Annotated[str, Argument(metavar="FILE", help="CSV, TSV or XLSX. - is standard input.")],
    dry_run: Annotated[bool, dry_run_option("Show how the file is read, and import nothing.")] = False,
    good_rows: Annotated[bool, Option("--good-rows", help="If some rows have errors, import the rest.")] = False,
    valued_on: Annotated[
        str | None, Option("--valued-on", metavar="DATE", help="For a loss run with no such column.")
    ] = None,
    policy: PolicyOfFileOption = None,
    group: Annotated[str | None, group_option("For a roster with no group column.")] = None,
    year: Annotated[int | None, year_option("For a roster or policies with no column for the policy year.")] = None,
    employer_type: Annotated[str | None, employer_type_option("Register the policies that the ledger lacks.")] = None,
    mapping_file: MappingOption = None,
    save_mapping: Annotated[
        Path | None, Option("--save-mapping", metavar="FILE", help="Write the mapping that was used.")
    ] = None,
    columns: ColumnOption = None,
    same_on_every_row: Annotated[
        list[str] | None, Option("--set", metavar="FIELD=VALUE", help="The same on every row.")
    ] = None,
    add_repeated: Annotated[bool, Option("--add-repeated", help="Add up the rows of a repeated claim.")] = False,
    sheet: SheetOption = None,
    date_order: Annotated[
        str | None, Option("--date-order", metavar="month-first|day-first", help="How to read 3/4/2011.")
    ] = None,
    decimal_mark: DecimalMarkOption = None,
    encoding: EncodingOption = None,
    output_format: FormatOption = Format.table,
    output_path: OutputOption = None,
    db: DbOption = None,
) -> None:
    """All four imports. The name that the command was called by says which."""
    from compledger.services.cli.layouts.imports import import_layout
    from compledger.services.operations.intake import check_files

    import_name = str(context.info_name)
    output = Output(output_format, output_path, inputs=[file, mapping_file])
    check_files([file])
    check_writable(save_mapping)

    mapping = base_mapping(mapping_file)
    constants: dict[str, object] = {
        "valued_on": valued_on,
        "policy_id": policy,
        "group_id": group,
        "policy_year": year,
        "employer_type": employer_type,
    }
    constants.update(values_by_name("--set", same_on_every_row))
    mapping = mapping.changed(
        constants,
        columns=values_by_name("--column", columns),
        repeated_rows="add" if add_repeated else None,
        sheet=sheet,
        date_order=date_order,
        decimal_mark=decimal_mark,
        encoding=encoding,
    )

    shown_name = "stdin" if file == "-" else None
    with _ledger_to_import_into(db, dry_run=dry_run) as ledger:
        report = ledger.import_file(import_name, file, mapping, dry_run=dry_run, good_rows=good_rows, name=shown_name)
        hint_at_unknown(ledger, policies=[policy], group=group)
    if save_mapping and report.mapping:
        with whole_file(save_mapping) as saved:
            saved.write(report.mapping.encode())
    output.outcome(report, import_layout(report))
    _tell_warnings_and_errors(report)
    if report.rejected:
        raise Exit(1)


def _add_import(name: str, summary: str, example: str) -> None:
    help_text = f"{summary}\n\n\b\nExample:\n  compledger import {name} {example}"
    app.command(name, help=help_text, rich_help_panel=_IMPORTING)(import_file)


_add_import(
    "loss-run",
    "Import each claim's figures on a valuation date. A corrected file for a date replaces the earlier one.",
    example="loss-run.xlsx --valued-on 2010-06-30 --dry-run",
)
_add_import("payroll", "Import payroll by policy, period and class.", example="payroll.csv --policy CITY")
_add_import(
    "roster", "Import the members of groups, by policy year.", example="roster.csv --group TOWNSHIPS --year 2010"
)
_add_import(
    "policies",
    "Import employers, and by year their deductibles and published EMs.",
    example="policies.csv --employer-type public",
)


@contextmanager
def _ledger_to_import_into(db: str | None, *, dry_run: bool) -> Iterator["Ledger"]:
    """The ledger, made if need be. A dry run makes none: where there is no ledger, it uses an empty one in memory."""
    from compledger.journal.database import NoLedger

    with ExitStack() as stack:
        try:
            ledger = stack.enter_context(open_ledger(db, create=not dry_run))
        except NoLedger:
            if not dry_run:
                raise
            ledger = stack.enter_context(open_ledger(":memory:", create=True))
        yield ledger


def _tell_warnings_and_errors(report: "ImportReport") -> None:
    for warning in report.warnings:
        warn(warning)
    for refusal in report.rejections[:_MOST_ERRORS_PRINTED]:
        note(f"Error: {refusal}")
    if len(report.rejections) > _MOST_ERRORS_PRINTED:
        note(f"and more. With --format json, the first {len(report.rejections):,} are listed.")
    only_some_rows_are_bad = 0 < report.rejected < report.rows
    if only_some_rows_are_bad and report.totals and not report.events:
        note("Correct the file, or add --good-rows to import the other rows.")


@app.command("list", rich_help_panel=_PAST_IMPORTS)
def list_imports(
    output_format: FormatOption = Format.table,
    output_path: OutputOption = None,
    db: DbOption = None,
) -> None:
    """List every import, with who made it and whether it was undone."""
    from compledger.services.imports.revisions import Import

    def table_row(past_import: Import) -> dict[str, Any]:
        return vars(past_import) | {
            "valued_on": ", ".join(past_import.valued_on) or None,
        }

    output = Output(output_format, output_path)
    with open_ledger(db) as ledger:
        past_imports = ledger.imports()
    columns = chosen_columns(Import, _IMPORT_COLUMNS)
    output.report(past_imports, Import, records_table(map(table_row, past_imports), columns))


@app.command(rich_help_panel=_PAST_IMPORTS)
def undo(
    number: Annotated[int, Argument(metavar="NUMBER", help="From `import list`.")],
    output_format: FormatOption = Format.table,
    output_path: OutputOption = None,
    db: DbOption = None,
) -> None:
    """Retract an import's events, and bring back what it replaced."""
    output = Output(output_format, output_path)
    with open_ledger(db) as ledger:
        undoing = ledger.undo_import(number)
    summary = f"Import {number} is undone. Events retracted: {undoing.retracted:,}; sent again: {undoing.restored:,}."
    output.outcome(undoing, [summary])
