"""Commands that look after a ledger."""

import sys
from collections.abc import Iterator
from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Exit, Option, Typer

from compledger.events.errors import UsageError
from compledger.rules.words import counted
from compledger.services.cli.common import As, Db, Kafka, To, opened, settings
from compledger.services.cli.output import Format, Output, check_writable, note, records_table, whole_file
from compledger.services.output.formats import heading, printable, show

if TYPE_CHECKING:
    from compledger.services.operations.verify import KafkaAccount

app = Typer()


@app.command()
def status(form: As = Format.table, kafka: Kafka = None, db: Db = None) -> None:
    """Lag, the topics' faults, stale keys, outbox, rejections and last month billed."""
    out = Output(form)
    unreachable = None
    with opened(db, kafka=kafka) as ledger:
        now = ledger.status()
        if settings(db, kafka=kafka).kafka:
            from compledger.services.kafka.broker import BrokerError

            try:
                now = ledger.status(with_kafka=True)
            except BrokerError as error:
                unreachable = error
    lines = [f"{heading(name):<20}{show(value)}" for name, value in vars(now).items() if not isinstance(value, list)]
    if now.partitions:
        lines += ["", *records_table(now.partitions, list(vars(now.partitions[0])))]
    out.one(now, lines)
    for unchecked in now.unchecked:
        note(f"Warning: {unchecked}")
    for fault in now.faults:
        note(f"Error: {fault}")
    if unreachable:
        raise unreachable
    raise Exit(1 if now.faults else 0)


@app.command()
def verify(
    head: Annotated[
        str | None, Option("--head", help="A head printed earlier, which the chain must pass through.")
    ] = None,
    form: As = Format.table,
    kafka: Kafka = None,
    db: Db = None,
) -> None:
    """Check the hash chain, recompute every invoice and view, and account for Kafka.

    Keep the head that it prints somewhere else. With it, a later run also detects a journal that was cut short,
    or rewritten with all its hashes. With brokers configured it reads every input topic and every published
    invoice; --kafka '' leaves that out.
    """
    out = Output(form)
    with opened(db, kafka=kafka) as ledger:
        result = ledger.verify(head)
    passed = f"Verified {counted(result.events, 'event')}, {counted(result.invoices, 'invoice')} and every view."
    lines = [*map(printable, result.faults), passed if result.ok else "NOT VERIFIED."]
    if result.kafka:
        lines += _kafka_lines(result.kafka)
    out.one(result, [*lines, *map(printable, result.unchecked), f"Head {result.head}"])
    raise Exit(0 if result.ok else 1)


def _kafka_lines(account: "KafkaAccount") -> Iterator[str]:
    others = {
        "not read yet": account.waiting,
        "transaction markers or aborted": account.transactional,
        "deleted": account.deleted,
        "skipped": account.skipped,
    }
    parts = [f"{account.journaled:,} journaled or rejected"]
    parts += [f"{count:,} {what}" for what, count in others.items() if count]
    yield f"Input topics, {counted(account.offsets, 'offset')}: {', '.join(parts)}."
    waiting = f", {account.invoices_waiting:,} in the outbox" if account.invoices_waiting else ""
    yield f"Invoices topic: {account.invoices_published:,} as in the journal{waiting}."


def _report_views(out: Output, ledger: Any, done: str) -> None:
    now = ledger.status()
    out.one(now, [f"{done}: {counted(now.events, 'event')}, as of {now.views_as_of}."])
    if now.set_aside:
        note(f"{now.set_aside} set aside after failing. See `compledger exceptions`.")
        raise Exit(1)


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
def rebuild(form: As = Format.table, db: Db = None) -> None:
    """Compute every view again from the journal. No invoice is touched."""
    out = Output(form)
    with opened(db) as ledger:
        ledger.rebuild()
        _report_views(out, ledger, "Rebuilt the views")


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
