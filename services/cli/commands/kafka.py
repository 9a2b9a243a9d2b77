"""Commands that work with Kafka."""

import logging
import signal
import sys
from collections.abc import Iterator
from contextlib import closing
from typing import TYPE_CHECKING, Annotated

from typer import Exit, Option, Typer

from compledger.events.errors import UsageError
from compledger.rules.words import counted, some_of
from compledger.services.cli.commands.intake import _report, _report_refusals
from compledger.services.cli.common import As, Db, Files, Kafka, opened, settings
from compledger.services.cli.output import Format, Output, note
from compledger.services.cli.progress import ProgressBar
from compledger.services.output.formats import printable

if TYPE_CHECKING:
    from compledger.services.kafka.recovery import Recovery

app = Typer()


@app.command()
def topics(kafka: Kafka = None) -> None:
    """Create the Kafka topics that are missing."""
    from compledger.services.kafka.broker import ensure_topics

    created = ensure_topics(settings(kafka=kafka))
    print(f"Created {', '.join(created)}." if created else "All topics exist.")


@app.command()
def publish(
    files: Files,
    binary: Annotated[bool, Option("--binary", help="Send in CloudEvents binary mode.")] = False,
    form: As = Format.table,
    kafka: Kafka = None,
) -> None:
    """Send events from files to their Kafka topics.

    Missing topics are created. A line that is not valid is reported here and sent too,
    so that the ledger keeps it among its rejections.
    """
    from compledger.services.kafka.publisher import Publisher
    from compledger.services.operations.intake import file_messages

    out, messages = Output(form), file_messages(files)
    with closing(ProgressBar()) as bar, Publisher(settings=settings(kafka=kafka), binary=binary) as publisher:
        intake = publisher.forward(bar.counting("event", messages))
    outcome = {"published": intake.accepted, "rejected": intake.rejected, "rejections": intake.rejections}
    out.one(outcome, [f"Published {intake.accepted:,}, rejected {intake.rejected:,}."])
    _report_refusals(intake)


@app.command()
def worker(
    until_idle: Annotated[bool, Option("--until-idle", help="Stop once what the topics hold now is done.")] = False,
    accept_gap: Annotated[bool, Option("--accept-gap", help="Go on past messages that Kafka has deleted.")] = False,
    metrics_port: Annotated[int | None, Option("--metrics-port", help="Serve /metrics, /healthz and /readyz.")] = None,
    kafka: Kafka = None,
    db: Db = None,
) -> None:
    """Consume the topics, keep the views and publish the outbox.

    It stops cleanly on SIGTERM. Run as many as there are partitions. Logs are JSON, on standard error.
    """
    # Until the worker takes the signal over, it holds nothing.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    from compledger.services.json_log import log_as_json, log_fatal

    log = logging.getLogger("compledger.worker")
    try:
        from compledger.services.kafka.worker import Worker

        chosen = settings(db, kafka=kafka, metrics_port=metrics_port)
        process = Worker(chosen, accept_gap=accept_gap, until_idle=until_idle)
    except UsageError:
        # A wrong option or setting is told as every command tells it.
        raise
    except Exception as error:
        log_fatal(log, error)
        raise Exit(1) from None
    log_as_json()
    try:
        process.run()
    except Exception as error:
        log_fatal(log, error)
        raise Exit(2 if isinstance(error, UsageError) else 1) from None


@app.command()
def replay(
    since: Annotated[str | None, Option("--since", metavar="TIMESTAMP", help="By Kafka's message timestamps.")] = None,
    start: Annotated[
        list[str] | None, Option("--from", metavar="TOPIC:PARTITION:OFFSET", help="Only from here. Can be repeated.")
    ] = None,
    check: Annotated[bool, Option("--check", help="Write nothing: list messages that are not accounted for.")] = False,
    form: As = Format.table,
    kafka: Kafka = None,
    db: Db = None,
) -> None:
    """Read the topics again, from their start or any point.

    \b
    Examples:
      compledger replay --check
      compledger replay --since 2011-03-01T00:00:00Z
    """
    from compledger.services.kafka.broker import client_options
    from compledger.services.kafka.replay import account_for, losses, topic_messages

    out, chosen = Output(form), settings(db, kafka=kafka)
    client_options(chosen)
    faults: list[str] = []
    messages = topic_messages(chosen, since, start or [], lambda message: note(f"Warning: {message}"), faults.append)
    try:
        with opened(db, create=not check) as ledger:
            if check:
                result = account_for(ledger.database, messages)
                faults += losses(chosen, ledger.database)
                result.faults = faults
                summary = f"Read {result.messages:,} messages. Neither journaled nor rejected: {result.unaccounted:,}."
                out.one(result, [*map(printable, result.places), summary])
            else:
                _report(out, ledger.ingest_messages(messages, "replay"))
    finally:
        for fault in faults:
            note(f"Error: {fault}")
    raise Exit(1 if faults or (check and result.unaccounted) else 0)


@app.command()
def recover(
    dry_run: Annotated[bool, Option("--dry-run", help="Say what would be done, and write nothing.")] = False,
    form: As = Format.table,
    kafka: Kafka = None,
    db: Db = None,
) -> None:
    """After a restore or a failover, take back the invoices that Kafka has.

    Their months are closed again, so that no number ever means two invoices. It also publishes again any invoice
    that Kafka has lost. It is safe to repeat.
    """
    out = Output(form)
    with opened(db, kafka=kafka) as ledger:
        recovery = ledger.recover(dry_run=dry_run)
        lines = list(_recovery_lines(recovery))
        if dry_run and lines:
            lines.insert(0, "Without --dry-run, this would be the outcome.")
        out.one(recovery, lines or ["The journal and the invoices topic agree."])
    if dry_run:
        note("This was a dry run: nothing was written.")


def _recovery_lines(recovery: "Recovery") -> Iterator[str]:
    if recovery.months:
        yield f"Taken back: {counted(recovery.invoices, 'invoice')} for {recovery.amount:,}."
        yield f"Closed again: {', '.join(recovery.months)}."
    if recovery.lost:
        yield f"Lost, and not to be given out from now on: {some_of(recovery.lost, 20)}."
    if recovery.republished:
        yield f"Published again: {some_of(recovery.republished, 20)}."
