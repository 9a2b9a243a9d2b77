"""A client for systems that publish events. It validates, picks topic and key, and waits for the broker."""

from collections import deque
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple, Self

from kafka.errors import KafkaError

from compledger.events.envelope import Message, decode, encode_binary
from compledger.events.errors import InvalidEvent
from compledger.events.headers import Headers
from compledger.events.limits import MAX_EVENT_BYTES
from compledger.events.topics import INPUT_TOPICS, topic_name, topic_of
from compledger.journal.outbox import Outgoing
from compledger.journal.sql import storable
from compledger.services.kafka import broker
from compledger.services.kafka.courier import Courier
from compledger.services.kafka.producer import STRUCTURED, Producer, Record, why_refused
from compledger.services.operations.intake import Intake, Sendable, as_message
from compledger.services.settings import Settings

_MOST_UNCONFIRMED = 10_000
# An invalid message has no topic of its own. The ledger rejects it from any.
_TOPIC_FOR_INVALID = INPUT_TOPICS[0]


class _Sent(NamedTuple):
    topic: str
    confirmation: Any


class Publisher:
    """Publishes events to the ledger's Kafka topics, and waits for the broker to confirm them.

    Every method that sends raises BrokerError unless the broker confirmed each event.
    Sending an event again is always safe, and the same publisher can be used after an error.
    """

    def __init__(self, kafka: str | None = None, *, settings: Settings | None = None, binary: bool = False) -> None:
        """Connects to the brokers in `kafka`, and creates the topics that are missing if this Kafka user may.

        `settings` default to the environment's. `binary` puts an event's attributes in `ce_` headers.
        """
        base = settings or Settings.load()
        self._settings = base.model_copy(update={"kafka": kafka or base.kafka})
        self._binary = binary
        broker.ensure_topics(self._settings, if_allowed=True)
        self._producer = Producer(self._settings)
        self._courier = Courier(self._producer)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Disconnects from Kafka. Leaving a `with` block does the same."""
        self._producer.close()

    def publish(self, event: Sendable) -> None:
        """Sends one event. Raises InvalidEvent if it is not valid."""
        self.publish_all([event])

    def publish_all(self, events: Iterable[Sendable]) -> None:
        """Sends several events. Raises InvalidEvent, before sending any, if one is not valid."""
        self._send([self._record(as_message(event, "")) for event in events])

    def forward(self, messages: Iterable[Message]) -> Intake:
        """Sends every message, and counts the valid as accepted. The ledger then keeps the others as rejections."""
        intake = Intake()

        def records() -> Iterable[Record]:
            for message in messages:
                try:
                    record = self._record(message)
                except InvalidEvent as error:
                    place = storable(message.place)
                    intake.refuse(place, error.field, error.reason)
                    size = message.size or len(message.value or b"")
                    if size <= MAX_EVENT_BYTES:
                        headers = [(broker.PLACE_HEADER, place.encode())]
                        yield Record(topic=_TOPIC_FOR_INVALID, key=place, value=message.value, headers=headers)
                else:
                    intake.accepted += 1
                    yield record

        self._send(records())
        return intake

    def deliver(self, outgoing: Sequence[Outgoing]) -> None:
        """Sends rows of the ledger's own outbox. Its error tells `outbox.relay` which were confirmed all the same."""
        self._courier.deliver(outgoing)

    def _record(self, message: Message) -> Record:
        event, body = decode(message)
        headers: Headers
        if self._binary:
            value, headers = encode_binary(event)
        else:
            value = body.encode()
            headers = STRUCTURED
        return Record(topic=topic_of(event.data), key=event.data.message_key(), value=value, headers=headers)

    def _send(self, records: Iterable[Record]) -> None:
        with broker.explained(self._settings):
            link = self._producer.link()
        unconfirmed: deque[_Sent] = deque()
        try:
            # `topic` is always that of the message in hand, for the error.
            for record in records:
                topic = record.topic
                unconfirmed.append(_Sent(topic, link.send(record)))
                if len(unconfirmed) > _MOST_UNCONFIRMED:
                    topic, confirmation = unconfirmed.popleft()
                    link.confirm(confirmation)
            while unconfirmed:
                topic, confirmation = unconfirmed.popleft()
                link.confirm(confirmation)
        except KafkaError as error:
            # One refusal aborts the other messages in flight with the same error, so any of them may be the cause.
            topics = {topic} | {sent.topic for sent in unconfirmed if sent.confirmation.failed()}
            self._producer.discard(link)
            names = ", ".join(topic_name(self._settings.topic_prefix, topic) for topic in sorted(topics))
            reason = why_refused(error, self._settings)
            raise broker.BrokerError(
                f"Kafka at {self._settings.kafka} did not take every message for {names}: {reason}"
            ) from error
