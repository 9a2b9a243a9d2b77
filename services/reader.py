"""Reads the input topics for a worker, as a member of its consumer group.

Faust's own consumer would read aborted transactions, and would never commit past the marker that ends one.
"""

import logging
from collections import deque
from collections.abc import Collection, Mapping
from contextlib import closing, suppress
from typing import Any, NamedTuple

from kafka import ConsumerRebalanceListener, OffsetAndMetadata
from kafka.errors import KafkaError, KafkaTimeoutError, LogTruncationError, OffsetOutOfRangeError

from compledger.events.envelope import Message
from compledger.events.errors import LedgerError
from compledger.journal import positions
from compledger.journal.database import Database
from compledger.journal.positions import Partition
from compledger.services import broker
from compledger.services.settings import Settings
from compledger.services.status import PartitionLag

log = logging.getLogger(__name__)

_MOST_RECORDS = 20_000


class MessagesLost(LedgerError):
    """Kafka no longer holds messages that the ledger has not journaled."""


class Delivery(NamedTuple):
    messages: list[Message]
    # Where each partition goes on from. That can move with no message, past a transaction's marker.
    offsets: dict[Partition, int]


class _HoldNewPartitions(ConsumerRebalanceListener):  # type: ignore[misc]
    """Runs on the client's network thread, where nothing may block. `Reader.poll` finds the starting offsets."""

    def __init__(self, consumer: Any) -> None:
        self._consumer = consumer

    def on_partitions_revoked(self, revoked: Collection[Any]) -> None:
        """Nothing to do: what was read and not yet committed is read again, and is a duplicate."""

    def on_partitions_assigned(self, assigned: Collection[Any]) -> None:
        for partition in assigned:
            self._consumer.seek(partition, 0)
        self._consumer.pause(*assigned)


def _has_joined(consumer: Any) -> bool:
    """Sees a rebalance through, waiting a little for it.

    If `poll` times out in the middle of a rebalance that new topic metadata began, kafka-python 3.0 forgets it and
    reads nothing ever after. No public call shows that state, so this asks its coordinator.
    """
    coordinator = consumer._coordinator
    if not coordinator.rejoining and not coordinator.need_rejoin():
        return True
    coordinator.request_rejoin()
    with suppress(KafkaTimeoutError):
        return bool(coordinator.ensure_active_group(timeout_ms=2000))
    return False


class Reader:
    """One thread at a time calls `poll`, `commit` and `close`. Any thread may call `acknowledge`."""

    def __init__(self, settings: Settings, database: Database, *, accept_gap: bool) -> None:
        self._settings, self._database, self._accept_gap = settings, database, accept_gap
        self._consumer: Any = None
        self._handed_on: dict[Partition, int] = {}
        self._acknowledged: deque[Mapping[Partition, int]] = deque()
        self._uncommitted: dict[Partition, int] = {}
        self.lag: dict[Partition, int] = {}

    def poll(self) -> Delivery:
        with broker.explained(self._settings):
            try:
                return self._poll()
            except KafkaError:
                # A new client starts from what the journal holds, whatever state this one is in.
                self.close()
                raise

    def _poll(self) -> Delivery:
        if self._consumer is None:
            self._consumer = broker.consumer(self._settings, self._settings.consumer_group)
            self._consumer.subscribe(broker.input_topics(self._settings), listener=_HoldNewPartitions(self._consumer))
        consumer = self._consumer
        if not _has_joined(consumer):
            return Delivery([], {})
        self.commit()
        if held := consumer.paused():
            self._place(list(held))
        try:
            records = consumer.poll(timeout_ms=100, max_records=_MOST_RECORDS)
        except (OffsetOutOfRangeError, LogTruncationError):
            consumer.pause(*consumer.assignment())
            records = {}
        moved = {partition: some[-1].offset + 1 for partition, some in records.items()}
        lag = {}
        for partition in consumer.assignment() - consumer.paused():
            offset, end = moved.get(partition, self._handed_on.get(partition)), consumer.highwater(partition) or 0
            # Asking is slow, and needed only if something other than a message can have moved the position.
            if offset is None or (offset < end and partition not in moved):
                offset = consumer.position(partition, timeout_ms=0)
                if offset is not None and offset != self._handed_on.get(partition):
                    moved[partition] = offset
            lag[partition] = max(end - (offset or 0), 0)
        self._handed_on.update(moved)
        self.lag = lag
        return Delivery([broker.message_of(record) for some in records.values() for record in some], moved)

    def _place(self, partitions: list[Any]) -> None:
        """Starts at the group's offset or the journal's, whichever is earlier: reading twice is harmless."""
        consumer = self._consumer
        # In this order, another worker that moves on meanwhile cannot make the journal look behind or ahead.
        firsts, committed = consumer.beginning_offsets(partitions), _committed(self._settings, partitions)
        with self._database.read() as connection:
            journaled = positions.stored(connection)
        ends = consumer.end_offsets(partitions)
        starts, losses = {}, {}
        for partition in partitions:
            first, end, had = firsts[partition], ends[partition], journaled.get(partition, 0)
            name = f"{partition.topic}[{partition.partition}]"
            if max(had, self._handed_on.get(partition, 0)) < first:
                losses[partition] = f"{name}: offsets {had} to {first - 1} were deleted before the ledger read them"
            elif had > end:
                losses[partition] = (
                    f"{name} ends at offset {end} and the ledger had read to {had}: it was recreated or cut"
                )
            starts[partition] = first if partition in losses else max(first, min(had, committed.get(partition, 0)))
        if losses:
            self._lose(losses, starts)
        for partition in consumer.assignment() & set(partitions):
            consumer.seek(partition, starts[partition])
            consumer.resume(partition)
            self._handed_on.pop(partition, None)

    def _lose(self, losses: dict[Partition, str], starts: dict[Partition, int]) -> None:
        what = "; ".join(losses[partition] for partition in sorted(losses))
        if not self._accept_gap:
            raise MessagesLost(
                f"Messages are lost to retention or truncation. {what}. Have the publishers send those events again "
                "(repeats are harmless), then start the worker once with --accept-gap"
            )
        log.error("Going on past lost messages, as asked. %s", what)
        with self._database.write() as connection:
            positions.store(connection, {partition: starts[partition] for partition in losses}, rewind=True)

    def acknowledge(self, offsets: Mapping[Partition, int]) -> None:
        """Says that a delivery is in the journal."""
        self._acknowledged.append(offsets)

    def commit(self) -> None:
        while self._acknowledged:
            self._uncommitted.update(self._acknowledged.popleft())
        if self._consumer is None or not self._uncommitted:
            return
        ours = self._consumer.assignment()
        offsets = {key: OffsetAndMetadata(offset, "", -1) for key, offset in self._uncommitted.items() if key in ours}
        # During a rebalance this fails, and is tried again with the next poll.
        with suppress(KafkaError):
            if offsets:
                self._consumer.commit(offsets, timeout_ms=3000)
            self._uncommitted.clear()

    def close(self) -> None:
        consumer, self._consumer, self.lag = self._consumer, None, {}
        if consumer is not None:
            with suppress(KafkaError):
                consumer.close(autocommit=False, timeout_ms=3000)


def _committed(settings: Settings, partitions: list[Any]) -> dict[Partition, int]:
    group = settings.consumer_group
    with closing(broker.admin(settings)) as client:
        offsets = client.list_group_offsets({group: partitions}).get(group, {})
    return {partition: found.offset for partition, found in offsets.items() if found.offset >= 0}


def partition_lags(settings: Settings, database: Database) -> list[PartitionLag]:
    with database.read() as connection:
        journaled = positions.stored(connection)
    with broker.explained(settings), closing(broker.consumer(settings)) as client:
        partitions = broker.input_partitions(client, settings)
        firsts, ends = client.beginning_offsets(partitions), client.end_offsets(partitions)
        committed = _committed(settings, partitions)
    return [
        PartitionLag(key.topic, key.partition, had, committed.get(key), firsts[key], ends[key], max(ends[key] - had, 0))
        for key in partitions
        for had in [journaled.get(key, 0)]
    ]
