"""A client for systems that publish events. It validates, picks topic and key, and waits for the broker."""

from collections import deque
from collections.abc import Iterable, Sequence
from typing import Any, Self

from compledger.events.envelope import CONTENT_TYPE, Headers, Message, decode, encode_binary
from compledger.events.errors import InvalidEvent
from compledger.events.limits import MAX_EVENT_BYTES
from compledger.events.topics import INPUT_TOPICS, topic_name, topic_of
from compledger.journal.outbox import Outgoing
from compledger.journal.sql import storable
from compledger.services import broker
from compledger.services.intake import Intake, Sendable, as_message
from compledger.services.settings import Settings

_STRUCTURED = [("content-type", CONTENT_TYPE.encode())]
_MOST_UNCONFIRMED = 10_000
_Record = tuple[str, str, bytes | None, Headers]


class Publisher:
    """Every method raises BrokerError unless the broker confirmed each event. Sending an event again is always safe."""

    def __init__(self, kafka: str | None = None, *, settings: Settings | None = None, binary: bool = False) -> None:
        """`binary` puts the attributes in `ce_` headers. Other settings come from the environment."""
        base = settings or Settings.load()
        self._settings, self._binary = base.model_copy(update={"kafka": kafka or base.kafka}), binary
        broker.ensure_topics(self._settings, if_allowed=True)
        with broker.explained(self._settings):
            self._producer = broker.producer(self._settings)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._producer.close(timeout=1)

    def publish(self, event: Sendable) -> None:
        self.publish_all([event])

    def publish_all(self, events: Iterable[Sendable]) -> None:
        """Raises InvalidEvent, before sending any, if one is not valid."""
        self._send([self._record(as_message(event, "")) for event in events])

    def forward(self, messages: Iterable[Message]) -> Intake:
        """Sends every message, and counts the valid as accepted. The ledger then keeps the others as rejections."""
        intake = Intake()

        def records() -> Iterable[_Record]:
            for message in messages:
                try:
                    record = self._record(message)
                except InvalidEvent as error:
                    place = storable(message.place)
                    intake.refuse(place, error.field, error.reason)
                    if (message.size or len(message.value or b"")) <= MAX_EVENT_BYTES:
                        yield INPUT_TOPICS[0], place, message.value, [(broker.PLACE_HEADER, place.encode())]
                else:
                    intake.accepted += 1
                    yield record

        self._send(records())
        return intake

    def deliver(self, outgoing: Sequence[Outgoing]) -> None:
        """For the ledger's own outbox."""
        self._send((topic, key, body.encode(), _STRUCTURED) for topic, key, body in outgoing)

    def _record(self, message: Message) -> _Record:
        event, body = decode(message)
        value, headers = encode_binary(event) if self._binary else (body.encode(), _STRUCTURED)
        return topic_of(event.data), event.data.message_key(), value, headers

    def _send(self, records: Iterable[_Record]) -> None:
        prefix, patience = self._settings.topic_prefix, self._settings.kafka_timeout + 5
        unconfirmed: deque[Any] = deque()
        with broker.explained(self._settings):
            for topic, key, value, headers in records:
                unconfirmed.append(self._producer.send(topic_name(prefix, topic), value, key.encode(), list(headers)))
                if len(unconfirmed) > _MOST_UNCONFIRMED:
                    unconfirmed.popleft().get(patience)
            for confirmation in unconfirmed:
                confirmation.get(patience)
