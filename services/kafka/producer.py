"""A Kafka producer that outlives a refusal, and words for why a write was refused."""

import threading
import time
from contextlib import closing, suppress
from typing import Any, NamedTuple

from kafka import errors

from compledger.events.envelope import CONTENT_TYPE
from compledger.events.headers import Headers
from compledger.events.topics import topic_name
from compledger.services.kafka import broker
from compledger.services.settings import Settings

STRUCTURED = [("content-type", CONTENT_TYPE.encode())]
TOO_LARGE = (errors.MessageSizeTooLargeError, errors.RecordListTooLargeError)
# How long a broker may take to hear of a topic that was made through another.
_NEW_TOPIC_SECONDS = 1.0


class Record(NamedTuple):
    """A message to send. `topic` is the topic's name without its prefix."""

    topic: str
    key: str
    value: bytes | None
    headers: Headers


class Link:
    """One kafka-python producer. Its methods raise that client's own errors."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._client = broker.producer(settings)
        self._found_topics: set[str] = set()

    def send(self, record: Record) -> Any:
        """Starts sending a record. Returns what `confirm` takes."""
        name = topic_name(self._settings.topic_prefix, record.topic)
        if name not in self._found_topics:
            self._look_for(name)
        return self._client.send(name, record.value, record.key.encode(), list(record.headers))

    def confirm(self, sent: Any, deadline: float | None = None) -> None:
        """Waits for the broker to confirm what `send` began."""
        seconds_left = (deadline or self.deadline()) - time.monotonic()
        sent.get(max(seconds_left, 0.001))

    def deadline(self) -> float:
        """The time by which the client has given its own verdict on all that was sent up to this moment."""
        return time.monotonic() + self._settings.kafka_timeout + 5

    def _look_for(self, name: str) -> None:
        """Raises if a topic is missing. The client would wait out its whole timeout, and then not say why."""
        names = list({name, *broker.input_topics(self._settings)})
        give_up_at = time.monotonic() + _NEW_TOPIC_SECONDS
        with closing(broker.admin(self._settings)) as admin:
            while True:
                described = broker.from_any_broker(self._settings, lambda: admin.describe_topics(names))
                codes = {topic["name"]: topic["error_code"] for topic in described}
                self._found_topics.update(topic for topic, code in codes.items() if not code)
                if codes[name] != errors.UnknownTopicOrPartitionError.errno or time.monotonic() > give_up_at:
                    break
                time.sleep(0.1)
        if codes[name]:
            raise errors.for_code(codes[name])(name)

    def abandon(self) -> None:
        """Drops what is unsent. The client's `close` alone raises if anything is unconfirmed, and goes on sending."""
        self._client._sender.force_close()
        self._client._sender.join(1)
        with suppress(errors.KafkaError):
            self._client.close(timeout=0)


class Producer:
    """Holds the current link to Kafka, and makes a new one after each failure.

    kafka-python's idempotent producer refuses everything after one refusal.
    """

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self._lock = threading.Lock()
        self._is_closed = False
        self._link: Link | None = None
        with broker.explained(settings):
            self.link()

    def link(self) -> Link:
        with self._lock:
            if self._is_closed:
                raise broker.BrokerError("The publisher is closed")
            if self._link is None:
                self._link = Link(self.settings)
            return self._link

    def discard(self, failed: Link) -> None:
        with self._lock:
            # Another thread may have met the same failure, and have a new link by now.
            if self._link is not failed:
                return
            self._link = None
        failed.abandon()

    def close(self) -> None:
        self._is_closed = True
        if link := self._link:
            self.discard(link)


def why_refused(error: Exception, settings: Settings) -> str:
    """The cause and the remedy of a write that Kafka did not confirm."""
    # A user who may write to no topic is refused a producer id, which kafka-python reports only in its text.
    if isinstance(error, errors.AuthorizationError) or errors.ClusterAuthorizationFailedError.__name__ in str(error):
        return f"this Kafka user is not authorized ({error}). Grant it Write on the topic"
    if isinstance(error, errors.UnknownTopicOrPartitionError):
        return "the topic does not exist. Create it, or restart a worker whose Kafka user may create topics"
    if isinstance(error, TOO_LARGE):
        return (
            f"the message is too large ({type(error).__name__}). Raise the topic's max.message.bytes to Kafka's "
            "default, 1048588, or more"
        )
    cause = broker.cause_of(error, settings).removesuffix(".")
    if isinstance(error, errors.RetriableError):
        return f"{cause}. Check that the topic exists, and that each partition has a leader and min.insync.replicas"
    return f"{cause}. Check the topic's settings and the broker's log"
