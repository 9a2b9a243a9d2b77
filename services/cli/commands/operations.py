"""Commands that look after a ledger: how it is doing, whether it can be trusted, its views and its copies."""

import sys
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Exit, Option, Typer

from compledger.events.errors import UsageError
from compledger.rules.words import counted
from compledger.services.cli.files import check_writable, whole_file
from compledger.services.cli.opening import load_settings, open_ledger
from compledger.services.cli.options import (
    DbOption,
    FormatOption,
    KafkaOption,
    OutputOption,
)
from compledger.services.cli.output import Format, Output
from compledger.services.cli.terminal import note, warn
from compledger.services.output.formats import printable

if TYPE_CHECKING:
    from compledger.services.ledger import Ledger

app = Typer()


@app.command()
def status(
    output_format: FormatOption = Format.table,
    output_path: OutputOption = None,
    kafka: KafkaOption = None,
    db: DbOption = None,
) -> None:
    """Show the lag, the topics' faults, stale keys, the outbox, rejections and the last month billed."""
    from compledger.services.cli.layouts.operations import status_layout

    output = Output(output_format, output_path)
    broker_error = None
    with open_ledger(db, kafka=kafka) as ledger:
        ledger_status = ledger.status()
        if load_settings(db, kafka=kafka).kafka:
            from compledger.services.kafka.broker import BrokerError

            try:
                ledger_status = ledger.status(with_kafka=True)
            except BrokerError as error:
                # The database's half of the status is still worth showing, so this is raised after it.
                broker_error = error
    output.outcome(ledger_status, status_layout(ledger_status))
    for unchecked in ledger_status.unchecked:
        warn(unchecked)
    for fault in ledger_status.faults:
        note(f"Error: {fault}")
    if broker_error:
        raise broker_error
    if ledger_status.faults:
        raise Exit(1)


@app.command()
def verify(
    head: Annotated[
        str | None, Option("--head", metavar="HASH", help="A head printed earlier, which the chain must pass through.")
    ] = None,
    output_format: FormatOption = Format.table,
    output_path: OutputOption = None,
    kafka: KafkaOption = None,
    db: DbOption = None,
) -> None:
    """Check the hash chain, recompute every invoice and view, and account for Kafka.

    Keep the head that it prints somewhere else. With it, a later run also detects a journal that was cut short,
    or rewritten with all its hashes. With brokers configured it reads every input topic and every published
    invoice; --kafka '' leaves that out.
    """
    from compledger.services.cli.layouts.operations import verification_layout

    output = Output(output_format, output_path)
    with open_ledger(db, kafka=kafka) as ledger:
        verification = ledger.verify(head)
    output.outcome(verification, verification_layout(verification))
    if not verification.ok:
        raise Exit(1)


@app.command()
def refresh(
    rewind: Annotated[
        bool,
        Option("--rewind", help="Put the views at the business date even if it is earlier than theirs, or far ahead."),
    ] = False,
    output_format: FormatOption = Format.table,
    output_path: OutputOption = None,
    db: DbOption = None,
) -> None:
    """Update the views without a worker, and retry failed keys."""
    output = Output(output_format, output_path)
    with open_ledger(db) as ledger:
        ledger.refresh(rewind=rewind)
        _report_on_views(output, ledger, "The views are current")


@app.command()
def rebuild(
    output_format: FormatOption = Format.table,
    output_path: OutputOption = None,
    db: DbOption = None,
) -> None:
    """Compute every view again from the journal. No invoice is touched."""
    output = Output(output_format, output_path)
    with open_ledger(db) as ledger:
        ledger.rebuild()
        _report_on_views(output, ledger, "Rebuilt the views")


def _report_on_views(output: Output, ledger: "Ledger", what_was_done: str) -> None:
    """Says how the views stand after work on them, and fails if any key could not be computed."""
    ledger_status = ledger.status()
    summary = f"{what_was_done}: {counted(ledger_status.events, 'event')}, as of {ledger_status.views_as_of}."
    output.outcome(ledger_status, [summary])
    if ledger_status.set_aside:
        note(f"{ledger_status.set_aside} set aside after failing. See `compledger exceptions`.")
        raise Exit(1)


@app.command()
def migrate(db: DbOption = None) -> None:
    """Create a ledger, or bring one up to this version."""
    with open_ledger(db, create=True) as ledger:
        print(printable(f"{ledger.database.name} is ready."))


@app.command()
def export(
    file: Annotated[str, Argument(metavar="[FILE]", help="Where to write. - is standard output.")] = "-",
    output_path: OutputOption = None,
    db: DbOption = None,
) -> None:
    """Write the journal, invoices and plans to one file.

    \b
    Example, from SQLite to PostgreSQL:
      compledger export --db book.db | compledger restore - --db postgresql://...
    """
    if output_path is None and file != "-":
        output_path = Path(file)
    check_writable(output_path)
    with open_ledger(db) as ledger, whole_file(output_path) as destination:
        row_counts = ledger.export(destination)
    events = counted(row_counts["journal"], "event")
    rejections = counted(row_counts["rejections"], "rejection")
    note(f"Exported {events} and {rejections}.")


@app.command()
def restore(
    file: Annotated[str, Argument(metavar="FILE", help="An export. - is standard input.")],
    output_format: FormatOption = Format.table,
    output_path: OutputOption = None,
    db: DbOption = None,
) -> None:
    """Make an identical ledger from an export, in a new database."""
    output = Output(output_format, output_path, inputs=[file])
    with ExitStack() as stack:
        if file == "-":
            stream = sys.stdin.buffer
            shown_name = "stdin"
        elif Path(file).exists():
            stream = stack.enter_context(open(file, "rb"))
            shown_name = file
        else:
            raise UsageError(f"There is no file {file}")
        ledger = stack.enter_context(open_ledger(db, create=True))
        ledger.restore(stream, shown_name)
        _report_on_views(output, ledger, "Restored")
