"""What a billing run does with Kafka: it takes in what the topics hold before, and publishes its invoices after."""

import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field

from sqlalchemy import exists, func, select

from compledger.events.errors import LedgerError, Refused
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

UNPUBLISHED = (
    "The invoices are issued, and wait in the outbox for a worker to publish them. "
    "Until then `recover` could not take them back."
)


@dataclass
class TakenIn:
    """`ends` is how far the journal now holds each partition. `doubts` says what could not be read."""

    ends: dict[Partition, int] = field(default_factory=dict)
    doubts: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    reached: bool = True


def take_in_topics(logs: Logs, database: Database, origin: str, progress: Progress | None) -> TakenIn:
    """Journals all that the input topics hold now, beside any workers. Raises CannotGoOn if messages are lost."""
    topics = check_topics(logs, broker.input_topics(logs.settings))
    if compacted := [fault.message for fault in topics.faults if fault.kind == "compacted"]:
        raise CannotGoOn(" ".join(compacted))
    taken = TakenIn(doubts=[fault.message for fault in topics.faults])
    taken.ends = _readable_ends(logs, logs.insisting(topics.partitions, logs.ends), taken.doubts.append)
    follower = Follower(logs.settings, database)
    while unread := [key for key, end in taken.ends.items() if follower.read_to(key) < end]:
        delivery = follower.poll(logs, taken.ends, None)
        if delivery.advances:
            follower.journal(delivery, origin)
        if progress and delivery.messages:
            progress("event", len(delivery.messages))
        if not delivery.messages:
            # A log that was cut since may never reach its old end.
            taken.ends |= {key: end for key, end in logs.ends(unread).items() if end < taken.ends[key]}
    return taken


def _readable_ends(logs: Logs, ends: Mapping[Partition, int], doubt: Callable[[str], None]) -> dict[Partition, int]:
    """Waits for the transactions that are open, since nothing behind one can be read."""
    deadline = time.monotonic() + logs.settings.kafka_timeout
    while True:
        bounds = logs.insisting(ends, logs.bounds)
        held = [key for key, one in bounds.items() if one.stable_end < min(ends[key], one.end)]
        if not held or time.monotonic() > deadline:
            break
        time.sleep(0.2)
    for key in sorted(held):
        doubt(f"A publisher's open transaction holds back {key} from offset {bounds[key].stable_end}.")
    return {key: min(end, bounds[key].stable_end) for key, end in ends.items()}


def before_billing(
    settings: Settings, database: Database, origin: str, progress: Progress | None, *, strict: bool
) -> TakenIn:
    """Raises Refused if Kafka shows that billing would be wrong, or with `strict` if it cannot show that it is not."""
    are_numbers_checked = False
    try:
        if misdirected := other_prefix(settings, database):
            raise broker.BrokerError(misdirected.message)
        with connected(settings) as logs:
            invoices = check_invoices(logs, database, remember=True)
            for fault in invoices.faults:
                if fault.kind == "invoice_unknown":
                    raise CannotGoOn(fault.message)
            are_numbers_checked = all(fault.kind == "invoice_unpublished" for fault in invoices.faults)
            taken = take_in_topics(logs, database, origin, progress)
            taken.ends |= invoices.ends
            taken.warnings += invoices.unchecked
            for fault in invoices.faults:
                (taken.warnings if fault.kind == "invoice_unpublished" else taken.doubts).append(fault.message)
    except CannotGoOn as error:
        raise Refused(f"Nothing was billed. {error}") from None
    except broker.BrokerError as error:
        taken = TakenIn(doubts=[f"{str(error).removesuffix('.')}."], reached=False)
    if taken.doubts and strict:
        raise Refused(f"Nothing was billed, since Kafka could not all be read. {' '.join(taken.doubts)}")
    taken.warnings += [
        f"Kafka could not all be read, so events may be left for next month's invoices. {doubt}"
        for doubt in taken.doubts
    ]
    if not are_numbers_checked:
        taken.warnings.append(NUMBERS_UNCHECKED)
    taken.warnings += rejected_since_last_run(database)
    return taken


def rejected_since_last_run(database: Database) -> list[str]:
    """A warning that stands until the month is closed, whoever took the messages in."""
    with database.read() as connection:
        closed_at = connection.scalar(select(func.max(tables.journal.c.time)).where(entries.in_streams("month")))
        recorded_at = tables.rejections.c.recorded_at
        rejected = connection.scalar(select(func.count()).where(recorded_at > (closed_at or 0)))
    if not rejected:
        return []
    since = " since a month was last closed" if closed_at else ""
    return [f"{counted(rejected, 'message')} had to be rejected{since}. See `compledger rejected`."]


def publish_invoices(settings: Settings, database: Database) -> list[str]:
    """Sends the invoices that wait in the outbox, since one that Kafka lacks cannot be recovered. Returns warnings."""
    with database.read() as connection:
        if not connection.scalar(select(exists().where(tables.outbox.c.topic == Invoice.topic))):
            return []
    try:
        with Publisher(settings=settings) as publisher:
            while outbox.relay(database, publisher.deliver, topic=Invoice.topic):
                pass
    except LedgerError as error:
        return [f"{UNPUBLISHED} {error}"]
    # Once they are checked, a topic that loses them shows it. If that fails here, a worker or the next run does it.
    with suppress(LedgerError), connected(settings) as logs:
        check_invoices(logs, database, remember=True)
    return []
