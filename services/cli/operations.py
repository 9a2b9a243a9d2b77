"""Commands that say how the ledger is doing, and whether it can be trusted."""

import dataclasses
from typing import Annotated

from typer import Exit, Option, Typer

from compledger.rules.words import counted
from compledger.services.cli.common import As, Db, Kafka, opened, settings
from compledger.services.cli.output import Format, Output, records_table
from compledger.services.formats import heading, printable, show

app = Typer()


@app.command()
def status(form: As = Format.table, kafka: Kafka = None, db: Db = None) -> None:
    """Lag, stale keys, outbox, rejections and last month billed."""
    out, chosen, unreachable = Output(form), settings(db, kafka=kafka), None
    with opened(db) as ledger:
        now = ledger.status()
        if chosen.kafka:
            from compledger.services.broker import BrokerError
            from compledger.services.reader import partition_lags

            try:
                lags = partition_lags(chosen, ledger.database)
                now = dataclasses.replace(now, lag=sum(one.lag for one in lags), partitions=lags)
            except BrokerError as error:
                unreachable = error
    lines = [f"{heading(name):<20}{show(value)}" for name, value in vars(now).items() if not isinstance(value, list)]
    if now.partitions:
        lines += ["", *records_table(now.partitions, list(vars(now.partitions[0])))]
    out.one(now, lines)
    if unreachable:
        raise unreachable


@app.command()
def verify(
    head: Annotated[
        str | None, Option("--head", help="A head printed earlier, which the chain must pass through.")
    ] = None,
    form: As = Format.table,
    db: Db = None,
) -> None:
    """Check the hash chain, and recompute every invoice and view.

    Keep the head that it prints somewhere else. With it, a later run also detects a journal that was cut short,
    or rewritten with all its hashes.
    """
    out = Output(form)
    with opened(db) as ledger:
        result = ledger.verify(head)
    passed = f"Verified {counted(result.events, 'event')}, {counted(result.invoices, 'invoice')} and every view."
    out.one(result, [*map(printable, result.faults), passed if result.ok else "NOT VERIFIED.", f"Head {result.head}"])
    raise Exit(0 if result.ok else 1)
