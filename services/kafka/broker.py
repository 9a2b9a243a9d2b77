"""Kafka clients, all made from one set of settings, and the ledger's topics."""

import re
import ssl
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from typing import Any, TypeVar

from kafka import KafkaAdminClient, KafkaConsumer, KafkaProducer, TopicPartition
from kafka.errors import (
    AuthorizationError,
    KafkaConnectionError,
    KafkaError,
    KafkaTimeoutError,
    NodeNotReadyError,
    TopicAlreadyExistsError,
    TopicAuthorizationFailedError,
)
from kafka.net.compat import KafkaNetClient
from kafka.net.selector import NetworkSelector

from compledger.events.envelope import Message
from compledger.events.errors import LedgerError, UsageError
from compledger.events.topics import INPUT_TOPICS, OUTPUT_TOPICS, topic_name
from compledger.services.kafka.broker_diagnosis import Obstacle, WrongSettings, obstacles
from compledger.services.settings import Settings

_T = TypeVar("_T")
# On a line that `publish` forwards though it is not valid, so that its rejection names the file and line too.
PLACE_HEADER = "compledger_place"
_LONGEST_PLACE_BYTES = 300

# How long a client tries to connect before the settings are suspected, and how long each step of that inquiry may take.
_FIRST_TRY_SECONDS = 2.0
_INQUIRY_SECONDS = 3.0
_HOST_AND_PORT = re.compile(r"(\[[0-9a-fA-F:.]+\]|[\w.-]+)(:[0-9]{1,5})?")


class BrokerError(LedgerError):
    """Kafka could not be reached, or did not confirm."""


@contextmanager
def explained(settings: Settings) -> Iterator[None]:
    """Turns the Kafka client's errors into a BrokerError that names the cause and, where it can, the remedy."""
    try:
        yield
    except KafkaError as error:
        raise BrokerError(f"Kafka at {settings.kafka}: {cause_of(error, settings)}") from error


def cause_of(error: Exception, settings: Settings) -> str:
    """What lies behind an error of the Kafka client. It may connect to the brokers to find out."""
    if isinstance(error, AuthorizationError):
        return f"{error}. Grant this Kafka user the rights that docs/kafka.md lists"
    by_address = _obstacles(settings)
    if not by_address:
        return str(error)
    if list(by_address) == [settings.kafka]:
        [obstacle] = by_address.values()
        return str(obstacle)
    causes = [f"{address}: {obstacle}" for address, obstacle in by_address.items()]
    # A broker that is down may have nothing to do with the error, so that is given too.
    causes.append(f"the client said {error}")
    return "; ".join(causes)


def _obstacles(settings: Settings) -> dict[str, Obstacle]:
    patience = min(settings.kafka_timeout, _INQUIRY_SECONDS)
    return obstacles(client_options(settings), has_certificate=bool(settings.kafka_cert_file), patience=patience)


def _servers(settings: Settings) -> list[str]:
    if not settings.kafka:
        raise UsageError("No Kafka brokers are given: set COMPLEDGER_KAFKA or --kafka, such as 127.0.0.1:9092")
    servers = [server.strip() for server in settings.kafka.split(",")]
    for number, server in enumerate(servers, start=1):
        if not _HOST_AND_PORT.fullmatch(server):
            raise UsageError(f"A Kafka broker is written as host:port, and number {number} is not")
    return servers


def client_options(settings: Settings) -> dict[str, Any]:
    """The options that every client shares. Raises UsageError if the settings lack some, or contradict each other."""
    servers = _servers(settings)
    timeout = int(settings.kafka_timeout * 1000)
    options = {
        "bootstrap_servers": servers,
        "client_id": "compledger",
        "bootstrap_timeout_ms": timeout,
        "reconnect_backoff_max_ms": 2000,
        "security_protocol": settings.kafka_security_protocol,
    }
    if settings.kafka_security_protocol.endswith("SSL"):
        options["ssl_context"] = _tls(settings)
    elif settings.kafka_ca_file or settings.kafka_cert_file:
        raise UsageError("A certificate is set, so COMPLEDGER_KAFKA_SECURITY_PROTOCOL must be SSL or SASL_SSL")
    if settings.kafka_security_protocol.startswith("SASL"):
        if not settings.kafka_username or not settings.kafka_password:
            raise UsageError("SASL needs COMPLEDGER_KAFKA_USERNAME and COMPLEDGER_KAFKA_PASSWORD")
        options["sasl_mechanism"] = settings.kafka_sasl_mechanism
        options["sasl_plain_username"] = settings.kafka_username
        options["sasl_plain_password"] = settings.kafka_password.get_secret_value()
    elif settings.kafka_username:
        raise UsageError("A user name is set, so COMPLEDGER_KAFKA_SECURITY_PROTOCOL must be SASL_SSL or SASL_PLAINTEXT")
    return options


def _tls(settings: Settings) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=settings.kafka_ca_file)
        # Python 3.13 turned this on. It refuses a CA with no key usage extension, which is what `openssl req -x509`
        # makes and what Kafka's own clients accept. The chain, the dates and the host name are checked without it.
        context.verify_flags &= ~ssl.VERIFY_X509_STRICT
        if settings.kafka_cert_file:
            password = settings.kafka_key_password.get_secret_value() if settings.kafka_key_password else ""
            context.load_cert_chain(settings.kafka_cert_file, settings.kafka_key_file, password)
    except ssl.SSLError as error:
        raise UsageError(f"The certificate or key files for Kafka cannot be used: {error}") from None
    return context


def new_client(settings: Settings, client_class: Callable[..., Any], **options: Any) -> Any:
    """A client that has reached a broker. It waits for one that is down, and not for a wrong password to come right."""
    options |= client_options(settings)
    first_try = min(settings.kafka_timeout, _FIRST_TRY_SECONDS)
    try:
        return _bootstrapped(client_class, options, first_try)
    except KafkaTimeoutError:
        if settings.kafka_timeout == first_try:
            raise
        wrong = [obstacle for obstacle in _obstacles(settings).values() if isinstance(obstacle, WrongSettings)]
        if len(wrong) >= len(set(options["bootstrap_servers"])):
            raise
    return _bootstrapped(client_class, options, max(settings.kafka_timeout - first_try, first_try))


def _bootstrapped(client_class: Callable[..., Any], options: dict[str, Any], seconds: float) -> Any:
    """A client that has connected within `seconds`, or an error that leaves nothing open.

    kafka-python leaves a thread and sockets behind when it cannot connect, and never times out a TLS handshake.
    """
    with ExitStack() as on_failure:

        def network_client(**configs: Any) -> Any:
            loop = NetworkSelector(**configs)
            network = on_failure.enter_context(closing(KafkaNetClient(net=loop, **configs)))

            def hang_up() -> None:
                for server in network.cluster.bootstrap_brokers():
                    network.close(server.node_id)

            loop.call_later(seconds + 0.1, hang_up)
            return network

        time_limited = options | {"kafka_client": network_client, "bootstrap_timeout_ms": int(seconds * 1000)}
        client = client_class(**time_limited)
        on_failure.pop_all()
    return client


def admin(settings: Settings) -> Any:
    return new_client(settings, KafkaAdminClient)


def from_any_broker(
    settings: Settings,
    question: Callable[[], _T],
    *,
    seconds: float | None = None,
    passing: tuple[type[Exception], ...] = (KafkaConnectionError, NodeNotReadyError),
) -> _T:
    """Asks until a broker answers. An admin client picks one at random, and a dead one stays listed for a while."""
    give_up_at = time.monotonic() + (seconds or settings.kafka_timeout)
    while True:
        try:
            return question()
        except passing:
            if time.monotonic() > give_up_at:
                raise
            time.sleep(0.05)


def producer(settings: Settings) -> Any:
    """An idempotent producer, whose writes are confirmed by all in-sync replicas."""
    timeout = int(settings.kafka_timeout * 1000)
    return new_client(
        settings,
        KafkaProducer,
        # A topic that the broker makes by itself has the broker's defaults, which may lose messages.
        allow_auto_create_topics=False,
        metrics_enabled=False,
        acks="all",
        enable_idempotence=True,
        linger_ms=5,
        batch_size=200_000,
        max_block_ms=timeout,
        request_timeout_ms=timeout // 2,
        delivery_timeout_ms=timeout,
    )


def consumer(settings: Settings, group: str | None = None) -> Any:
    """A consumer that sees no aborted transaction, commits nothing by itself, and never jumps to another offset."""
    return new_client(
        settings,
        KafkaConsumer,
        metrics_enabled=False,
        group_id=group,
        isolation_level="read_committed",
        enable_auto_commit=False,
        auto_offset_reset="none",
        allow_auto_create_topics=False,
        session_timeout_ms=10_000,
        heartbeat_interval_ms=1_000,
        fetch_max_wait_ms=100,
        fetch_max_bytes=8_000_000,
    )


def input_topics(settings: Settings) -> list[str]:
    return [topic_name(settings.topic_prefix, topic) for topic in INPUT_TOPICS]


def _topic_configs(topic: str) -> dict[str, str]:
    # Whatever the broker's default: compaction would keep only the last of a claim's payments.
    configs = {"cleanup.policy": "delete"}
    if topic == "invoices":
        # After a restore, `recover` takes back from this topic what the database has lost.
        configs |= {"retention.ms": "-1", "retention.bytes": "-1"}
    return configs


def ensure_topics(settings: Settings, *, if_allowed: bool = False) -> list[str]:
    """Creates the topics that are missing, with the broker's default replication. Returns their names.

    `if_allowed` is for a client whose rights may cover only its own topics, and to which the others look missing.
    """
    names = {topic_name(settings.topic_prefix, topic): topic for topic in INPUT_TOPICS + OUTPUT_TOPICS}
    with explained(settings), closing(admin(settings)) as client:
        existing = set(from_any_broker(settings, client.list_topics))
        created = []
        missing = [name for name in names if name not in existing]
        for name in missing:
            layout = {"num_partitions": settings.partitions, "replication_factor": -1}
            try:
                # Another worker may be creating it at this moment.
                with suppress(TopicAlreadyExistsError):
                    client.create_topics({name: {**layout, "configs": _topic_configs(names[name])}})
            except TopicAuthorizationFailedError:
                if not if_allowed:
                    raise TopicAuthorizationFailedError(
                        f"{name} is missing or hidden, and may not be created"
                    ) from None
            else:
                created.append(name)
        client.wait_for_topics(created, timeout_ms=max(settings.kafka_timeout, 10) * 1000)
    return created


def input_partitions(client: Any, settings: Settings) -> list[Any]:
    """A consumer's view of every partition of the input topics."""
    existing = client.topics()
    topics = [topic for topic in input_topics(settings) if topic in existing]
    if not topics:
        example, *_ = input_topics(settings)
        raise BrokerError(f"Kafka at {settings.kafka} has no topic such as {example}")
    return [TopicPartition(topic, number) for topic in topics for number in sorted(client.partitions_for_topic(topic))]


def message_of(record: Any) -> Message:
    """A Kafka record as the door takes it. Its place names the file and line too, if `publish` sent those along."""
    place = f"{record.topic}[{record.partition}]@{record.offset}"
    for name, value in record.headers:
        if name == PLACE_HEADER and value:
            place += f" ({value[:_LONGEST_PLACE_BYTES].decode(errors='replace')})"
    return Message(place, record.value, record.headers)
