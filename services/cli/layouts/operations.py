"""The layouts of the ledger's status, a verification and a recovery."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from compledger.rules.words import counted, some_of
from compledger.services.cli.text.blocks import Block, Verbatim, records_table
from compledger.services.operations.status import PartitionLag, Status
from compledger.services.operations.verify import KafkaAccount, Verification
from compledger.services.output.columns import table_columns
from compledger.services.output.formats import heading, printable, show

if TYPE_CHECKING:
    from compledger.services.kafka.recovery import Recovery

_MOST_NUMBERS_LISTED = 20


def status_layout(status: Status) -> Iterator[Block]:
    for name, value in vars(status).items():
        if not isinstance(value, list):
            yield f"{heading(name):<20}{show(value)}"
    if status.partitions:
        yield ""
        yield from records_table(status.partitions, table_columns(PartitionLag))


def verification_layout(verification: Verification) -> Iterator[Block]:
    yield from map(printable, verification.faults)
    if verification.ok:
        events = counted(verification.events, "event")
        invoices = counted(verification.invoices, "invoice")
        yield f"Verified {events}, {invoices} and every view."
    else:
        yield "NOT VERIFIED."
    if verification.kafka:
        yield _input_topics(verification.kafka)
        yield _invoices_topic(verification.kafka)
    yield from map(printable, verification.unchecked)
    yield Verbatim(f"Head {verification.head}")


def _input_topics(account: KafkaAccount) -> str:
    other_offsets = {
        "not read yet": account.waiting,
        "transaction markers or aborted": account.transactional,
        "deleted": account.deleted,
        "skipped": account.skipped,
    }
    parts = [f"{account.journaled:,} journaled or rejected"]
    parts += [f"{count:,} {fate}" for fate, count in other_offsets.items() if count]
    return f"Input topics, {counted(account.offsets, 'offset')}: {', '.join(parts)}."


def _invoices_topic(account: KafkaAccount) -> str:
    parts = [f"{account.invoices_published:,} as in the journal"]
    if account.invoices_waiting:
        parts.append(f"{account.invoices_waiting:,} in the outbox")
    return f"Invoices topic: {', '.join(parts)}."


def recovery_layout(recovery: "Recovery", *, dry_run: bool) -> Iterator[Block]:
    if not (recovery.months or recovery.lost or recovery.republished):
        yield "The journal and the invoices topic agree."
        return
    if dry_run:
        yield "Without --dry-run, this would be the outcome."
    if recovery.months:
        yield f"Taken back: {counted(recovery.invoices, 'invoice')} for {recovery.amount:,}."
        yield f"Closed again: {', '.join(recovery.months)}."
    if recovery.lost:
        yield f"Lost, and not to be given out from now on: {some_of(recovery.lost, _MOST_NUMBERS_LISTED)}."
    if recovery.republished:
        yield f"Published again: {some_of(recovery.republished, _MOST_NUMBERS_LISTED)}."
