"""A worker's JSON logs, Prometheus metrics and health endpoints. None of them holds a secret or an event's body."""

import json
import logging
import threading
import traceback
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from datetime import UTC, datetime
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from prometheus_client import CONTENT_TYPE_LATEST, CollectorRegistry, Counter, ProcessCollector, generate_latest
from prometheus_client.core import GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from compledger.events.errors import LedgerError, UsageError
from compledger.journal.positions import Partition
from compledger.rules.dates import month_end
from compledger.services.status import Status


class _JsonFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        entry = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "logger": record.name,
            "message": record.getMessage(),
            **getattr(record, "fields", {}),
        }
        if record.exc_info and record.exc_info[0]:
            # The type and the place, without the text, which could quote an event.
            entry["error"] = record.exc_info[0].__name__
            entry["stack"] = [f"{f.filename}:{f.lineno} {f.name}" for f in traceback.extract_tb(record.exc_info[2])]
        return json.dumps(entry, default=str)


def log_as_json() -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(_JsonFormatter())
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    logging.captureWarnings(True)
    logging.getLogger("compledger").setLevel(logging.INFO)
    logging.getLogger("kafka").setLevel(logging.ERROR)


class Metrics(Collector):
    def __init__(self, status: Callable[[], Status | None], lag: Callable[[], Mapping[Partition, int]]) -> None:
        self._status, self._lag = status, lag
        self.registry = registry = CollectorRegistry()
        ProcessCollector(registry=registry)
        self.messages = Counter("compledger_messages", "Messages read, by outcome.", ["outcome"], registry=registry)
        self.retries = Counter("compledger_retries", "Failed attempts, by task.", ["task"], registry=registry)
        self.published = Counter("compledger_published", "Outbox events confirmed by Kafka.", registry=registry)
        for outcome in ("accepted", "duplicate", "rejected"):
            self.messages.labels(outcome)
        registry.register(self)

    def collect(self) -> Iterator[Metric]:
        lag = GaugeMetricFamily("compledger_lag", "Offsets this worker has yet to read.", labels=["topic", "partition"])
        for (topic, partition), behind in self._lag().items():
            lag.add_metric([topic, str(partition)], behind)
        yield lag
        try:
            status = self._status()
        except LedgerError:
            status = None
        yield GaugeMetricFamily("compledger_database_up", "Whether the database answers.", int(status is not None))
        if status is None:
            return
        yield GaugeMetricFamily("compledger_stale_keys", "Keys waiting for a processor.", status.stale_keys)
        yield GaugeMetricFamily("compledger_set_aside", "Keys whose computation failed.", status.set_aside)
        yield GaugeMetricFamily("compledger_outbox", "Events waiting to be published.", status.outbox)
        yield GaugeMetricFamily("compledger_rejections", "Rejected messages that are kept.", status.rejections)
        if status.last_closed_month:
            ended = datetime.combine(month_end(status.last_closed_month), datetime.max.time(), UTC).timestamp()
            yield GaugeMetricFamily("compledger_billed_through_seconds", "The end of the last closed month.", ended)


@contextmanager
def serving(host: str, port: int, metrics: Metrics, unready: Callable[[], list[str]]) -> Iterator[None]:
    """`/healthz` while the process lives, `/readyz` while no task is failing, and `/metrics`."""

    class Handler(BaseHTTPRequestHandler):
        timeout = 10

        def do_GET(self) -> None:
            code, kind, body = 200, "text/plain", b"ok\n"
            path = self.path.partition("?")[0]
            if path == "/metrics":
                kind, body = CONTENT_TYPE_LATEST, generate_latest(metrics.registry)
            elif path == "/readyz":
                if waiting := unready():
                    code, body = 503, f"waiting: {', '.join(waiting)}\n".encode()
            elif path != "/healthz":
                code, body = 404, b"not found\n"
            self.send_response(code)
            self.send_header("Content-Type", kind)
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body)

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
