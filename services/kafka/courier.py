"""Delivers outbox rows to Kafka, so that a row that is refused holds up no other key and repeats no other row."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from kafka import errors

from compledger.events.topics import topic_name
from compledger.journal.outbox import Outgoing, Undelivered
from compledger.journal.outbox_holds import Refusal
from compledger.services.kafka import broker
from compledger.services.kafka.producer import STRUCTURED, TOO_LARGE, Link, Producer, Record, why_refused


class PartlyDelivered(Undelivered, broker.BrokerError):
    """Kafka did not confirm every outbox row."""


class _Row(NamedTuple):
    """An outbox row as a message, with its place among those being delivered and its size in bytes."""

    place: int
    record: Record
    size: int


class _Failure(NamedTuple):
    row: _Row
    error: Exception


class Courier:
    """Delivers the outbox through one producer, and learns how large a row each topic takes."""

    def __init__(self, producer: Producer) -> None:
        self.producer = producer
        # For each topic, the size of the largest row that it is known to take.
        self.largest_taken: Counter[str] = Counter()

    def deliver(self, outgoing: Sequence[Outgoing]) -> None:
        """Sends all that Kafka will take, with each key's rows in order. Raises PartlyDelivered if that is not all."""
        by_topic = defaultdict(list)
        for place, event in enumerate(outgoing):
            value = event.body.encode()
            record = Record(topic=event.topic, key=event.key, value=value, headers=STRUCTURED)
            size = len(event.key.encode()) + len(value)
            by_topic[event.topic].append(_Row(place, record, size))
        confirmed: set[int] = set()
        refusals: dict[int, Refusal] = {}
        settings = self.producer.settings
        try:
            with broker.explained(settings):
                # One topic at a time: a refusal aborts all that is in flight, and what was written would go twice.
                for topic, rows in by_topic.items():
                    _TopicDelivery(self, topic, confirmed, refusals).send(rows)
        except broker.BrokerError as outage:
            raise PartlyDelivered(str(outage), confirmed, {}) from outage
        if refusals:
            first = refusals[min(refusals)]
            message = f"Kafka at {settings.kafka} did not take a message for {first.topic_name}: {first.reason}"
            raise PartlyDelivered(message, confirmed, refusals)


def _may_concern_one_partition(error: Exception) -> bool:
    """The client retries such an error until its time is up, as for a partition with no leader or too few replicas."""
    return isinstance(error, errors.RetriableError) and not isinstance(error, errors.UnknownTopicOrPartitionError)


def _waves(rows: Sequence[_Row]) -> list[list[_Row]]:
    """The first row of each key, then the second of each, and so on."""
    waves = defaultdict(list)
    seen: Counter[str] = Counter()
    for row in rows:
        waves[seen[row.record.key]].append(row)
        seen[row.record.key] += 1
    return list(waves.values())


class _TopicDelivery:
    """Sends one topic's rows, and adds each one's place to `confirmed` or `refusals` unless it was not tried."""

    def __init__(self, courier: Courier, topic: str, confirmed: set[int], refusals: dict[int, Refusal]) -> None:
        self._producer = courier.producer
        self._largest_taken = courier.largest_taken
        self._topic = topic
        self._confirmed = confirmed
        self._refusals = refusals
        self._stopped_keys: set[str] = set()
        self._smallest_too_large: _Row | None = None
        self._has_timed_out = False
        self._is_refused = False

    def send(self, rows: Sequence[_Row]) -> None:
        # A key's next row leaves only once its last is confirmed, so that none overtakes one that is refused.
        for wave in _waves(rows):
            self._send_wave([row for row in wave if row.record.key not in self._stopped_keys])
            if self._is_refused or self._has_timed_out:
                return

    def _send_wave(self, rows: Sequence[_Row]) -> None:
        together: list[_Row] = []
        for row in rows:
            if self._smallest_too_large and row.size >= self._smallest_too_large.size:
                self._refuse(row, self._refusals[self._smallest_too_large.place])
            elif row.size > self._largest_taken[self._topic] and not self._has_timed_out:
                # It may be too large, and then it must not take others down with it.
                self._send_together(together)
                self._send_together([row])
                together = []
            else:
                together.append(row)
            if self._is_refused:
                return
        self._send_together(together)

    def _send_together(self, rows: Sequence[_Row]) -> None:
        if not rows or self._is_refused:
            return
        link = self._producer.link()
        failures = self._try(link, rows)
        if not failures:
            return
        self._producer.discard(link)
        first, *_ = failures
        if isinstance(first.error, TOO_LARGE):
            self._found_too_large(failures)
        elif _may_concern_one_partition(first.error):
            # If no broker answers, this raises: an outage is no fault of any row.
            self._producer.link()
            self._has_timed_out = True
            # Where some partitions took their rows, the keys on those go on.
            refusal = self._refusal(first.error, whole_topic=len(failures) == len(rows))
            for failure in failures:
                self._refuse(failure.row, refusal)
        else:
            self._is_refused = True
            self._refuse(first.row, self._refusal(first.error, whole_topic=True))

    def _try(self, link: Link, rows: Sequence[_Row]) -> list[_Failure]:
        """Sends the rows, notes those that are confirmed, and returns the others with their errors."""
        in_flight = []
        unsent = []
        for position, row in enumerate(rows):
            try:
                in_flight.append((row, link.send(row.record)))
            except errors.KafkaError as error:
                unsent = [_Failure(left, error) for left in rows[position:]]
                break
        failures = []
        deadline = link.deadline()
        for row, sent in in_flight:
            try:
                link.confirm(sent, deadline)
            except errors.KafkaError as error:
                failures.append(_Failure(row, error))
            else:
                self._confirmed.add(row.place)
                self._largest_taken[self._topic] = max(self._largest_taken[self._topic], row.size)
        return failures + unsent

    def _found_too_large(self, failures: Sequence[_Failure]) -> None:
        """Refuses a row that failed alone. Several that failed together are sent again, to find which is too large."""
        first, *_ = failures
        if first.row.size <= self._largest_taken[self._topic] or len(failures) > 1:
            # The topic's limit has been lowered, so the sizes that it took before mean nothing.
            self._largest_taken[self._topic] = 0
        if len(failures) == 1:
            self._smallest_too_large = first.row
            self._refuse(first.row, self._refusal(first.error, whole_topic=False))
        elif not self._has_timed_out:
            self._send_wave([failure.row for failure in failures])

    def _refuse(self, row: _Row, refusal: Refusal) -> None:
        self._refusals[row.place] = refusal
        self._stopped_keys.add(row.record.key)

    def _refusal(self, error: Exception, *, whole_topic: bool) -> Refusal:
        settings = self._producer.settings
        return Refusal(topic_name(settings.topic_prefix, self._topic), why_refused(error, settings), whole_topic)
