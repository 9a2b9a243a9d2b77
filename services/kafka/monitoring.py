"""A worker's Prometheus metrics and health endpoints. They answer in time even when a server hangs."""

import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from datetime import UTC, datetime, time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import NamedTuple

from prometheus_client import CONTENT_TYPE_LATEST, CollectorRegistry, Counter, ProcessCollector, generate_latest
from prometheus_client.core import GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from compledger.events.errors import UsageError
from compledger.journal.positions import Partition
from compledger.rules.dates import month_end
from compledger.services.operations.status import Status
from compledger.services.probe import Probe


class Metrics(Collector):
    """A worker's counters, and the gauges that it reads from Kafka and the database for each scrape."""

    def __init__(self, status: Callable[[], Status | None], lag: Callable[[], Mapping[Partition, int]]) -> None:
        self._status = Probe(status)
        self._lag = Probe(lambda: dict(lag()))
        registry = CollectorRegistry()
        self.registry = registry
        ProcessCollector(registry=registry)
        self.messages = Counter("compledger_messages", "Messages read, by outcome.", ["outcome"], registry=registry)
        self.retries = Counter("compledger_retries", "Failed attempts, by task.", ["task"], registry=registry)
        self.published = Counter("compledger_published", "Outbox events confirmed by Kafka.", registry=registry)
        for outcome in ("accepted", "duplicate", "rejected"):
            self.messages.labels(outcome)
        registry.register(self)

    def database_answers(self) -> bool:
        return self._status.answer() is not None

    def collect(self) -> Iterator[Metric]:
        # Both are asked before either is waited for, so that two hung servers take no longer than one.
        wait_for_lag = self._lag.ask()
        status = self._status.answer()
        lag = GaugeMetricFamily("compledger_lag", "Offsets that the journal lacks.", labels=["topic", "partition"])
        lags = wait_for_lag() or {}
        for partition, behind in lags.items():
            lag.add_metric([partition.topic, str(partition.partition)], behind)
        yield lag
        yield GaugeMetricFamily("compledger_database_up", "Whether the database answers.", int(status is not None))
        if status is not None:
            yield from _ledger_gauges(status)


def _ledger_gauges(status: Status) -> Iterator[Metric]:
    """The gauges that are read from the database, and so cover what every process did: HTTP and `ingest` too."""
    yield GaugeMetricFamily("compledger_stale_keys", "Keys waiting for a processor.", status.stale_keys)
    yield GaugeMetricFamily("compledger_set_aside", "Keys whose computation failed.", status.set_aside)
    yield GaugeMetricFamily("compledger_outbox", "Events waiting to be published.", status.outbox)
    yield GaugeMetricFamily("compledger_rejections", "Rejected messages that are kept.", status.rejections)
    for name, meaning, instant in (
        ("compledger_views_computed_seconds", "When the views were last worked on.", status.views_computed_at),
        ("compledger_outbox_since_seconds", "When the oldest waiting event was made.", status.outbox_since),
        ("compledger_last_rejected_seconds", "When a message was last rejected.", status.last_rejected_at),
    ):
        if instant is not None:
            yield GaugeMetricFamily(name, meaning, datetime.fromisoformat(instant).timestamp())
    for name, meaning, month in (
        ("compledger_billed_through_seconds", "The end of the last closed month.", status.last_closed_month),
        ("compledger_billing_due_seconds", "The end of the next month to bill.", status.next_month_to_bill),
    ):
        if month is not None:
            last_moment = datetime.combine(month_end(month), time.max, UTC)
            yield GaugeMetricFamily(name, meaning, last_moment.timestamp())


class _Reply(NamedTuple):
    status_code: int
    body: bytes
    content_type: str = "text/plain"


def _reply(path: str, metrics: Metrics, unready: Callable[[], list[str]]) -> _Reply:
    if path == "/metrics":
        return _Reply(200, generate_latest(metrics.registry), CONTENT_TYPE_LATEST)
    if path == "/healthz":
        return _Reply(200, b"ok\n")
    if path != "/readyz":
        return _Reply(404, b"not found\n")
    waiting = unready()
    if not metrics.database_answers():
        waiting = [*waiting, "database"]
    if waiting:
        return _Reply(503, f"waiting: {', '.join(waiting)}\n".encode())
    return _Reply(200, b"ok\n")


@contextmanager
def serving(host: str, port: int, metrics: Metrics, unready: Callable[[], list[str]]) -> Iterator[None]:
    """Serves `/metrics`, `/healthz` while the process lives, and `/readyz` while its tasks and its database work."""

    class Handler(BaseHTTPRequestHandler):
        timeout = 10

        def do_GET(self) -> None:
            path, _, _query = self.path.partition("?")
            reply = _reply(path, metrics, unready)
            # A caller that has given up would otherwise put a traceback among the JSON lines.
            with suppress(ConnectionError):
                self.send_response(reply.status_code)
                self.send_header("Content-Type", reply.content_type)
                self.send_header("Content-Length", str(len(reply.body)))
                self.end_headers()
                self.wfile.write(reply.body)

        def log_message(self, format: str, *args: object) -> None:
            """Probes every few seconds would drown the log."""

    try:
        server = ThreadingHTTPServer((host, port), Handler)
    except OSError as error:
        raise UsageError(f"Cannot serve metrics on {host}:{port}: {error.strerror}") from None
    with server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield
        finally:
            server.shutdown()
