"""Asks Kafka which topics it has and who leads their partitions, and sends requests to those leaders."""

import time
from collections import defaultdict
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, TypeVar

from kafka import TopicPartition, errors
from kafka.admin import ConfigResource

from compledger.journal.positions import Partition
from compledger.services.kafka import broker
from compledger.services.settings import Settings

_T = TypeVar("_T")

# Long enough to come upon a live broker, and short enough that a worker soon reports an outage.
_ANOTHER_BROKER_SECONDS = 2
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
    """Which log a partition has, and the broker that leads it."""

    topic_id: str
    leader: int
    leader_epoch: int


class Exchange(NamedTuple):
    """A response, and the partitions that its request asked about."""

    partitions: list[Partition]
    response: Any


class Cluster:
    """A connection to Kafka that knows each partition's leader. One thread at a time may use it."""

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
        descriptions = self._any_broker(self._admin.describe_topics, list(names))
        described = {description["name"]: description for description in descriptions}
        self._logs = {partition: log for partition, log in self._logs.items() if partition.topic not in names}
        return [self._topic(described[name]) for name in names]

    def _topic(self, described: Mapping[str, Any]) -> Topic:
        error = errors.for_code(described["error_code"])
        missing = error is errors.UnknownTopicOrPartitionError
        hidden = error is errors.TopicAuthorizationFailedError
        if not (error is errors.NoError or missing or hidden):
            raise error(described["name"])
        partitions = []
        for leadership in described["partitions"]:
            partition = Partition(described["name"], leadership["partition_index"])
            self._logs[partition] = _Log(
                topic_id=described.get("topic_id") or "",
                leader=leadership["leader_id"],
                leader_epoch=leadership["leader_epoch"],
            )
            partitions.append(partition)
        # Brokers that do not list a client's rights refuse the fetch instead.
        rights = described.get("authorized_operations") or ()
        unreadable = not missing and bool(rights) and "READ" not in rights
        return Topic(described["name"], missing=missing, forbidden=hidden or unreadable, partitions=sorted(partitions))

    def cleanup_policies(self, names: Collection[str]) -> dict[str, str]:
        """The cleanup.policy of each of these topics whose settings this client may see."""
        wanted = [ConfigResource("topic", name, ["cleanup.policy"]) for name in names]
        if not wanted:
            return {}
        by_topic = self._any_broker(self._admin.describe_configs, wanted, config_filter="all").get("topic", {})
        return {name: configs["cleanup.policy"]["value"] for name, configs in by_topic.items() if configs}

    def topic_id(self, partition: Partition) -> str:
        return self._logs[partition].topic_id

    def leader_epoch(self, partition: Partition) -> int:
        return self._logs[partition].leader_epoch

    def committed(self, partitions: Collection[Partition]) -> dict[Partition, int]:
        """The offsets that the workers' group has committed."""
        group = self.settings.consumer_group
        wanted = {group: [TopicPartition(*partition) for partition in partitions]}
        commits = self._any_broker(self._admin.list_group_offsets, wanted).get(group, {})
        return {Partition(*partition): commit.offset for partition, commit in commits.items() if commit.offset >= 0}

    def committed_once_known(self, partitions: Collection[Partition]) -> dict[Partition, int]:
        """Waits for the group to have a coordinator. A new cluster elects one only when it is first asked."""
        return broker.from_any_broker(self.settings, partial(self.committed, partitions), passing=_NO_COORDINATOR_YET)

    def _is_good(self, partition: Partition, error_code: int) -> bool:
        """Whether an answer has no error. It keeps `silences` up to date."""
        if error_code:
            self.silences[partition] = errors.for_code(error_code).__name__
        else:
            self.silences.pop(partition, None)
        return not error_code

    def _by_leader(self, partitions: Collection[Partition]) -> list[list[Partition]]:
        """These partitions in a group for each leader. One that is new or was silent has its leader looked up."""
        in_doubt = [partition for partition in partitions if partition in self.silences or partition not in self._logs]
        if in_doubt:
            self.topics({partition.topic for partition in in_doubt})
        groups = defaultdict(list)
        for partition in partitions:
            log = self._logs.get(partition)
            if log is None or log.leader < 0:
                self.silences[partition] = "it has no leader"
            else:
                groups[log.leader].append(partition)
        return list(groups.values())

    def _ask(self, groups: list[list[Partition]], request: Callable[[list[Partition]], Any]) -> list[Exchange]:
        """Sends a request for each group of partitions. Leaders are asked side by side, each one request at a time."""
        # The admin client has no public way to send a request of the caller's own.
        manager = self._admin._manager
        by_leader = defaultdict(list)
        for group in groups:
            any_member, *_ = group
            by_leader[self._logs[any_member].leader].append((group, request(group)))
        exchanges = []

        async def ask_leader(leader: int) -> None:
            for group, asked in by_leader[leader]:
                try:
                    sent = manager.send(asked, node_id=leader)
                    response = await manager.wait_for(sent, self.settings.kafka_timeout * 1000)
                    exchanges.append(Exchange(group, response))
                except (errors.RetriableError, errors.UnknownBrokerIdError) as error:
                    # The client finds a broker that is new, or has moved, only in its own metadata.
                    manager.cluster.request_update()
                    self.silences.update(dict.fromkeys(group, str(error)))
                    return

        async def ask_all() -> None:
            for asking in [manager.call_soon(ask_leader, leader) for leader in by_leader]:
                await asking

        if by_leader:
            manager.run(ask_all)
        return exchanges

    def silence(self, partitions: Collection[Partition]) -> broker.BrokerError:
        """The error for partitions that have gone unanswered for too long."""
        first = min(partitions)
        others = ""
        if len(partitions) > 1:
            others = f" and {len(partitions) - 1} more"
        cause = self.silences.get(first, "it sends nothing")
        return broker.BrokerError(f"Kafka at {self.settings.kafka} does not answer for {first}{others}: {cause}")

    def insisting(
        self, partitions: Collection[Partition], ask: Callable[[Collection[Partition]], Mapping[Partition, _T]]
    ) -> dict[Partition, _T]:
        """An answer for every partition, asking again while leaders change. Raises BrokerError in the end."""
        deadline = time.monotonic() + self.settings.kafka_timeout
        answers = dict(ask(partitions))
        while unanswered := [partition for partition in partitions if partition not in answers]:
            if time.monotonic() > deadline:
                raise self.silence(unanswered)
            time.sleep(0.2)
            with suppress(errors.RetriableError):
                answers.update(ask(unanswered))
        return answers
