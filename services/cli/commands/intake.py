"""Commands that bring events in."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Exit, Option, Typer

from compledger.services.cli.common import As, Db, Files, To, opened
from compledger.services.cli.output import Format, Output, check_writable, note, records_table, whole_file
from compledger.services.output.formats import columns_of

if TYPE_CHECKING:
    from compledger.services.operations.intake import Intake

app = Typer()


def _report_refusals(intake: "Intake") -> None:
    for refusal in intake.rejections:
        note(f"Rejected {refusal}")
    if intake.rejected > len(intake.rejections):
        note(f"and {intake.rejected - len(intake.rejections):,} more. `compledger rejected` lists them all.")
    if intake.rejected:
        raise Exit(1)


def _report(out: Output, intake: "Intake") -> None:
    out.one(intake, [f"Accepted {intake.accepted:,}, duplicates {intake.duplicates:,}, rejected {intake.rejected:,}."])
    _report_refusals(intake)


@app.command()
def ingest(files: Files, form: As = Format.table, db: Db = None) -> None:
    """Take events from files, with no Kafka, and update the views.

    Good lines are kept when others are rejected. Ingesting a file again changes nothing.

    \b
    Example:
      compledger ingest examples/first-book.jsonl --db book.db
    """
    from compledger.services.operations.intake import file_messages

    out, messages = Output(form), file_messages(files)
    with opened(db, create=True) as ledger:
        intake = ledger.ingest_messages(messages, "ingest")
    _report(out, intake)


@app.command()
def rejected(
    repair: Annotated[
        Path | None, Option("--export", metavar="FILE", help="Write the messages as JSON Lines, to mend and ingest.")
    ] = None,
    after: Annotated[
        int, Option("--after", metavar="NUMBER", min=0, max=2**62, help="Only those numbered above this.")
    ] = 0,
    form: As = Format.table,
    output: To = None,
    db: Db = None,
) -> None:
    """Refused messages, with their reasons and original bytes.

    \b
    Example:
      compledger rejected --export repair.jsonl
    """
    from compledger.services.operations.rejected import RejectedMessage

    out = Output(form, output)
    check_writable(repair)
    with opened(db) as ledger:
        if repair:
            with whole_file(repair) as file:
                file.writelines(rejection.as_line() + b"\n" for *_, rejection in ledger.rejections(after))

        rows = (RejectedMessage.of(*one) for one in ledger.rejections(after))
        brief = (vars(row) | {"raw": row.raw and row.raw[:200] + "..." * (len(row.raw) > 200)} for row in rows)
        shown = ["number", "place", "field", "reason", "raw"]
        out.report(rows, columns_of(RejectedMessage), records_table(brief, shown, "No rejections."))
