"""Reads the input topics from any point, outside the workers' group, to their end as it was at the start."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

from compledger.events.codes import Code
from compledger.events.envelope import Message
from compledger.events.errors import UsageError
from compledger.events.fields import excerpt, parse_instant
from compledger.events.notices import Notice
from compledger.journal import door
from compledger.journal.database import Database
from compledger.journal.positions import Partition, Position
from compledger.services.kafka import broker
from compledger.services.kafka.checks.survey import survey_inputs
from compledger.services.kafka.reading.logs import Bounds, Logs, connected, stable_ends
from compledger.services.kafka.reading.placing import MessagesLost
from compledger.services.kafka.reading.topic_checks import check_topics
from compledger.services.settings import Settings

_MOST_LISTED = 100
_NAMED_START = re.compile(r"(?P<topic>.+):(?P<partition>[0-9]{1,9}):(?P<offset>[0-9]{1,18})")


@dataclass
class Accounting:
    """How many messages were read, and how many of them the ledger has neither journaled nor rejected.

    `places` has the first hundred of those.
    """

    messages: int = 0
    unaccounted: int = 0
    places: list[str] = field(default_factory=list)
    # Topics that are missing, unreadable or compacted, whose messages this therefore cannot vouch for.
    faults: list[str] = field(default_factory=list)


def account_for(database: Database, messages: Iterator[Message]) -> Accounting:
    result = Accounting()
    for batch in door.batched(messages):
        missing = door.unaccounted(database, batch)
        result.messages += len(batch)
        result.unaccounted += len(missing)
        room = _MOST_LISTED - len(result.places)
        result.places += missing[:room]
    return result


def losses(settings: Settings, database: Database) -> list[Notice]:
    """What Kafka removed before the workers had read it, and so no replay can show."""
    with connected(settings) as logs:
        placements = survey_inputs(logs, database).placements.values()
    return [placement.fault for placement in placements if placement.fault and placement.journaled]


def _stop(fault: Notice) -> None:
    raise broker.BrokerError(fault)


def topic_messages(
    settings: Settings,
    since: str | None,
    offsets: Sequence[str],
    warn: Callable[[Notice], None],
    on_fault: Callable[[Notice], None] = _stop,
) -> Iterator[Message]:
    """The input topics' messages: all, those from the first stamped `since`, or those from each of `offsets`.

    An offset is written `TOPIC:PARTITION:OFFSET`, and with any only their partitions are read.
    `on_fault` is told of each topic that is not fit. If it returns, the others are read.
    """
    if since and offsets:
        raise UsageError("Give --since or --from, not both")
    with connected(settings) as logs:
        topics = check_topics(logs, broker.input_topics(settings))
        for fault in topics.faults:
            if not topics.partitions:
                _stop(fault)
            on_fault(fault)
        for unchecked in topics.unchecked:
            warn(unchecked)
        bounds = logs.insisting(topics.partitions, logs.bounds)
        if offsets:
            starts = dict(_named_start(text, bounds) for text in offsets)
        else:
            starts = _starts_since(logs, since, bounds)
            _warn_of_deleted(starts, bounds, warn)
        yield from _read(logs, starts, stable_ends(bounds), warn)


def _read(
    logs: Logs, starts: Mapping[Partition, int], ends: Mapping[Partition, int], warn: Callable[[Notice], None]
) -> Iterator[Message]:
    """The messages from each start up to its end. It warns once of each partition that has been compacted."""
    positions = {partition: Position(start, logs.topic_id(partition)) for partition, start in starts.items()}
    compacted = set()
    for stretch in logs.read(positions, ends):
        if stretch.holes and stretch.partition not in compacted:
            compacted.add(stretch.partition)
            first_hole, *_ = stretch.holes
            warning = f"{stretch.partition} lacks offset {first_hole.start}: it has been compacted."
            warn(Notice(Code.MESSAGES_DELETED, warning))
        end = ends[stretch.partition]
        for record in stretch.records:
            if record.offset < end:
                yield broker.message_of(record)


def _named_start(text: str, bounds: Mapping[Partition, Bounds]) -> tuple[Partition, int]:
    """The partition and the offset in `TOPIC:PARTITION:OFFSET`, which must be within the log."""
    match = _NAMED_START.fullmatch(text)
    if match is None:
        raise _not_a_start(text, bounds)
    partition = Partition(match["topic"], int(match["partition"]))
    if partition not in bounds:
        raise _not_a_start(text, bounds)
    offset = int(match["offset"])
    if offset < bounds[partition].first:
        raise MessagesLost(f"{partition}: offsets {offset} to {bounds[partition].first - 1} have been deleted")
    if offset > bounds[partition].stable_end:
        raise UsageError(f"{partition} ends at offset {bounds[partition].stable_end}, before {offset}")
    return partition, offset


def _not_a_start(text: str, bounds: Mapping[Partition, Bounds]) -> UsageError:
    example = f"{min(bounds).topic}:0:0"
    return UsageError(f"{excerpt(text)} is not TOPIC:PARTITION:OFFSET of an input topic, such as {example}")


def _starts_since(logs: Logs, since: str | None, bounds: Mapping[Partition, Bounds]) -> dict[Partition, int]:
    """The offset of each partition's first message that is stamped at or after `since`, or else of its first."""
    if not since:
        return {partition: bounds[partition].first for partition in bounds}
    try:
        milliseconds = max(parse_instant(since) // 10**6, 0)
    except ValueError as error:
        raise UsageError(f"--since: {error}") from None
    starts = logs.insisting(bounds, lambda partitions: logs.offsets(partitions, milliseconds))
    for partition, offset in starts.items():
        if offset < 0:
            # It has no message that late.
            starts[partition] = bounds[partition].stable_end
    return starts


def _warn_of_deleted(
    starts: Mapping[Partition, int], bounds: Mapping[Partition, Bounds], warn: Callable[[Notice], None]
) -> None:
    for partition, start in starts.items():
        if start > 0 and start == bounds[partition].first:
            warning = f"{partition} starts at offset {start}: earlier messages have been deleted."
            warn(Notice(Code.MESSAGES_DELETED, warning))
