"""Commands that take in events with no Kafka, and list those that were rejected."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Exit, Option, Typer

from compledger.services.cli.commands import imports
from compledger.services.cli.files import check_writable, whole_file
from compledger.services.cli.opening import named_db, open_ledger
from compledger.services.cli.options import (
    DbOption,
    EventFilesArgument,
    FormatOption,
    OutputOption,
)
from compledger.services.cli.output import Format, Output
from compledger.services.cli.text.blocks import records_table
from compledger.services.output.columns import chosen_columns

if TYPE_CHECKING:
    from compledger.services.operations.intake import Intake
    from compledger.services.operations.rejected import RejectedMessage

app = Typer()
app.add_typer(imports.app, name="import")

_REJECTION_COLUMNS = ["number", "place", "field", "reason", "raw"]
_MOST_RAW_CHARACTERS_IN_TABLE = 200


@app.command()
def ingest(
    files: EventFilesArgument,
    output_format: FormatOption = Format.table,
    output_path: OutputOption = None,
    db: DbOption = None,
) -> None:
    """Take in events from JSON Lines files, with no Kafka, and update the views.

    Good lines are kept when others are rejected. Ingesting a file again changes nothing.
    For a spreadsheet, use `compledger import`.

    \b
    Example:
      compledger ingest examples/first-book.jsonl --db book.db
    """
    from compledger.services.cli.event_files import EventFiles

    output = Output(output_format, output_path, inputs=files)
    event_files = EventFiles(files)
    with open_ledger(db, create=True) as ledger:
        intake = ledger.ingest_messages(event_files.messages(), "ingest")
    output.outcome(intake, [intake_in_brief(intake)])
    if intake.rejected:
        event_files.tell_rejections(intake, db_was_named=named_db(db) is not None)
        raise Exit(1)


def intake_in_brief(intake: "Intake") -> str:
    return f"Accepted {intake.accepted:,}, duplicates {intake.duplicates:,}, rejected {intake.rejected:,}."


@app.command()
def rejected(
    repair_file: Annotated[
        Path | None, Option("--export", metavar="FILE", help="Write the messages as JSON Lines, to mend and ingest.")
    ] = None,
    after: Annotated[
        int, Option("--after", metavar="NUMBER", min=0, max=2**62, help="Only those numbered above this.")
    ] = 0,
    output_format: FormatOption = Format.table,
    output_path: OutputOption = None,
    db: DbOption = None,
) -> None:
    """List the refused messages, with their reasons and original bytes.

    \b
    Example:
      compledger rejected --export repair.jsonl
    """
    from compledger.services.operations.rejected import RejectedMessage

    output = Output(output_format, output_path)
    check_writable(repair_file)
    with open_ledger(db) as ledger:
        if repair_file:
            with whole_file(repair_file) as file:
                for _, _, rejection in ledger.rejections(after):
                    file.write(rejection.as_line() + b"\n")
        messages = (
            RejectedMessage.of(number, recorded_at, rejection)
            for number, recorded_at, rejection in ledger.rejections(after)
        )
        columns = chosen_columns(RejectedMessage, _REJECTION_COLUMNS)
        layout = records_table(map(_table_row, messages), columns, if_empty="No rejections.")
        output.report(messages, RejectedMessage, layout)


def _table_row(message: "RejectedMessage") -> dict[str, Any]:
    raw = message.raw
    if raw and len(raw) > _MOST_RAW_CHARACTERS_IN_TABLE:
        raw = raw[:_MOST_RAW_CHARACTERS_IN_TABLE] + "..."
    return vars(message) | {"raw": raw}
