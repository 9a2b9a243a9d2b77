"""A worker's running check of Kafka against the ledger: the cheap part of `verify`, as metrics and in the log.

It has threads of its own, so that its figures stay true while the worker waits for a database.
"""

import logging
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import get_args

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from compledger.events.codes import Code
from compledger.events.errors import LedgerError
from compledger.events.notices import Notice
from compledger.journal.database import Database
from compledger.journal.positions import Partition
from compledger.services.kafka import broker
from compledger.services.kafka.checks.published import check_invoices
from compledger.services.kafka.checks.survey import survey_inputs
from compledger.services.kafka.reading.follower import RereadCause
from compledger.services.kafka.reading.logs import Logs, connected
from compledger.services.settings import Settings

log = logging.getLogger(__name__)

_MEASURE_SECONDS = 2.0
_CHECK_SECONDS = 10.0
# After this long with no answer, the ends that were last heard say nothing about the lag.
_OUT_OF_DATE_SECONDS = 10.0
# The `kind` label of compledger_kafka_faults, for each fault that the check can find. Alerts depend on these.
_FAULT_LABELS = {
    Code.TOPIC_MISSING: "missing",
    Code.TOPIC_NOT_AUTHORIZED: "unreadable",
    Code.TOPIC_COMPACTED: "compacted",
    Code.MESSAGES_LOST: "lost",
    Code.TOPIC_RECREATED: "recreated",
    Code.INVOICES_NOT_IN_JOURNAL: "invoice_unknown",
    Code.INVOICES_NOT_ON_TOPIC: "invoice_unpublished",
}


class Watch(Collector):
    """Measures the input topics' ends and checks the topics in the background, and gives the results as metrics."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._ends: dict[Partition, int] = {}
        self._measured_at: float | None = None
        self._faults: list[Notice] = []
        self._checked_at = 0.0
        self._stopping = threading.Event()
        self._told: set[Notice] = set()
        self._rereads = dict.fromkeys(get_args(RereadCause), 0)

    @contextmanager
    def running(self, database: Database) -> Iterator[None]:
        self._start_repeating(self._measure, _MEASURE_SECONDS)
        self._start_repeating(lambda logs: self._check(logs, database), _CHECK_SECONDS)
        try:
            yield
        finally:
            self._stopping.set()

    def _start_repeating(self, job: Callable[[Logs], None], seconds: float) -> None:
        threading.Thread(target=self._repeat, args=(job, seconds), daemon=True).start()

    def _repeat(self, job: Callable[[Logs], None], seconds: float) -> None:
        while not self._stopping.is_set():
            try:
                with connected(self._settings) as logs:
                    job(logs)
                    while not self._stopping.wait(seconds):
                        job(logs)
            except LedgerError as error:
                # The worker's own tasks report the outage, and the metrics show that nothing was checked.
                log.debug("Kafka could not be checked: %s", error)
            except Exception:
                if not self._stopping.is_set():
                    log.exception("The check of Kafka against the ledger failed")
            self._stopping.wait(seconds)

    def _measure(self, logs: Logs) -> None:
        topics = logs.topics(broker.input_topics(self._settings))
        partitions = [partition for topic in topics for partition in topic.partitions]
        ends = logs.ends(partitions)
        if len(ends) == len(partitions):
            self._ends = ends
            self._measured_at = time.monotonic()

    def _check(self, logs: Logs, database: Database) -> None:
        """Holds the topics' settings, every stored position and the newest invoices against the ledger."""
        inputs = survey_inputs(logs, database)
        invoices = check_invoices(logs, database, remember=True)
        self._faults = inputs.faults + invoices.faults
        self._checked_at = time.time()
        levels = dict.fromkeys(self._faults, logging.ERROR)
        levels |= dict.fromkeys(inputs.unchecked + invoices.unchecked, logging.WARNING)
        for message, level in levels.items():
            # A stopped worker's last line is the reason that it stopped.
            if message not in self._told and not self._stopping.is_set():
                log.log(level, "%s", message)
        self._told = set(levels)

    def count_reread(self, cause: RereadCause) -> None:
        self._rereads[cause] += 1

    @property
    def _is_up(self) -> bool:
        return self._measured_at is not None and time.monotonic() - self._measured_at < _OUT_OF_DATE_SECONDS

    def lag(self, journaled: Mapping[Partition, int]) -> dict[Partition, int]:
        """Each input partition's end less the journal's position. It is empty while Kafka does not answer."""
        ends = self._ends if self._is_up else {}
        return {partition: max(end - journaled.get(partition, 0), 0) for partition, end in ends.items()}

    def collect(self) -> Iterator[Metric]:
        yield GaugeMetricFamily("compledger_kafka_up", "Whether every input partition answers.", int(self._is_up))
        checked = "When the topics were last checked against the ledger."
        yield GaugeMetricFamily("compledger_kafka_checked_seconds", checked, self._checked_at)
        faults = GaugeMetricFamily("compledger_kafka_faults", "What that check found, by kind.", labels=["kind"])
        counts = Counter(fault.code for fault in self._faults)
        for code, label in _FAULT_LABELS.items():
            faults.add_metric([label], counts[code])
        yield faults
        rereads = CounterMetricFamily("compledger_rereads", "Partitions read again, by cause.", labels=["cause"])
        for cause, count in self._rereads.items():
            rereads.add_metric([cause], count)
        yield rereads
