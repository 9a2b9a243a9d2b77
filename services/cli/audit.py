"""Commands that look after a ledger's views, its copies and its rejected messages."""

import sys
from contextlib import nullcontext
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Exit, Option, Typer

from compledger.events.errors import UsageError
from compledger.rules.words import counted
from compledger.services.cli.common import As, Db, To, opened
from compledger.services.cli.output import Format, Output, check_writable, note, records_table, whole_file
from compledger.services.output.formats import columns_of, printable

app = Typer()


def _report_views(out: Output, ledger: Any, done: str) -> None:
    now = ledger.status()
    out.one(now, [f"{done}: {counted(now.events, 'event')}, as of {now.views_as_of}."])
    if now.set_aside:
        note(f"{now.set_aside} set aside after failing. See `compledger exceptions`.")
        raise Exit(1)


@app.command()
def rebuild(form: As = Format.table, db: Db = None) -> None:
    """Compute every view again from the journal. No invoice is touched."""
    out = Output(form)
    with opened(db) as ledger:
        ledger.rebuild()
        _report_views(out, ledger, "Rebuilt the views")


@app.command()
def refresh(
    rewind: Annotated[
        bool,
        Option("--rewind", help="Put the views at the business date even if it is earlier than theirs, or far ahead."),
    ] = False,
    form: As = Format.table,
    db: Db = None,
) -> None:
    """Update the views without a worker, and retry failed keys."""
    out = Output(form)
    with opened(db) as ledger:
        ledger.refresh(rewind=rewind)
        _report_views(out, ledger, "The views are current")


@app.command()
def migrate(db: Db = None) -> None:
    """Create a ledger, or bring one up to this version."""
    with opened(db, create=True) as ledger:
        print(printable(f"{ledger.database.name} is ready."))


@app.command()
def export(
    file: Annotated[str, Argument(metavar="[FILE]", help="Where to write. - is standard output.")] = "-",
    output: To = None,
    db: Db = None,
) -> None:
    """Write the journal, invoices and plans to one file.

    \b
    Example, from SQLite to PostgreSQL:
      compledger export --db book.db | compledger restore - --db postgresql://...
    """
    path = output or (None if file == "-" else Path(file))
    check_writable(path)
    with opened(db) as ledger, whole_file(path) as out:
        counts = ledger.export(out)
    note(f"Exported {counted(counts['journal'], 'event')} and {counted(counts['rejections'], 'rejection')}.")


@app.command()
def restore(
    file: Annotated[str, Argument(metavar="FILE", help="An export. - is standard input.")],
    form: As = Format.table,
    db: Db = None,
) -> None:
    """Make an identical ledger from an export, in a new database."""
    out = Output(form)
    if file != "-" and not Path(file).exists():
        raise UsageError(f"There is no file {file}")
    with (
        nullcontext(sys.stdin.buffer) if file == "-" else open(file, "rb") as stream,
        opened(db, create=True) as ledger,
    ):
        ledger.restore(stream, "stdin" if file == "-" else file)
        _report_views(out, ledger, "Restored")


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
