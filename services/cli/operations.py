"""Commands that say how the ledger is doing, and whether it can be trusted."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated

from typer import Exit, Option, Typer

from compledger.rules.words import counted, some_of
from compledger.services.cli.common import As, Db, Kafka, opened, settings
from compledger.services.cli.output import Format, Output, note, records_table
from compledger.services.output.formats import heading, printable, show

if TYPE_CHECKING:
    from compledger.services.kafka.recovery import Recovery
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
