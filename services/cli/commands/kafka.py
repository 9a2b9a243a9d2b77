"""Commands that work with Kafka."""

import logging
import signal
import sys
from collections.abc import Iterator
from contextlib import closing
from typing import TYPE_CHECKING, Annotated

from typer import Exit, Option, Typer

from compledger.events.errors import UsageError
from compledger.services.cli.commands.intake import intake_in_brief
from compledger.services.cli.opening import load_settings, open_ledger
from compledger.services.cli.options import (
    DbOption,
    EventFilesArgument,
    FormatOption,
    KafkaOption,
    OutputOption,
    dry_run_option,
)
from compledger.services.cli.output import Format, Output
from compledger.services.cli.progress import ProgressBar
from compledger.services.cli.terminal import note, warn
from compledger.services.output.formats import printable

if TYPE_CHECKING:
    from compledger.events.envelope import Message
    from compledger.services.ledger import Ledger
    from compledger.services.settings import Settings

app = Typer()


@app.command()
def topics(kafka: KafkaOption = None) -> None:
    """Create the Kafka topics that are missing."""
    from compledger.services.kafka.broker import ensure_topics

    created = ensure_topics(load_settings(kafka=kafka))
    if created:
        print(f"Created {', '.join(created)}.")
    else:
        print("All topics exist.")


@app.command()
def publish(
    files: EventFilesArgument,
    binary: Annotated[bool, Option("--binary", help="Send in CloudEvents binary mode.")] = False,
    output_format: FormatOption = Format.table,
    output_path: OutputOption = None,
    kafka: KafkaOption = None,
) -> None:
    """Send events from JSON Lines files to their Kafka topics.

    Missing topics are created. A line that is not valid is reported here and sent too,
    so that the ledger keeps it among its rejections.
    """
    from compledger.services.cli.event_files import EventFiles
    from compledger.services.kafka.publisher import Publisher

    output = Output(output_format, output_path, inputs=files)
    event_files = EventFiles(files)
    with closing(ProgressBar()) as bar, Publisher(settings=load_settings(kafka=kafka), binary=binary) as publisher:
        intake = publisher.forward(bar.counting("event", event_files.messages()))
    outcome = {"published": intake.accepted, "rejected": intake.rejected, "rejections": intake.rejections}
    output.outcome(outcome, [f"Published {intake.accepted:,}, rejected {intake.rejected:,}."])
    if intake.rejected:
        event_files.tell_rejections(intake)
        raise Exit(1)


@app.command()
def worker(
    until_idle: Annotated[bool, Option("--until-idle", help="Stop once what the topics hold now is done.")] = False,
    accept_gap: Annotated[bool, Option("--accept-gap", help="Go on past messages that Kafka has deleted.")] = False,
    metrics_port: Annotated[int | None, Option("--metrics-port", help="Serve /metrics, /healthz and /readyz.")] = None,
    kafka: KafkaOption = None,
    db: DbOption = None,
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

        settings = load_settings(db, kafka=kafka, metrics_port=metrics_port)
        process = Worker(settings, accept_gap=accept_gap, until_idle=until_idle)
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
    since: Annotated[
        str | None, Option("--since", metavar="TIMESTAMP", help="Only from this moment, by Kafka's message timestamps.")
    ] = None,
    starts: Annotated[
        list[str] | None, Option("--from", metavar="TOPIC:PARTITION:OFFSET", help="Only from here. Can be repeated.")
    ] = None,
    check: Annotated[bool, Option("--check", help="Write nothing: list messages that are not accounted for.")] = False,
    output_format: FormatOption = Format.table,
    output_path: OutputOption = None,
    kafka: KafkaOption = None,
    db: DbOption = None,
) -> None:
    """Read the topics again, from their start or any point.

    \b
    Examples:
      compledger replay --check
      compledger replay --since 2011-03-01T00:00:00Z
    """
    from compledger.services.kafka.broker import client_options
    from compledger.services.kafka.replay import topic_messages

    output = Output(output_format, output_path)
    settings = load_settings(db, kafka=kafka)
    # This refuses missing or wrong Kafka settings before a database is made.
    client_options(settings)
    faults: list[str] = []
    messages = topic_messages(settings, since, starts or [], warn, faults.append)
    try:
        with open_ledger(db, create=not check) as ledger:
            if check:
                _account_for(messages, ledger, settings, faults, output)
            else:
                _take_in_again(messages, ledger, output)
    finally:
        for fault in faults:
            note(f"Error: {fault}")
    if faults:
        raise Exit(1)


def _account_for(
    messages: Iterator["Message"], ledger: "Ledger", settings: "Settings", faults: list[str], output: Output
) -> None:
    """Lists the messages that the ledger lacks. `faults` grows as the messages are read, and gains the losses too."""
    from compledger.services.kafka.replay import account_for, losses

    accounting = account_for(ledger.database, messages)
    faults.extend(losses(settings, ledger.database))
    accounting.faults = faults
    summary = f"Read {accounting.messages:,} messages. Neither journaled nor rejected: {accounting.unaccounted:,}."
    output.outcome(accounting, [*map(printable, accounting.places), summary])
    if accounting.unaccounted:
        raise Exit(1)


def _take_in_again(messages: Iterator["Message"], ledger: "Ledger", output: Output) -> None:
    from compledger.services.cli.event_files import tell_refusals

    intake = ledger.ingest_messages(messages, "replay")
    output.outcome(intake, [intake_in_brief(intake)])
    if intake.rejected:
        tell_refusals(intake.rejections, intake.rejected)
        raise Exit(1)


@app.command()
def recover(
    dry_run: Annotated[bool, dry_run_option("Say what would be done, and write nothing.")] = False,
    output_format: FormatOption = Format.table,
    output_path: OutputOption = None,
    kafka: KafkaOption = None,
    db: DbOption = None,
) -> None:
    """After a restore or a failover, take back the invoices that Kafka has.

    Their months are closed again, so that no number ever means two invoices. It also publishes again any invoice
    that Kafka has lost. It is safe to repeat.
    """
    from compledger.services.cli.layouts.operations import recovery_layout

    output = Output(output_format, output_path)
    with open_ledger(db, kafka=kafka) as ledger:
        recovery = ledger.recover(dry_run=dry_run)
        output.outcome(recovery, recovery_layout(recovery, dry_run=dry_run))
    if dry_run:
        note("This was a dry run: nothing was written.")
