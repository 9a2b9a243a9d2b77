"""Reads the input topics from any point, outside the workers' group, to their end as it was at the start."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

from compledger.events.envelope import Message
from compledger.events.errors import UsageError
from compledger.events.fields import excerpt, parse_instant
from compledger.journal import door
from compledger.journal.database import Database
from compledger.journal.positions import Partition, Position
from compledger.services.kafka import broker
from compledger.services.kafka.checks.survey import survey_inputs
from compledger.services.kafka.reading.logs import Bounds, Logs, connected
from compledger.services.kafka.reading.placing import MessagesLost
from compledger.services.kafka.reading.topic_checks import check_topics
from compledger.services.settings import Settings

_MOST_LISTED = 100


@dataclass
class Accounting:
    """`places` has the first hundred of the messages that the ledger has neither journaled nor rejected."""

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
        result.places += missing[: _MOST_LISTED - len(result.places)]
    return result


def losses(settings: Settings, database: Database) -> list[str]:
    """What Kafka removed before the workers had read it, and so no replay can show."""
    with connected(settings) as logs:
        placements = survey_inputs(logs, database).placements.values()
    return [one.fault.message for one in placements if one.fault and one.journaled]


def _stop(fault: str) -> None:
    raise broker.BrokerError(fault)


def topic_messages(
    settings: Settings,
    since: str | None,
    offsets: Sequence[str],
    warn: Callable[[str], None],
    on_fault: Callable[[str], None] = _stop,
) -> Iterator[Message]:
    """From the start, from the first message stamped `since`, or only the partitions in `TOPIC:PARTITION:OFFSET`.

    `on_fault` is told of each topic that is not fit. If it returns, the others are read.
    """
    if since and offsets:
        raise UsageError("Give --since or --from, not both")
    with connected(settings) as logs:
        topics = check_topics(logs, broker.input_topics(settings))
        for fault in topics.faults:
            (on_fault if topics.partitions else _stop)(fault.message)
        for note in topics.unchecked:
            warn(note)
        bounds = logs.insisting(topics.partitions, logs.bounds)
        if offsets:
            starts = dict(_named_start(text, bounds) for text in offsets)
        else:
            starts = _starts_since(logs, since, bounds) if since else {key: one.first for key, one in bounds.items()}
            for key, start in starts.items():
                if start == bounds[key].first > 0:
                    warn(f"{key} starts at offset {start}: earlier messages have been deleted.")
        ends = {key: one.stable_end for key, one in bounds.items()}
        compacted = set()
        for stretch in logs.read({key: Position(start, logs.topic_id(key)) for key, start in starts.items()}, ends):
            if stretch.holes and stretch.partition not in compacted:
                compacted.add(stretch.partition)
                warn(f"{stretch.partition} lacks offset {stretch.holes[0].start}: it has been compacted.")
            yield from (broker.message_of(one) for one in stretch.records if one.offset < ends[stretch.partition])


def _named_start(text: str, bounds: Mapping[Partition, Bounds]) -> tuple[Partition, int]:
    match = re.fullmatch(r"(?P<topic>.+):(?P<partition>[0-9]{1,9}):(?P<offset>[0-9]{1,18})", text)
    if not match or (key := Partition(match["topic"], int(match["partition"]))) not in bounds:
        raise UsageError(
            f"{excerpt(text)} is not TOPIC:PARTITION:OFFSET of an input topic, such as {min(bounds).topic}:0:0"
        )
    offset = int(match["offset"])
    if offset < bounds[key].first:
        raise MessagesLost(f"{key}: offsets {offset} to {bounds[key].first - 1} have been deleted")
    if offset > bounds[key].stable_end:
        raise UsageError(f"{key} ends at offset {bounds[key].stable_end}, before {offset}")
    return key, offset


def _starts_since(logs: Logs, since: str, bounds: Mapping[Partition, Bounds]) -> dict[Partition, int]:
    try:
        milliseconds = max(parse_instant(since) // 10**6, 0)
    except ValueError as error:
        raise UsageError(f"--since: {error}") from None
    found = logs.insisting(bounds, lambda some: logs.offsets(some, milliseconds))
    return {key: offset if offset >= 0 else bounds[key].stable_end for key, offset in found.items()}
