"""Asks Kafka about its partitions' logs, and fetches from exact positions in them.

kafka-python's consumer cannot serve here. It forgets a position's leader epoch after an empty fetch, so it reads on
past a cut log, and it passes over compacted offsets as it does over transaction markers. This sends the same requests
through the same client, and keeps no position of its own.
"""

import random
import time
import uuid
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NamedTuple

from kafka import errors
from kafka.protocol.consumer import FetchRequest, IsolationLevel, ListOffsetsRequest, OffsetSpec

from compledger.journal.positions import Partition, Position
from compledger.services.kafka import broker
from compledger.services.kafka.reading.cluster import Cluster, Exchange
from compledger.services.kafka.reading.stretches import Stretch, read_stretch
from compledger.services.settings import Settings

_MOST_RECORDS = 20_000
_MOST_FETCHED_BYTES = 8_000_000
_MOST_UNPACKED_BYTES = 16_000_000
_PARTITION_BYTES = 1_048_576
# Version 12 of a fetch checks the leader epoch, and 13 names the topic by its id.
_FETCH_BY_NAME = 12
_FETCH_BY_ID = 13
_NO_SUCH_PLACE = (errors.OffsetOutOfRangeError, errors.UnknownTopicIdError, errors.InconsistentTopicIdError)


class Bounds(NamedTuple):
    """A log's first offset, the end of what can be read, and its end. An open transaction parts the last two."""

    first: int
    stable_end: int
    end: int


class Fetched(NamedTuple):
    """What a fetch brought from one partition, and how far that partition could then be read."""

    stretch: Stretch
    stable_end: int


class Astray(NamedTuple):
    """The log has no such position. If Kafka can tell, `divergent_offset` is where it parts from the one read."""

    divergent_offset: int | None = None


class Logs(Cluster):
    """A connection to Kafka's logs, for one thread at a time.

    A partition whose leader gives no answer is left out of a result.
    """

    def bounds(self, partitions: Collection[Partition]) -> dict[Partition, Bounds]:
        firsts = self.offsets(partitions, OffsetSpec.EARLIEST)
        readable_ends = self.offsets(firsts, OffsetSpec.LATEST, IsolationLevel.READ_COMMITTED)
        ends = self.ends(readable_ends)
        return {
            partition: Bounds(first=firsts[partition], stable_end=readable_ends[partition], end=end)
            for partition, end in ends.items()
        }

    def ends(self, partitions: Collection[Partition]) -> dict[Partition, int]:
        return self.offsets(partitions, OffsetSpec.LATEST)

    def offsets(
        self, partitions: Collection[Partition], milliseconds: int, isolation: int = IsolationLevel.READ_UNCOMMITTED
    ) -> dict[Partition, int]:
        """The offset of each partition's first message stamped at or after a time, or -1 if it has none."""
        topic = ListOffsetsRequest.ListOffsetsTopic

        def request(group: list[Partition]) -> Any:
            asked = defaultdict(list)
            for partition in group:
                entry = topic.ListOffsetsPartition(
                    partition_index=partition.partition,
                    current_leader_epoch=self.leader_epoch(partition),
                    timestamp=int(milliseconds),
                )
                asked[partition.topic].append(entry)
            topics = [topic(name=name, partitions=entries) for name, entries in asked.items()]
            return ListOffsetsRequest(replica_id=-1, isolation_level=int(isolation), topics=topics, min_version=4)

        offsets = {}
        for exchange in self._ask(self._by_leader(partitions), request):
            for topic_answer in exchange.response.topics:
                for answer in topic_answer.partitions:
                    partition = Partition(topic_answer.name, answer.partition_index)
                    if self._is_good(partition, answer.error_code):
                        offsets[partition] = answer.offset
        return offsets

    def fetch(self, wanted: Mapping[Partition, Position], wait_ms: int = 0) -> dict[Partition, Fetched | Astray]:
        """What is committed after each position, up to a bounded amount in all."""
        partitions = list(wanted)
        # Those that come last get nothing when the others fill the answer.
        random.shuffle(partitions)
        groups = self._by_leader(partitions)
        return self._fetch(
            wanted, groups, most_bytes=_MOST_FETCHED_BYTES, wait_ms=wait_ms, isolation=IsolationLevel.READ_COMMITTED
        )

    def peek(self, wanted: Mapping[Partition, Position]) -> dict[Partition, Fetched | Astray]:
        """The one batch at each position, committed or not."""
        # However small the limit, a broker sends one whole batch for each request.
        groups = [[partition] for group in self._by_leader(wanted) for partition in group]
        return self._fetch(wanted, groups, most_bytes=1, wait_ms=0, isolation=IsolationLevel.READ_UNCOMMITTED)

    def probe(self, wanted: Mapping[Partition, Position]) -> dict[Partition, Fetched | Astray]:
        """Only whether each log has its position, with next to nothing fetched."""
        return self._fetch(
            wanted, self._by_leader(wanted), most_bytes=1, wait_ms=0, isolation=IsolationLevel.READ_UNCOMMITTED
        )

    def _fetch(
        self,
        wanted: Mapping[Partition, Position],
        groups: list[list[Partition]],
        *,
        most_bytes: int,
        wait_ms: int,
        isolation: int,
    ) -> dict[Partition, Fetched | Astray]:
        def request(group: list[Partition]) -> Any:
            has_topic_ids = all(wanted[partition].topic_id for partition in group)
            return FetchRequest(
                max_wait_ms=wait_ms,
                min_bytes=1,
                max_bytes=most_bytes,
                isolation_level=int(isolation),
                topics=[self._fetch_entry(partition, wanted[partition]) for partition in group],
                min_version=_FETCH_BY_NAME,
                max_version=_FETCH_BY_ID if has_topic_ids else _FETCH_BY_NAME,
            )

        results: dict[Partition, Fetched | Astray] = {}
        records_left = _MOST_RECORDS
        bytes_left = _MOST_UNPACKED_BYTES
        for exchange in self._ask(groups, request):
            if len(exchange.partitions) == 1:
                # A partition that is asked about alone gets at least one batch.
                records_left = max(records_left, 1)
                bytes_left = max(bytes_left, 1)
            for partition, answer in _fetch_answers(exchange, wanted):
                result = self._result(partition, wanted[partition], answer, records_left, bytes_left)
                if result is not None:
                    results[partition] = result
                if isinstance(result, Fetched):
                    records_left -= len(result.stretch.records)
                    bytes_left -= result.stretch.size
        return results

    def _fetch_entry(self, partition: Partition, position: Position) -> Any:
        entry = FetchRequest.FetchTopic.FetchPartition(
            partition=partition.partition,
            current_leader_epoch=self.leader_epoch(partition),
            fetch_offset=position.next_offset,
            last_fetched_epoch=-1 if position.last_epoch is None else position.last_epoch,
            partition_max_bytes=_PARTITION_BYTES,
        )
        topic_id = uuid.UUID(position.topic_id) if position.topic_id else None
        return FetchRequest.FetchTopic(topic=partition.topic, topic_id=topic_id, partitions=[entry])

    def _result(
        self, partition: Partition, position: Position, answer: Any, most_records: int, most_bytes: int
    ) -> Fetched | Astray | None:
        """What a broker's answer for one partition comes to. None if it is as good as no answer."""
        if errors.for_code(answer.error_code) in _NO_SUCH_PLACE:
            return Astray()
        if not self._is_good(partition, answer.error_code):
            return None
        diverging = answer.diverging_epoch
        if diverging is not None and diverging.end_offset >= 0:
            if diverging.epoch == position.last_epoch:
                return Astray(diverging.end_offset)
            # The end of an earlier epoch may lie beyond the place where the logs really part.
            return Astray()
        aborted = answer.aborted_transactions or ()
        try:
            stretch = read_stretch(partition, position, answer.records or b"", aborted, most_records, most_bytes)
        except errors.CorruptRecordError as error:
            self.silences[partition] = str(error)
            return None
        return Fetched(stretch, answer.last_stable_offset)

    def read_all(self, bounds: Mapping[Partition, Bounds]) -> Iterator[Stretch]:
        """All that can be read within these bounds."""
        starts = {partition: Position(bounds[partition].first, self.topic_id(partition)) for partition in bounds}
        return self.read(starts, stable_ends(bounds))

    def read(self, starts: Mapping[Partition, Position], ends: Mapping[Partition, int]) -> Iterator[Stretch]:
        """Everything from each start until its end is reached or passed. Raises BrokerError if it cannot be."""
        reading = _short_of(ends, starts)
        last_moved = time.monotonic()
        while reading:
            for partition, answer in self.fetch(reading, wait_ms=100).items():
                if isinstance(answer, Astray):
                    raise broker.BrokerError(f"Kafka cut or deleted {partition} while it was being read. Try again")
                if answer.stretch.end != reading[partition]:
                    yield answer.stretch
                    reading[partition] = answer.stretch.end
                    last_moved = time.monotonic()
            reading = _short_of(ends, reading)
            if reading and time.monotonic() - last_moved > self.settings.kafka_timeout:
                raise self.silence(reading)
            if self.silences.keys() & reading.keys():
                time.sleep(0.1)


def stable_ends(bounds: Mapping[Partition, Bounds]) -> dict[Partition, int]:
    """How far each of these partitions can be read."""
    return {partition: bounds[partition].stable_end for partition in bounds}


def _short_of(ends: Mapping[Partition, int], positions: Mapping[Partition, Position]) -> dict[Partition, Position]:
    """The positions that have yet to reach their partition's end."""
    return {partition: position for partition, position in positions.items() if position.next_offset < ends[partition]}


def _fetch_answers(exchange: Exchange, wanted: Mapping[Partition, Position]) -> Iterator[tuple[Partition, Any]]:
    """Each partition in a fetch's response with its answer, whether the response gives topics by id or by name."""
    names = {wanted[partition].topic_id: partition.topic for partition in exchange.partitions}
    is_by_id = exchange.response.API_VERSION >= _FETCH_BY_ID
    for topic_answer in exchange.response.responses:
        name = names[str(topic_answer.topic_id)] if is_by_id else topic_answer.topic
        for answer in topic_answer.partitions:
            yield Partition(name, answer.partition_index), answer


@contextmanager
def connected(settings: Settings) -> Iterator[Logs]:
    """A connection that is closed afterwards. Every failure of Kafka's within the block is a BrokerError."""
    with broker.explained(settings):
        logs = Logs(settings)
        try:
            yield logs
        finally:
            logs.close()
