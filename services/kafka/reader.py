"""Reads a worker's share of the input topics. Kafka's consumer group decides the share, and a Follower reads it.

Faust's own consumer would read aborted transactions, and would never commit past the marker that ends one.
"""

import time
from collections import deque
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from typing import Any, TypeVar

from kafka import ConsumerRebalanceListener, KafkaConsumer, OffsetAndMetadata, TopicPartition
from kafka.errors import GroupAuthorizationFailedError, KafkaError, KafkaTimeoutError

from compledger.journal import door
from compledger.journal.database import Database
from compledger.journal.positions import Partition
from compledger.services.kafka import broker
from compledger.services.kafka.reading.follower import Delivery, Follower, RereadCause
from compledger.services.kafka.reading.logs import Logs, stable_ends
from compledger.services.kafka.reading.topic_checks import CannotGoOn, check_topics
from compledger.services.settings import Settings

_T = TypeVar("_T")

# How soon a new partition, a right taken away or a change of a topic's settings is noticed.
_LOOK_AT_TOPICS_SECONDS = 3


class _NeverFetch(ConsumerRebalanceListener):  # type: ignore[misc]
    """Keeps the group's consumer from fetching. It runs on the client's network thread, where nothing may block."""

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


def _member(settings: Settings) -> Any:
    """A consumer that joins the workers' group, and fetches nothing."""
    consumer = broker.new_client(
        settings,
        KafkaConsumer,
        metrics_enabled=False,
        group_id=settings.consumer_group,
        enable_auto_commit=False,
        allow_auto_create_topics=False,
        session_timeout_ms=10_000,
        heartbeat_interval_ms=1_000,
        metadata_max_age_ms=_LOOK_AT_TOPICS_SECONDS * 1000,
    )
    consumer.subscribe(broker.input_topics(settings), listener=_NeverFetch(consumer))
    return consumer


class Reader:
    """A worker's membership of the consumer group, and its reading of the partitions that the group gives it.

    One thread at a time calls `journal`, and one at a time everything else.
    """

    def __init__(
        self,
        settings: Settings,
        database: Database,
        *,
        accept_gap: bool,
        on_reread: Callable[[RereadCause], None] = lambda cause: None,
    ) -> None:
        self._settings = settings
        self.follower = Follower(settings, database, accept_gap=accept_gap, on_reread=on_reread)
        self._consumer: Any = None
        self._logs: Logs | None = None
        self._has_share = False
        self._partitions: list[Partition] = []
        self._looked_at = 0.0
        self._acknowledged: deque[Mapping[Partition, int]] = deque()
        self._uncommitted: dict[Partition, int] = {}

    def poll(self) -> Delivery:
        return self._asking(self._poll)

    def stable_ends(self) -> dict[Partition, int]:
        """How far every input partition can be read now."""
        bounds = self._asking(lambda logs: logs.insisting(self._partitions, logs.bounds))
        return stable_ends(bounds)

    def has_journaled(self, ends: Mapping[Partition, int]) -> bool:
        """Whether the journal holds these partitions that far, whichever workers read them."""
        # Before it has its share, this worker cannot know whether the group's offsets ask it to read some again.
        return self._has_share and self._asking(lambda logs: self.follower.has_journaled(logs, ends))

    def _asking(self, question: Callable[[Logs], _T]) -> _T:
        """Puts a question to Kafka, after connecting and looking at the topics if either is due."""
        with broker.explained(self._settings):
            try:
                self._logs = self._logs or Logs(self._settings)
                self._look_at_topics(self._logs)
                return question(self._logs)
            except GroupAuthorizationFailedError:
                group = self._settings.consumer_group
                raise CannotGoOn(
                    f"This Kafka user is not authorized to use consumer group {group}. Grant it Read on that group."
                ) from None
            except KafkaError:
                # New clients start afresh, whatever state these are in, and look at the topics first.
                self.close()
                raise

    def _look_at_topics(self, logs: Logs) -> None:
        if time.monotonic() - self._looked_at > _LOOK_AT_TOPICS_SECONDS:
            topics = check_topics(logs, broker.input_topics(self._settings))
            topics.require_fit()
            self._partitions = topics.partitions
            self._looked_at = time.monotonic()

    def _poll(self, logs: Logs) -> Delivery:
        self._consumer = self._consumer or _member(self._settings)
        if not _has_joined(self._consumer):
            return Delivery()
        self.commit()
        # Only to show the group that this member is alive.
        self._consumer.poll(timeout_ms=0)
        share = [Partition(*assigned) for assigned in self._consumer.assignment()]
        self._has_share = True
        # Resetting the group's offsets makes the workers read again from there, which is harmless.
        return self.follower.poll(logs, share, reread_from=lambda: logs.committed(share))

    def journal(self, delivery: Delivery) -> door.Receipt:
        receipt = self.follower.journal(delivery, "worker")
        self._acknowledged.append(delivery.offsets)
        return receipt

    def commit(self) -> None:
        """Tells the group what is journaled. That is for Kafka's own tools: the journal's positions decide."""
        while self._acknowledged:
            self._uncommitted.update(self._acknowledged.popleft())
        if self._consumer is None or not self._uncommitted:
            return
        share = self._consumer.assignment()
        offsets = {
            TopicPartition(*partition): OffsetAndMetadata(offset, metadata="", leader_epoch=-1)
            for partition, offset in self._uncommitted.items()
            if partition in share
        }
        # During a rebalance this fails, and is tried again with the next poll.
        with suppress(KafkaError):
            if offsets:
                self._consumer.commit(offsets, timeout_ms=3000)
            self._uncommitted.clear()

    def close(self) -> None:
        if self._consumer is not None:
            with suppress(KafkaError):
                self._consumer.close(autocommit=False, timeout_ms=3000)
        if self._logs is not None:
            self._logs.close()
        self._consumer = None
        self._logs = None
        self._looked_at = 0.0
