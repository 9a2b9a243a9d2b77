"""Reads the input topics from any point, outside the workers' group, to their end as it was at the start."""

import re
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from typing import Any

from compledger.events.envelope import Message
from compledger.events.errors import UsageError
from compledger.events.fields import excerpt, parse_instant
from compledger.journal import door
from compledger.journal.database import Database
from compledger.services import broker
from compledger.services.reader import MessagesLost
from compledger.services.settings import Settings

_MOST_LISTED = 100


@dataclass
class Accounting:
    """`places` has the first hundred of the messages that the ledger has neither journaled nor rejected."""

    messages: int = 0
    unaccounted: int = 0
    places: list[str] = field(default_factory=list)


def account_for(database: Database, messages: Iterator[Message]) -> Accounting:
    result = Accounting()
    for batch in door.batched(messages):
        missing = door.unaccounted(database, batch)
        result.messages += len(batch)
        result.unaccounted += len(missing)
        result.places += missing[: _MOST_LISTED - len(result.places)]
    return result


def topic_messages(
    settings: Settings, since: str | None, offsets: Sequence[str], warn: Callable[[str], None]
) -> Iterator[Message]:
    """From the start, from the first message stamped `since`, or only the partitions in `TOPIC:PARTITION:OFFSET`."""
    if since and offsets:
        raise UsageError("Give --since or --from, not both")
    with broker.explained(settings), closing(broker.consumer(settings)) as client:
        partitions = broker.input_partitions(client, settings)
        firsts, ends = client.beginning_offsets(partitions), client.end_offsets(partitions)
        if offsets:
            starts = dict(_named_start(text, firsts, ends) for text in offsets)
        else:
            starts = _starts_since(client, since, ends) if since else firsts
            for key, start in starts.items():
                if start == firsts[key] > 0:
                    warn(f"{key.topic}[{key.partition}] starts at offset {start}: earlier messages have been deleted.")
        yield from _read(client, settings, {key: start for key, start in starts.items() if start < ends[key]}, ends)


def _named_start(text: str, firsts: dict[Any, int], ends: dict[Any, int]) -> tuple[Any, int]:
    match = re.fullmatch(r"(.+):([0-9]{1,9}):([0-9]{1,18})", text)
    named = [key for key in firsts if match and key == (match[1], int(match[2]))]
    if not match or not named:
        raise UsageError(
            f"{excerpt(text)} is not TOPIC:PARTITION:OFFSET of an input topic, such as {min(firsts).topic}:0:0"
        )
    key, offset = named[0], int(match[3])
    if offset < firsts[key]:
        raise MessagesLost(f"{key.topic}[{key.partition}]: offsets {offset} to {firsts[key] - 1} have been deleted")
    if offset > ends[key]:
        raise UsageError(f"{key.topic}[{key.partition}] ends at offset {ends[key]}, before {offset}")
    return key, offset


def _starts_since(client: Any, since: str, ends: dict[Any, int]) -> dict[Any, int]:
    try:
        milliseconds = max(parse_instant(since) // 10**6, 0)
    except ValueError as error:
        raise UsageError(f"--since: {error}") from None
    found = client.offsets_for_times(dict.fromkeys(ends, milliseconds))
    return {key: found[key].offset if found.get(key) else end for key, end in ends.items()}


def _read(client: Any, settings: Settings, starts: dict[Any, int], ends: dict[Any, int]) -> Iterator[Message]:
    client.assign(list(starts))
    for key, start in starts.items():
        client.seek(key, start)
    at, last_moved = dict(starts), time.monotonic()
    while at:
        for key, records in client.poll(timeout_ms=500, max_records=20_000).items():
            yield from (broker.message_of(record) for record in records if record.offset < ends[key])
        now = {key: client.position(key, timeout_ms=0) for key in at}
        if now != at:
            last_moved = time.monotonic()
        elif time.monotonic() - last_moved > settings.kafka_timeout:
            raise broker.BrokerError(f"Kafka at {settings.kafka} stopped answering before the end of the topics")
        at = {key: offset for key, offset in now.items() if offset < ends[key]}
        client.pause(*(now.keys() - at.keys()))
