"""What a billing run does with Kafka: it takes in what the topics hold before, and publishes its invoices after."""

import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field

from sqlalchemy import exists, func, select

from compledger.events.codes import Code
from compledger.events.errors import LedgerError, Refused
from compledger.events.notices import Notice
from compledger.events.own import Invoice
from compledger.journal import entries, outbox, tables
from compledger.journal.database import Database
from compledger.journal.positions import Partition
from compledger.projections.processing.engine import Progress
from compledger.rules.words import counted
from compledger.services.kafka import broker
from compledger.services.kafka.checks.published import check_invoices
from compledger.services.kafka.publisher import Publisher
from compledger.services.kafka.reading.follower import Follower
from compledger.services.kafka.reading.logs import Logs, connected
from compledger.services.kafka.reading.topic_checks import CannotGoOn, check_topics, other_prefix
from compledger.services.operations.billing import NUMBERS_UNCHECKED
from compledger.services.settings import Settings

UNPUBLISHED = Notice(
    Code.INVOICES_IN_OUTBOX,
    "The invoices are issued, and wait in the outbox for a worker to publish them. "
    "Until then `recover` could not take them back.",
)


class TopicsCompacted(CannotGoOn):
    """Kafka compacts an input topic, so it may have removed events that the ledger has not read."""


@dataclass
class TakenIn:
    """What came of reading the topics. `ends` is how far the journal holds each partition."""

    ends: dict[Partition, int] = field(default_factory=dict)
    # What could not be read.
    doubts: list[Notice] = field(default_factory=list)
    warnings: list[Notice] = field(default_factory=list)
    # Whether this ledger's topics answered.
    reached: bool = True
    # Whether every published invoice is known to be in the journal, so that no number will be given out again.
    are_numbers_checked: bool = False


def take_in_topics(logs: Logs, database: Database, origin: str, progress: Progress | None) -> TakenIn:
    """Journals all that the input topics hold now, beside any workers.

    Raises MessagesLost if messages are lost, and TopicsCompacted if they may be.
    """
    topics = check_topics(logs, broker.input_topics(logs.settings))
    compacted = [fault for fault in topics.faults if fault.code is Code.TOPIC_COMPACTED]
    if compacted:
        raise TopicsCompacted(" ".join(compacted))
    taken = TakenIn(doubts=list(topics.faults))
    taken.ends = _readable_ends(logs, logs.insisting(topics.partitions, logs.ends), taken.doubts.append)
    follower = Follower(logs.settings, database)
    while unread := [partition for partition, end in taken.ends.items() if follower.read_to(partition) < end]:
        delivery = follower.poll(logs, taken.ends, reread_from=None)
        if delivery.advances:
            follower.journal(delivery, origin)
        if progress and delivery.messages:
            progress("event", len(delivery.messages))
        if not delivery.messages:
            # A log that was cut since may never reach its old end.
            for partition, end in logs.ends(unread).items():
                taken.ends[partition] = min(taken.ends[partition], end)
    return taken


def _readable_ends(
    logs: Logs, ends: Mapping[Partition, int], on_doubt: Callable[[Notice], None]
) -> dict[Partition, int]:
    """How much of these ends can be read. It waits for open transactions, since nothing behind one can be."""
    deadline = time.monotonic() + logs.settings.kafka_timeout
    while True:
        bounds = logs.insisting(ends, logs.bounds)
        held_back = [
            partition
            for partition, log_bounds in bounds.items()
            if log_bounds.stable_end < min(ends[partition], log_bounds.end)
        ]
        if not held_back or time.monotonic() > deadline:
            break
        time.sleep(0.2)
    for partition in sorted(held_back):
        doubt = f"A publisher's open transaction holds back {partition} from offset {bounds[partition].stable_end}."
        on_doubt(Notice(Code.TRANSACTION_OPEN, doubt))
    return {partition: min(end, bounds[partition].stable_end) for partition, end in ends.items()}


def before_billing(
    settings: Settings, database: Database, origin: str, progress: Progress | None, *, strict: bool
) -> TakenIn:
    """Checks the published invoices against the journal, and takes in the input topics.

    Raises Refused if Kafka shows that billing would be wrong, or with `strict` if it cannot show that it is not.
    """
    try:
        taken = _check_and_take_in(settings, database, origin, progress)
    except CannotGoOn as error:
        raise Refused(f"Nothing was billed. {error}") from None
    if taken.doubts and strict:
        raise Refused(f"Nothing was billed, since Kafka could not all be read. {' '.join(taken.doubts)}")
    taken.warnings += [
        doubt.reworded(f"Kafka could not all be read, so events may be left for next month's invoices. {doubt}")
        for doubt in taken.doubts
    ]
    if not taken.are_numbers_checked:
        taken.warnings.append(Notice(Code.INVOICE_NUMBERS_UNCHECKED, NUMBERS_UNCHECKED))
    taken.warnings += rejected_since_last_run(database)
    return taken


def _check_and_take_in(settings: Settings, database: Database, origin: str, progress: Progress | None) -> TakenIn:
    """Raises CannotGoOn if billing would be wrong. A Kafka that cannot be reached is only a doubt."""
    if misdirected := other_prefix(settings, database):
        return TakenIn(doubts=[misdirected], reached=False)
    are_numbers_checked = False
    try:
        with connected(settings) as logs:
            invoices = check_invoices(logs, database, remember=True)
            for fault in invoices.faults:
                if fault.code is Code.INVOICES_NOT_IN_JOURNAL:
                    raise CannotGoOn(fault)
            # An invoice that only the topic lacks cannot make this run wrong.
            unpublished = [fault for fault in invoices.faults if fault.code is Code.INVOICES_NOT_ON_TOPIC]
            doubts = [fault for fault in invoices.faults if fault.code is not Code.INVOICES_NOT_ON_TOPIC]
            are_numbers_checked = not doubts
            taken = take_in_topics(logs, database, origin, progress)
            taken.ends |= invoices.ends
            taken.warnings += invoices.unchecked + unpublished
            taken.doubts += doubts
    except broker.BrokerError as error:
        outage = Notice(Code.KAFKA_NOT_CHECKED, f"{str(error).removesuffix('.')}.")
        taken = TakenIn(doubts=[outage], reached=False)
    taken.are_numbers_checked = are_numbers_checked
    return taken


def rejected_since_last_run(database: Database) -> list[Notice]:
    """A warning of rejected messages, if there are any. It stands until the month is closed, whoever took them in."""
    with database.read() as connection:
        closed_at = connection.scalar(select(func.max(tables.journal.c.time)).where(entries.in_streams("month")))
        recorded_at = tables.rejections.c.recorded_at
        rejected = connection.scalar(select(func.count()).where(recorded_at > (closed_at or 0)))
    if not rejected:
        return []
    since = " since a month was last closed" if closed_at else ""
    warning = f"{counted(rejected, 'message')} had to be rejected{since}. See `compledger rejected`."
    return [Notice(Code.MESSAGES_REJECTED, warning)]


def publish_invoices(settings: Settings, database: Database) -> list[Notice]:
    """Sends the invoices that wait in the outbox, since one that Kafka lacks cannot be recovered. Returns warnings."""
    with database.read() as connection:
        if not connection.scalar(select(exists().where(tables.outbox.c.topic == Invoice.topic))):
            return []
    try:
        with Publisher(settings=settings) as publisher:
            while outbox.relay(database, publisher.deliver, topic=Invoice.topic):
                pass
    except LedgerError as error:
        return [UNPUBLISHED.reworded(f"{UNPUBLISHED} {error}")]
    # Once they are checked, a topic that loses them shows it. If that fails here, a worker or the next run does it.
    with suppress(LedgerError), connected(settings) as logs:
        check_invoices(logs, database, remember=True)
    return []
