"""Asks Kafka about its partitions' logs, and fetches from exact positions in them.

kafka-python's consumer cannot serve here. It forgets a position's leader epoch after an empty fetch, so it reads on
past a cut log, and it passes over compacted offsets as it does over transaction markers. This sends the same requests
through the same client, and keeps no position of its own.
"""

import random
import time
import uuid
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, TypeVar

from kafka import TopicPartition, errors
from kafka.admin import ConfigResource
from kafka.protocol.consumer import FetchRequest, IsolationLevel, ListOffsetsRequest, OffsetSpec

from compledger.journal.positions import Partition, Position
from compledger.services.kafka import broker
from compledger.services.kafka.reading.stretches import Stretch, read_stretch
from compledger.services.settings import Settings

_T = TypeVar("_T")

_MOST_RECORDS = 20_000
_MOST_FETCHED_BYTES = 8_000_000
_MOST_UNPACKED_BYTES = 16_000_000
_PARTITION_BYTES = 1_048_576
# Long enough to come upon a live broker, and short enough that a worker soon reports an outage.
_ANOTHER_BROKER_SECONDS = 2
# Version 12 of a fetch checks the leader epoch, and 13 names the topic by its id.
_FETCH_BY_NAME = 12
_FETCH_BY_ID = 13
_NO_SUCH_PLACE = (errors.OffsetOutOfRangeError, errors.UnknownTopicIdError, errors.InconsistentTopicIdError)
_NO_COORDINATOR_YET = (
    errors.CoordinatorNotAvailableError,
    errors.CoordinatorLoadInProgressError,
    errors.NotCoordinatorError,
)


@dataclass(frozen=True)
class Topic:
    """A topic as this client sees it. One that it has no right on may or may not exist."""

    name: str
    missing: bool
    forbidden: bool
    partitions: list[Partition]


class _Log(NamedTuple):
    topic_id: str
    leader: int
    leader_epoch: int


class Bounds(NamedTuple):
    """A log's first offset, the end of what can be read, and its end. An open transaction parts the last two."""

    first: int
    stable_end: int
    end: int


class Fetched(NamedTuple):
    stretch: Stretch
    stable_end: int


class Astray(NamedTuple):
    """The log has no such position. If Kafka can tell, `divergent_offset` is where it parts from the one read."""

    divergent_offset: int | None = None


class Logs:
    """One thread at a time may use it. A partition whose leader gives no answer is left out of a result."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        # Why each partition was last left out.
        self.silences: dict[Partition, str] = {}
        self._admin = broker.admin(settings)
        self._logs: dict[Partition, _Log] = {}

    def close(self) -> None:
        self._admin.close()

    def _any_broker(self, method: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
        return broker.from_any_broker(
            self.settings, partial(method, *arguments, **options), seconds=_ANOTHER_BROKER_SECONDS
        )

    def topics(self, names: Collection[str]) -> list[Topic]:
        """Asks afresh which of these topics there are, and where their partitions are led."""
        described = {found["name"]: found for found in self._any_broker(self._admin.describe_topics, list(names))}
        self._logs = {partition: log for partition, log in self._logs.items() if partition.topic not in names}
        return [self._topic(described[name]) for name in names]

    def _topic(self, described: Mapping[str, Any]) -> Topic:
        error = errors.for_code(described["error_code"])
        missing = error is errors.UnknownTopicOrPartitionError
        hidden = error is errors.TopicAuthorizationFailedError
        if not (error is errors.NoError or missing or hidden):
            raise error(described["name"])
        partitions = []
        for found in described["partitions"]:
            partition = Partition(described["name"], found["partition_index"])
            self._logs[partition] = _Log(described.get("topic_id") or "", found["leader_id"], found["leader_epoch"])
            partitions.append(partition)
        # Brokers that do not list a client's rights refuse the fetch instead.
        rights = described.get("authorized_operations")
        unreadable = not missing and bool(rights) and "READ" not in (rights or ())
        return Topic(described["name"], missing, hidden or unreadable, sorted(partitions))

    def cleanup_policies(self, names: Collection[str]) -> dict[str, str]:
        """Of the topics whose settings this client may see."""
        wanted = [ConfigResource("topic", name, ["cleanup.policy"]) for name in names]
        if not wanted:
            return {}
        found = self._any_broker(self._admin.describe_configs, wanted, config_filter="all").get("topic", {})
        return {name: configs["cleanup.policy"]["value"] for name, configs in found.items() if configs}

    def topic_id(self, partition: Partition) -> str:
        return self._logs[partition].topic_id

    def leader_epoch(self, partition: Partition) -> int:
        return self._logs[partition].leader_epoch

    def committed(self, partitions: Collection[Partition]) -> dict[Partition, int]:
        """The offsets that the workers' group has committed."""
        group = self.settings.consumer_group
        wanted = {group: [TopicPartition(*partition) for partition in partitions]}
        found = self._any_broker(self._admin.list_group_offsets, wanted)
        return {Partition(*key): one.offset for key, one in found.get(group, {}).items() if one.offset >= 0}

    def committed_once_known(self, partitions: Collection[Partition]) -> dict[Partition, int]:
        """Waits for the group to have a coordinator. A new cluster elects one only when it is first asked."""
        return broker.from_any_broker(self.settings, partial(self.committed, partitions), passing=_NO_COORDINATOR_YET)

    def bounds(self, partitions: Collection[Partition]) -> dict[Partition, Bounds]:
        firsts = self.offsets(partitions, OffsetSpec.EARLIEST)
        stable_ends = self.offsets(firsts, OffsetSpec.LATEST, IsolationLevel.READ_COMMITTED)
        ends = self.ends(stable_ends)
        return {partition: Bounds(firsts[partition], stable_ends[partition], end) for partition, end in ends.items()}

    def ends(self, partitions: Collection[Partition]) -> dict[Partition, int]:
        return self.offsets(partitions, OffsetSpec.LATEST)

    def offsets(
        self, partitions: Collection[Partition], milliseconds: int, isolation: int = IsolationLevel.READ_UNCOMMITTED
    ) -> dict[Partition, int]:
        """The offset of each partition's first message stamped at or after a time, or -1 if it has none."""
        topic = ListOffsetsRequest.ListOffsetsTopic

        def request(some: list[Partition]) -> Any:
            asked = defaultdict(list)
            for partition in some:
                entry = topic.ListOffsetsPartition(
                    partition_index=partition.partition,
                    current_leader_epoch=self.leader_epoch(partition),
                    timestamp=int(milliseconds),
                )
                asked[partition.topic].append(entry)
            topics = [topic(name=name, partitions=entries) for name, entries in asked.items()]
            return ListOffsetsRequest(replica_id=-1, isolation_level=int(isolation), topics=topics, min_version=4)

        found = {}
        for _, response in self._ask(self._by_leader(partitions), request):
            for answers in response.topics:
                for answer in answers.partitions:
                    partition = Partition(answers.name, answer.partition_index)
                    if self._is_good(partition, answer.error_code):
                        found[partition] = answer.offset
        return found

    def fetch(self, wanted: Mapping[Partition, Position], wait_ms: int = 0) -> dict[Partition, Fetched | Astray]:
        """What is committed after each position, up to a bounded amount in all."""
        partitions = list(wanted)
        # Those that come last get nothing when the others fill the answer.
        random.shuffle(partitions)
        groups = self._by_leader(partitions)
        return self._fetch(wanted, groups, _MOST_FETCHED_BYTES, wait_ms, IsolationLevel.READ_COMMITTED)

    def peek(self, wanted: Mapping[Partition, Position]) -> dict[Partition, Fetched | Astray]:
        """The one batch at each position, committed or not."""
        # However small the limit, a broker sends one whole batch for each request.
        groups = [[partition] for some in self._by_leader(wanted) for partition in some]
        return self._fetch(wanted, groups, 1, 0, IsolationLevel.READ_UNCOMMITTED)

    def probe(self, wanted: Mapping[Partition, Position]) -> dict[Partition, Fetched | Astray]:
        """Only whether each log has its position, with next to nothing fetched."""
        return self._fetch(wanted, self._by_leader(wanted), 1, 0, IsolationLevel.READ_UNCOMMITTED)

    def _fetch(
        self,
        wanted: Mapping[Partition, Position],
        groups: list[list[Partition]],
        most_bytes: int,
        wait_ms: int,
        isolation: int,
    ) -> dict[Partition, Fetched | Astray]:
        def request(some: list[Partition]) -> Any:
            return FetchRequest(
                max_wait_ms=wait_ms,
                min_bytes=1,
                max_bytes=most_bytes,
                isolation_level=int(isolation),
                topics=[self._fetch_entry(partition, wanted[partition]) for partition in some],
                min_version=_FETCH_BY_NAME,
                max_version=_FETCH_BY_ID if all(wanted[partition].topic_id for partition in some) else _FETCH_BY_NAME,
            )

        found: dict[Partition, Fetched | Astray] = {}
        records_left = _MOST_RECORDS
        bytes_left = _MOST_UNPACKED_BYTES
        for some, response in self._ask(groups, request):
            if len(some) == 1:
                records_left = max(records_left, 1)
                bytes_left = max(bytes_left, 1)
            names = {wanted[partition].topic_id: partition.topic for partition in some}
            for answers in response.responses:
                name = names[str(answers.topic_id)] if response.API_VERSION >= _FETCH_BY_ID else answers.topic
                for answer in answers.partitions:
                    partition = Partition(name, answer.partition_index)
                    result = self._result(partition, wanted[partition], answer, records_left, bytes_left)
                    if result is not None:
                        found[partition] = result
                    if isinstance(result, Fetched):
                        records_left -= len(result.stretch.records)
                        bytes_left -= result.stretch.size
        return found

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
        if errors.for_code(answer.error_code) in _NO_SUCH_PLACE:
            return Astray()
        if not self._is_good(partition, answer.error_code):
            return None
        if (diverging := answer.diverging_epoch) is not None and diverging.end_offset >= 0:
            # The end of an earlier epoch may lie beyond the place where the logs really part.
            return Astray(diverging.end_offset if diverging.epoch == position.last_epoch else None)
        aborted = answer.aborted_transactions or ()
        try:
            stretch = read_stretch(partition, position, answer.records or b"", aborted, most_records, most_bytes)
        except errors.CorruptRecordError as error:
            self.silences[partition] = str(error)
            return None
        return Fetched(stretch, answer.last_stable_offset)

    def _is_good(self, partition: Partition, error_code: int) -> bool:
        if error_code:
            self.silences[partition] = errors.for_code(error_code).__name__
        else:
            self.silences.pop(partition, None)
        return not error_code

    def _by_leader(self, partitions: Collection[Partition]) -> list[list[Partition]]:
        if moved := {one.topic for one in partitions if one in self.silences or one not in self._logs}:
            self.topics(moved)
        groups = defaultdict(list)
        for partition in partitions:
            log = self._logs.get(partition)
            if log is None or log.leader < 0:
                self.silences[partition] = "it has no leader"
            else:
                groups[log.leader].append(partition)
        return list(groups.values())

    def _ask(
        self, groups: list[list[Partition]], request: Callable[[list[Partition]], Any]
    ) -> list[tuple[list[Partition], Any]]:
        """Sends a request for each group of partitions. Leaders are asked side by side, each one request at a time."""
        # The admin client has no public way to send a request of the caller's own.
        manager = self._admin._manager
        by_leader = defaultdict(list)
        for some in groups:
            by_leader[self._logs[some[0]].leader].append((some, request(some)))
        responses = []

        async def ask_leader(leader: int) -> None:
            for some, asked in by_leader[leader]:
                try:
                    sent = manager.send(asked, node_id=leader)
                    responses.append((some, await manager.wait_for(sent, self.settings.kafka_timeout * 1000)))
                except (errors.RetriableError, errors.UnknownBrokerIdError) as error:
                    # The client finds a broker that is new, or has moved, only in its own metadata.
                    manager.cluster.request_update()
                    self.silences.update(dict.fromkeys(some, str(error)))
                    return

        async def ask_all() -> None:
            for asking in [manager.call_soon(ask_leader, leader) for leader in by_leader]:
                await asking

        if by_leader:
            manager.run(ask_all)
        return responses

    def silence(self, partitions: Collection[Partition]) -> broker.BrokerError:
        """The error for partitions that have gone unanswered for too long."""
        first = min(partitions)
        others = f" and {len(partitions) - 1} more" if len(partitions) > 1 else ""
        cause = self.silences.get(first, "it sends nothing")
        return broker.BrokerError(f"Kafka at {self.settings.kafka} does not answer for {first}{others}: {cause}")

    def insisting(
        self, partitions: Collection[Partition], ask: Callable[[Collection[Partition]], Mapping[Partition, _T]]
    ) -> dict[Partition, _T]:
        """An answer for every partition, asking again while leaders change. Raises BrokerError in the end."""
        deadline = time.monotonic() + self.settings.kafka_timeout
        found = dict(ask(partitions))
        while unanswered := [partition for partition in partitions if partition not in found]:
            if time.monotonic() > deadline:
                raise self.silence(unanswered)
            time.sleep(0.2)
            with suppress(errors.RetriableError):
                found.update(ask(unanswered))
        return found

    def read_all(self, bounds: Mapping[Partition, Bounds]) -> Iterator[Stretch]:
        """All that can be read within these bounds."""
        starts = {partition: Position(one.first, self.topic_id(partition)) for partition, one in bounds.items()}
        return self.read(starts, {partition: one.stable_end for partition, one in bounds.items()})

    def read(self, starts: Mapping[Partition, Position], ends: Mapping[Partition, int]) -> Iterator[Stretch]:
        """Everything from each start until its end is reached or passed. Raises BrokerError if it cannot be."""
        at = {partition: start for partition, start in starts.items() if start.next_offset < ends[partition]}
        last_moved = time.monotonic()
        while at:
            for partition, answer in self.fetch(at, wait_ms=100).items():
                if isinstance(answer, Astray):
                    raise broker.BrokerError(f"Kafka cut or deleted {partition} while it was being read. Try again")
                if answer.stretch.end != at[partition]:
                    yield answer.stretch
                    at[partition] = answer.stretch.end
                    last_moved = time.monotonic()
            at = {partition: place for partition, place in at.items() if place.next_offset < ends[partition]}
            if at and time.monotonic() - last_moved > self.settings.kafka_timeout:
                raise self.silence(at)
            if self.silences.keys() & at.keys():
                time.sleep(0.1)


@contextmanager
def connected(settings: Settings) -> Iterator[Logs]:
    """Every failure of Kafka's within is a BrokerError."""
    with broker.explained(settings):
        logs = Logs(settings)
        try:
            yield logs
        finally:
            logs.close()
