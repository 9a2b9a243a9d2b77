"""The part of `verify` that accounts for every offset of the input topics, and for every published invoice."""

from dataclasses import dataclass, field

from compledger.events.codes import Code
from compledger.events.fields import format_instant
from compledger.events.notices import Notice
from compledger.journal import door, positions
from compledger.journal.database import Database
from compledger.journal.positions import Partition
from compledger.projections.processing.engine import Progress
from compledger.rules.words import counted, some_of
from compledger.services.kafka import broker
from compledger.services.kafka.checks.published import (
    account_for_invoices,
    check_invoices,
    unknown_fault,
    unpublished_fault,
)
from compledger.services.kafka.checks.survey import survey_inputs
from compledger.services.kafka.reading.logs import Logs, connected
from compledger.services.kafka.reading.placing import Placement, gap_of_holes, loss_of
from compledger.services.kafka.reading.stretches import Stretch
from compledger.services.kafka.reading.topic_checks import other_prefix
from compledger.services.operations.verify import KafkaAccount
from compledger.services.settings import Settings


@dataclass
class Reconciliation:
    """What Kafka adds to a verification. `account` is None if Kafka could not be read to the end."""

    account: KafkaAccount | None = None
    faults: list[Notice] = field(default_factory=list)
    unchecked: list[Notice] = field(default_factory=list)


@dataclass
class _PartitionAccount:
    """What is amiss in one partition."""

    skipped: int = 0
    first_skipped: int | None = None
    # Holes at or after the stored position, and the number of offsets in those before it.
    unread_holes: list[range] = field(default_factory=list)
    compacted_behind: int = 0


def reconcile(settings: Settings, database: Database, progress: Progress | None) -> Reconciliation:
    """Reads every input topic and the invoices topic from their start. It writes nothing."""
    result = Reconciliation()
    if misdirected := other_prefix(settings, database):
        return Reconciliation(faults=[misdirected])
    account = KafkaAccount()
    try:
        with connected(settings) as logs:
            _account_for_offsets(logs, database, account, result, progress)
            _account_for_invoices(logs, database, account, result)
    except broker.BrokerError as error:
        result.faults.append(Notice(Code.KAFKA_NOT_CHECKED, f"The topics could not be checked. {error}"))
    else:
        result.account = account
    return result


def _account_for_offsets(
    logs: Logs, database: Database, account: KafkaAccount, result: Reconciliation, progress: Progress | None
) -> None:
    survey = survey_inputs(logs, database)
    result.faults += survey.faults
    result.unchecked += survey.unchecked
    placements = survey.placements
    amiss = {partition: _PartitionAccount() for partition in placements}
    bounds = {partition: placement.bounds for partition, placement in placements.items()}
    for stretch in logs.read_all(bounds):
        _account_for_stretch(database, stretch, placements[stretch.partition], account, amiss[stretch.partition])
        if progress:
            progress("message", len(stretch.records))
    for partition, placement in placements.items():
        account.offsets += placement.bounds.end
        account.deleted += placement.bounds.first
        account.waiting += placement.bounds.end - placement.bounds.stable_end
        _tell_of(partition, placement, amiss[partition], result)
    with database.read() as connection:
        for accepted_at, gap in positions.accepted_gaps(connection):
            accepted = f"A gap was accepted at {format_instant(accepted_at)}. {gap.cause}."
            result.unchecked.append(Notice(Code.GAP_ACCEPTED, accepted))


def _account_for_stretch(
    database: Database, stretch: Stretch, placement: Placement, account: KafkaAccount, amiss: _PartitionAccount
) -> None:
    """Counts each offset of a stretch under one of the account's figures."""
    # A fetch can bring what was written after the log's end was noted.
    end = min(stretch.end.next_offset, placement.bounds.stable_end)
    read_to = placement.resume.next_offset
    messages = {record.offset: broker.message_of(record) for record in stretch.records if record.offset < end}
    absent = set(door.unaccounted(database, list(messages.values())))
    for offset, message in messages.items():
        if message.place not in absent:
            account.journaled += 1
        elif offset >= read_to:
            account.waiting += 1
        else:
            account.skipped += 1
            amiss.skipped += 1
            if amiss.first_skipped is None:
                amiss.first_skipped = offset
    holes = [range(hole.start, min(hole.stop, end)) for hole in stretch.holes]
    vouched_to = 0 if placement.is_unproven else read_to
    for hole in holes:
        account.deleted += len(hole)
        behind = range(hole.start, min(hole.stop, vouched_to))
        amiss.compacted_behind += len(behind)
        unread = range(max(hole.start, vouched_to), hole.stop)
        if unread:
            amiss.unread_holes.append(unread)
    offsets = end - stretch.start.next_offset
    account.transactional += offsets - len(messages) - sum(map(len, holes))


def _tell_of(partition: Partition, placement: Placement, amiss: _PartitionAccount, result: Reconciliation) -> None:
    """Adds one partition's faults, and what could not be checked in it, to the result."""
    if amiss.skipped:
        start = f"{partition.topic}:{partition.partition}:{amiss.first_skipped}"
        skipped = (
            f"{partition} has {counted(amiss.skipped, 'message')} that the ledger went past and neither journaled nor "
            f"rejected. Run `compledger replay --from {start}`."
        )
        result.faults.append(Notice(Code.MESSAGES_SKIPPED, skipped))
    if amiss.unread_holes:
        result.faults.append(loss_of([gap_of_holes(partition, placement.topic_id, amiss.unread_holes)]))
    if placement.bounds.first and not placement.gap:
        deleted = (
            f"Offsets 0 to {placement.bounds.first - 1} of {partition} were not checked: retention has deleted them."
        )
        result.unchecked.append(Notice(Code.MESSAGES_DELETED, deleted))
    if amiss.compacted_behind:
        compacted = (
            f"{counted(amiss.compacted_behind, 'offset')} of {partition} could not be checked: they are compacted away."
        )
        result.unchecked.append(Notice(Code.MESSAGES_DELETED, compacted))


def _account_for_invoices(logs: Logs, database: Database, account: KafkaAccount, result: Reconciliation) -> None:
    invoices = account_for_invoices(logs, database)
    result.faults += invoices.topic.faults
    result.unchecked += invoices.topic.unchecked
    account.invoices_published = invoices.published
    account.invoices_waiting = invoices.waiting
    if invoices.unknown:
        result.faults.append(unknown_fault(invoices.unknown))
    if invoices.unpublished:
        result.faults.append(unpublished_fault(invoices.unpublished))
    recent = check_invoices(logs, database, remember=False)
    if recent.vanished:
        result.faults += [fault for fault in recent.faults if fault not in result.faults]
    if invoices.deleted:
        deleted = (
            f"{counted(invoices.deleted, 'invoice')} could not be checked against the invoices topic: retention has "
            "deleted its start."
        )
        result.unchecked.append(Notice(Code.MESSAGES_DELETED, deleted))
    if invoices.strays:
        strays = f"These messages are not the ledger's invoices: {some_of(invoices.strays)}."
        result.unchecked.append(Notice(Code.STRAY_MESSAGES, strays))
