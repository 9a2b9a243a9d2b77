"""Commands that import spreadsheets."""

from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Context, Exit, Option, Typer

from compledger.services.cli.common import As, Db, To, opened, pairs
from compledger.services.cli.output import Format, Output, check_writable, note, records_table, whole_file
from compledger.services.output.formats import columns_of, printable

if TYPE_CHECKING:
    from compledger.services.imports.report import ImportReport

app = Typer(no_args_is_help=True, help="Loss runs, payroll, rosters and policies, from CSV, TSV or XLSX.")

_MOST_PRINTED = 50
_HELP = {
    "loss-run": (
        "Each claim's figures on a valuation date. A corrected file for a date replaces the earlier one.",
        "loss-run.xlsx --valued-on 2010-06-30 --dry-run",
    ),
    "payroll": ("Payroll by policy, period and class.", "payroll.csv --policy CITY"),
    "roster": ("The members of groups, by policy year.", "roster.csv --group TOWNSHIPS --year 2010"),
    "policies": ("Employers, and by year their deductibles and published EMs.", "policies.csv --employer-type public"),
}


def _import(
    context: Context,
    file: Annotated[str, Argument(metavar="FILE", help="CSV, TSV or XLSX. - is standard input.")],
    dry_run: Annotated[bool, Option("--dry-run", help="Show how the file is read, and import nothing.")] = False,
    good_rows: Annotated[bool, Option("--good-rows", help="If some rows have errors, import the rest.")] = False,
    valued_on: Annotated[str | None, Option(metavar="DATE", help="For a loss run with no such column.")] = None,
    policy: Annotated[str | None, Option(metavar="ID", help="For a file with no policy column.")] = None,
    group: Annotated[str | None, Option(metavar="ID", help="For a roster with no group column.")] = None,
    year: Annotated[int | None, Option(help="For a roster or policies with no column for the policy year.")] = None,
    employer_type: Annotated[
        str | None, Option(metavar="private|public", help="Register the policies that the ledger lacks.")
    ] = None,
    mapping: Annotated[Path | None, Option(metavar="FILE", help="How to read this layout, in TOML.")] = None,
    save_mapping: Annotated[Path | None, Option(metavar="FILE", help="Write the mapping that was used.")] = None,
    column: Annotated[list[str] | None, Option(metavar="FIELD=HEADER", help="Read a field from this column.")] = None,
    constant: Annotated[list[str] | None, Option("--set", metavar="FIELD=VALUE", help="The same on every row.")] = None,
    add_repeated: Annotated[bool, Option("--add-repeated", help="Add up the rows of a repeated claim.")] = False,
    sheet: Annotated[str | None, Option(metavar="NAME", help="If several sheets have such a table.")] = None,
    date_order: Annotated[str | None, Option(metavar="month-first|day-first", help="How to read 3/4/2011.")] = None,
    decimal_mark: Annotated[str | None, Option(metavar="point|comma", help="How to read 1,250.")] = None,
    encoding: Annotated[str | None, Option(metavar="NAME", help="If not Unicode or Windows-1252.")] = None,
    form: As = Format.table,
    db: Db = None,
) -> None:
    from compledger.journal.database import NoLedger
    from compledger.services.imports.mapping import ImportMapping
    from compledger.services.operations.intake import check_files

    out, kind = Output(form), str(context.info_name)
    check_files([file])
    check_writable(save_mapping)
    fixed: dict[str, object] = {"valued_on": valued_on, "policy_id": policy, "group_id": group, "policy_year": year}
    # A value can hold an equals sign, and a field's name cannot.
    reading = (ImportMapping.read(mapping) if mapping else ImportMapping()).changed(
        fixed | {"employer_type": employer_type} | dict(pairs("--set", constant, str.partition)),
        columns=dict(pairs("--column", column, str.partition)),
        repeated_rows="add" if add_repeated else None,
        sheet=sheet,
        date_order=date_order,
        decimal_mark=decimal_mark,
        encoding=encoding,
    )
    with ExitStack() as stack:
        try:
            ledger = stack.enter_context(opened(db, create=not dry_run))
        except NoLedger:
            if not dry_run:
                raise
            ledger = stack.enter_context(opened(":memory:", create=True))
        name = "stdin" if file == "-" else None
        report = ledger.import_file(kind, file, reading, dry_run=dry_run, good_rows=good_rows, name=name)
    if save_mapping and report.mapping:
        with whole_file(save_mapping) as saved:
            saved.write(report.mapping.encode())
    out.one(report, _text(report))
    _tell(report)


for _kind, (_what, _example) in _HELP.items():
    app.command(_kind, help=f"{_what}\n\n\b\nExample:\n  compledger import {_kind} {_example}")(_import)


def _tell(report: "ImportReport") -> None:
    for warning in report.warnings:
        note(f"Warning: {warning}")
    for refusal in report.rejections[:_MOST_PRINTED]:
        note(f"Error: {refusal}")
    if len(report.rejections) > _MOST_PRINTED:
        note(f"and more. With --format json, the first {len(report.rejections):,} are listed.")
    if report.rejected and report.rows > report.rejected and report.totals and not report.events:
        note("Correct the file, or add --good-rows to import the other rows.")
    if report.rejected:
        raise Exit(1)


def _text(report: "ImportReport") -> Iterator[str]:
    def section(title: str, rows: list[Any], columns: list[str] | None = None) -> Iterator[str]:
        if rows:
            yield from [title, *records_table(rows, columns or list(rows[0])), ""]

    yield from section("Columns", report.columns, ["field", "total", "read_from"])
    if report.unused_columns:
        yield printable(f"Not read: {', '.join(report.unused_columns)}") + "\n"
    yield from section("First rows, as understood", report.first_rows if report.dry_run else [])
    yield from section("Totals", report.totals)
    yield from section("Against the ledger", report.reconciliation)
    yield from map(printable, [*report.skipped, *report.notes, report.outcome])
    if not report.dry_run:
        yield f"Accepted {report.accepted:,}, duplicates {report.duplicates:,}, rejected {report.rejected:,}."


@app.command("list")
def listed(form: As = Format.table, output: To = None, db: Db = None) -> None:
    """Every import, with who made it and whether it was undone."""
    from compledger.services.imports.revisions import Import

    out = Output(form, output)
    with opened(db) as ledger:
        found = ledger.imports()
    brief = (
        vars(one) | {"valued_on": ", ".join(one.valued_on) or None, "imported_at": f"{one.imported_at[:19]}Z"}
        for one in found
    )
    shown = ["number", "kind", "file", "valued_on", "rows", "left_out", "imported_at", "imported_by", "undone_by"]
    out.report(found, columns_of(Import), records_table(brief, shown))


@app.command()
def undo(
    number: Annotated[int, Argument(metavar="NUMBER", help="From `import list`.")],
    form: As = Format.table,
    db: Db = None,
) -> None:
    """Retract an import's events, and bring back what it replaced."""
    out = Output(form)
    with opened(db) as ledger:
        done = ledger.undo_import(number)
    out.one(done, [f"Import {number} is undone. Events retracted: {done.retracted:,}; sent again: {done.restored:,}."])
